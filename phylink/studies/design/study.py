"""The value of one scenario key that meets a target α and β."""

from collections.abc import Iterable
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.sources.link import LinkSource
from phylink.sources.source import GuaranteeStatus, Theory
from phylink.studies.audit import MIN_ALPHA, DetectorAudit, Outcome, compute_audit
from phylink.studies.design.questions import Question, question
from phylink.studies.design.result import Basis, Design, TriedValue
from phylink.studies.design.search import ValueSearch
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate

_COUNTABLE = 10


def design(
    scenario: Scenario | PathLike,
    key: str,
    *,
    alpha: float,
    beta: float,
    values: str | Iterable[Any] | None = None,
    confirm: bool = True,
) -> Design:
    """The value of one key at which the recommended detector meets α and β against our strongest attack.

    For a key that the designer picks (subcarriers, pilot spacing, Alice's and Bob's antennas, Bob's
    SNR, averaged frames), the answer is the cheapest value that meets the target. For a key that the
    world picks (delay, speed, and Eve's distances, correlations, SNR and antennas), it is the value up
    to which all meet it. Eve knows her own channel to Bob. `.guaranteed_value` answers the same question
    by the guarantee, which holds against every attack.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        key: The dotted key, such as `"ofdm.subcarriers"` or `"eve.distance_to_bob_m"`.
        alpha: The false alarm rate.
        beta: The largest missed detection rate allowed.
        values: The values to search, as in `sweep`. Each key has a default range.
        confirm: Audit the answer on the Sionna link, if `simulation.test_frames` can measure α and β.
    """
    check_rate(alpha, "alpha")
    check_rate(beta, "beta")
    base = load_scenario(scenario)
    if base.impairments.active and alpha < MIN_ALPHA:
        raise PhylinkError(
            f"with impairments alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting"
        )
    asked = question(base, key, values)
    search = ValueSearch(base, asked, alpha, beta)
    value = search.answer(search.meets)
    met = value is not None
    if not met:
        value = min(asked.candidates, key=search.limit)
        search.strongest.pop(value, None)
    chosen, (reached, attack) = search.scenario(value), search.attacked(value)
    guarantee = search.guarantee(value)
    link = LinkSource(chosen)
    found, status = link.validity, link.guarantee_status
    guaranteed = None
    if met and status != "none":
        guaranteed = value if guarantee <= beta and asked.chosen else search.guaranteed_answer()
    notes, warnings = list(found.notes), list(found.warnings)
    confirmation = (
        _simulated(chosen, alpha, reached, "prediction" if link.distortions else found.theory) if confirm else None
    )
    if confirm and confirmation is None:
        notes.append("Not confirmed by simulation: simulation.test_frames cannot measure rates this small.")
    answer = _answer(asked, value, met, reached <= beta)
    basis: Basis = "guarantee" if met and guaranteed == value else "search"
    if met:
        answer += " " + _assurance(asked, value, guaranteed, status, found.why_no_guarantee)
    elif (min(search.limits.values()) if asked.chosen else search.limit(next(iter(asked.candidates)))) > beta:
        reach = "the limit, so no other detector meets it either" if found.theory == "limit" else "a predicted limit"
        basis, answer = "limit", f"{answer} That rests on {reach}."
    else:
        answer += " That rests on the attacks found against the recommended detector."
    if confirmation and _refutes(confirmation.worst, max(beta, reached), found.theory):
        met, basis, guarantee, guaranteed, worst = False, "search", 1.0, None, confirmation.worst
        answer = (
            f"The simulation refutes the model's answer: at {asked.key} = {value:.6g} the {worst.attack} attack "
            f"reaches β = {worst.beta:.3g} on the link."
        )
    result = Design(
        key=asked.key,
        alpha_target=alpha,
        beta_target=beta,
        met=met,
        value=value,
        beta=reached,
        attack=attack,
        scenario=chosen,
        theory=found.theory,
        basis=basis,
        guarantee=guarantee,
        guaranteed_value=guaranteed,
        guarantee_status=status,
        answer=answer,
        trials=tuple(_tried(search, tried) for tried in sorted(search.limits)),
        confirmation=confirmation,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
    announce(result)
    return result


def _tried(search: ValueSearch, value: Any) -> TriedValue:
    found = search.recommended.get(value)
    attacked = search.strongest.get(value, found)
    return TriedValue(
        value=value,
        beta_exact=search.limits[value],
        beta=attacked and attacked.beta,
        guarantee=found and found.guarantee,
    )


def _simulated(scenario: Scenario, alpha: float, beta: float, theory: Theory) -> DetectorAudit | None:
    """An audit on the link. A mere prediction gets one even for a β too small to count, as it may be far off."""
    smallest = min(alpha, beta) if theory == "limit" else alpha
    if scenario.simulation.test_frames * smallest < _COUNTABLE or alpha < MIN_ALPHA:
        return None
    return compute_audit("recommended", scenario, alpha, None, None, None, 1).detectors["recommended"]


def _refutes(outcome: Outcome, beta: float, theory: Theory) -> bool:
    """Whether the measured β lies above by more than its error and taking the worst of several can explain.

    A mere prediction gets no benefit of that doubt.
    """
    if theory == "prediction":
        return outcome.beta_interval[0] > beta
    return 2 * outcome.beta_interval[0] - outcome.beta > beta or outcome.beta_interval[0] > 10 * beta


def _answer(asked: Question, value: Any, met: bool, met_there: bool) -> str:
    first, *_, last = [*asked.candidates, *asked.candidates]
    span, setting = f"from {min(first, last):.4g} to {max(first, last):.4g}", f"{asked.key} = {value:.6g}"
    if not met and met_there:
        return (
            f"The target fails already at {asked.key} = {first:.4g}, so no range is safe. It is best met at {setting}."
        )
    if not met:
        return f"No value {span} meets the target. The best is {setting}."
    if asked.chosen:
        return f"{setting} is the {'smallest' if asked.rising else 'largest'} value {span} that meets the target."
    if value == last:
        return f"Every value of {asked.key} tried {span} meets the target."
    return (
        f"The target is met for every {asked.key} from {first:.4g} {'up' if asked.rising else 'down'} to {value:.6g}."
    )


def _assurance(asked: Question, value: Any, guaranteed: Any, status: GuaranteeStatus, why_none: str) -> str:
    """What an answer that meets the target rests on."""
    word = "guarantee" if status == "proved" else "guarantee that an estimated covariance predicts"
    if guaranteed == value:
        return f"That rests on the {word}, which covers every attack."
    searched = "That rests on the strongest attack found, and is not proved."
    if why_none:
        return f"{searched} No value is guaranteed, since {why_none}."
    if guaranteed is None:
        return f"{searched} No value tried is guaranteed."
    return f"{searched} By the {word}, which covers every attack, the answer is {asked.key} = {guaranteed:.6g}."
