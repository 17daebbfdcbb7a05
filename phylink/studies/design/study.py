"""The value of one scenario key that meets a target α and β."""

from collections.abc import Iterable
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.findings.validity import GuaranteeStatus, Theory
from phylink.progress import watched
from phylink.report.numbers import how_often, percent
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.scenario.values import range_remarks
from phylink.sources.link import LinkSource
from phylink.studies.answers import on_eves_antennas, whose
from phylink.studies.audit import MIN_ALPHA, DetectorAudit, Outcome, compute_audit
from phylink.studies.design.questions import Question, question
from phylink.studies.design.result import Basis, Design, TriedValue
from phylink.studies.design.search import ValueSearch
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate
from phylink.trial.lineup import WORST, Lineup, built_in, lineup_of
from phylink.trial.requirements import check_requirements

_COUNTABLE = 10


@watched()
def design(
    scenario: Scenario | PathLike,
    key: str,
    *,
    alpha: float,
    beta: float,
    values: str | Iterable[Any] | None = None,
    confirm: bool = True,
    detector: Any = "recommended",
    attacks: Any = None,
) -> Design:
    """The value of one key at which a detector meets α and β against the strongest attack found.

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
        detector: Your own or a built-in one, as `audit` takes it. One that has `fit` is fitted anew at each value.
        attacks: Your own, to try beside the built-in ones.

    Returns:
        A `Design`. `value` is the answer, in the unit that the key's name gives, and `met` says whether it meets the
        target.

    Examples:
        >>> answer = phylink.design("ofdm", "alice.antennas", alpha=0.01, beta=0.2, values=[1, 2], confirm=False)
        >>> answer.met, answer.value
        (True, 2)
    """
    check_rate(alpha, "alpha")
    check_rate(beta, "beta")
    base = load_scenario(scenario)
    lineup = lineup_of(detector, attacks)
    if len(lineup.detectors) != 1:
        raise PhylinkError("a design question is about one detector; to compare several, use sweep")
    (label,) = lineup.detectors
    if (base.impairments.active or attacks or built_in(lineup.detectors) != ["recommended"]) and alpha < MIN_ALPHA:
        raise PhylinkError(f"here alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    check_requirements(LinkSource(base), built_in(lineup.detectors))
    asked = question(base, key, values)
    search = ValueSearch(base, asked, alpha, beta, lineup)
    value = search.answer(search.meets)
    met = value is not None
    if not met:
        value = min(asked.candidates, key=search.limit)
        search.strongest.pop(value, None)
    chosen, (reached, attack) = search.scenario(value), search.attacked(value)
    guarantee = search.guarantee(value)
    link = LinkSource(chosen)
    found, status = link.validity, link.validity.guarantee
    guaranteed = None
    if met and status != "none":
        guaranteed = value if guarantee <= beta and asked.chosen else search.guaranteed_answer()
    audited = search.audits.get(value)
    findings = [*range_remarks({asked.key: values}), *found.findings, *on_eves_antennas(link, alpha)]
    if audited:
        findings += [finding for finding in audited.findings if finding.weight != "note"]
    why_none = found.why_no_guarantee
    if audited and audited.guarantee is None:
        why_none = why_none or audited.detectors[label].why_no_guarantee
    confirmation = (
        _simulated(chosen, lineup, alpha, reached, "prediction" if link.distortions else found.theory)
        if confirm
        else None
    )
    if confirm and confirmation is None:
        findings.append(
            codes.UNCONFIRMED("Not confirmed by simulation: simulation.test_frames cannot measure rates this small.")
        )
    answer = _answer(asked, value, met, reached <= beta, f"the target of β = {beta:g}")
    answer += f" There Eve passes {whose(label)} {how_often(reached)}, at {percent(alpha)} false alarms."
    basis: Basis = "guarantee" if met and guaranteed == value else "search"
    if met:
        answer += " " + _assurance(asked, value, guaranteed, status, why_none, guarantee)
    elif (min(search.limits.values()) if asked.chosen else search.limit(next(iter(asked.candidates)))) > beta:
        reach = "the limit, so no other detector meets it either" if found.theory == "limit" else "a predicted limit"
        basis, answer = "limit", f"{answer} That rests on {reach}."
    else:
        answer += " That rests on the attacks that were found."
    if confirmation and _refutes(confirmation.worst, max(beta, reached), found.theory):
        met, basis, guarantee, guaranteed, worst = False, "search", 1.0, None, confirmation.worst
        answer = (
            f"The simulation refutes the model's answer: at {asked.key} = {value:.6g} the {worst.attack} attack "
            f"reaches β = {worst.beta:.3g} on the link."
        )
    result = Design(
        key=asked.key,
        detector=label,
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
        findings=tuple(findings),
    )
    announce(result)
    return result


def _tried(search: ValueSearch, value: Any) -> TriedValue:
    found, audit = search.recommended.get(value), search.audits.get(value)
    attacked = search.strongest.get(value, found)
    return TriedValue(
        value=value,
        beta_exact=search.limits[value],
        beta=attacked and attacked.beta,
        guarantee=found.guarantee if found else audit and audit.guarantee,
    )


def _simulated(scenario: Scenario, lineup: Lineup, alpha: float, beta: float, theory: Theory) -> DetectorAudit | None:
    """An audit on the link. A mere prediction gets one even for a β too small to count, as it may be far off."""
    smallest = min(alpha, beta) if theory == "limit" else alpha
    if scenario.simulation.test_frames * smallest < _COUNTABLE or alpha < MIN_ALPHA:
        return None
    audit = compute_audit(lineup.fresh().detectors, scenario, alpha, None, {**lineup.attacks, WORST: WORST}, None, 1)
    return next(iter(audit.detectors.values()))


def _refutes(outcome: Outcome, beta: float, theory: Theory) -> bool:
    """Whether the measured β lies above by more than its error and taking the worst of several can explain.

    A mere prediction gets no benefit of that doubt.
    """
    if theory == "prediction":
        return outcome.beta_interval[0] > beta
    return 2 * outcome.beta_interval[0] - outcome.beta > beta or outcome.beta_interval[0] > 10 * beta


def _answer(asked: Question, value: Any, met: bool, met_there: bool, target: str) -> str:
    first, *_, last = [*asked.candidates, *asked.candidates]
    span, setting = f"from {min(first, last):.4g} to {max(first, last):.4g}", f"{asked.key} = {value:.6g}"
    if not met and met_there:
        return (
            f"No range is safe, since {target} fails already at {asked.key} = {first:.4g}. It is best met at {setting}."
        )
    if not met:
        return f"No value {span} meets {target}. The best is {setting}."
    if asked.chosen:
        return f"{setting} is the {'smallest' if asked.rising else 'largest'} value tried {span} that meets {target}."
    if value == last:
        return f"Every value of {asked.key} tried {span} meets {target}."
    return f"Every {asked.key} from {first:.4g} {'up' if asked.rising else 'down'} to {value:.6g} meets {target}."


def _assurance(
    asked: Question, value: Any, guaranteed: Any, status: GuaranteeStatus, why_none: str, guarantee: float
) -> str:
    """What an answer that meets the target rests on."""
    word = "guarantee" if status == "proved" else "guarantee that an estimated covariance predicts"
    if guaranteed == value:
        return f"That rests on the {word}, which covers every attack and is {percent(guarantee, up=True)} there."
    searched = "That rests on the strongest attack found, and is not proved."
    if why_none:
        return f"{searched} No value is guaranteed, since {why_none}."
    if guaranteed is None:
        return f"{searched} No value tried is guaranteed."
    return f"{searched} By the {word}, which covers every attack, the answer is {asked.key} = {guaranteed:.6g}."
