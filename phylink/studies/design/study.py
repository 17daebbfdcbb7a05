"""The value of one scenario key that meets a target α and β."""

import math
from collections.abc import Iterable
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.findings.finding import WARNINGS
from phylink.findings.validity import LimitStatus
from phylink.progress import watched
from phylink.report.numbers import percent
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.scenario.values import range_remarks
from phylink.sources.link import LinkSource
from phylink.studies.answers import on_eves_antennas, whose
from phylink.studies.audit import Audit, Outcome, compute_audit, first_of
from phylink.studies.design.evaluation import link_for
from phylink.studies.design.questions import question
from phylink.studies.design.result import Design, TriedValue
from phylink.studies.design.search import ValueSearch
from phylink.studies.design.verdict import Verdict, claim_of, verdict_of
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate
from phylink.theory.seeds import derive
from phylink.trial.requirements import MIN_ALPHA, check_requirements
from phylink.trial.selection import WORST, Selection, built_in, selection_of, with_worst_spelled_out

_COUNTABLE = 10
"""A simulation can confirm a rate that gives at least so many events."""
_FAR_ABOVE = 10
"""A handful of misses has a margin as large as its β. It still refutes a β that is this many times lower."""
_PASSES_AT_THE_TARGET = 20
"""With so many, a β of half the target can be shown to meet it."""
_MOST_PLACEMENTS = 100_000
_UNCONFIRMED = codes.UNCONFIRMED("Not confirmed by simulation: simulation.test_frames cannot measure rates this small.")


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
    effort: float = 1,
) -> Design:
    """The value of one key at which a detector meets α and β against the strongest attack found.

    For a key that the designer picks (subcarriers, pilot spacing, Alice's and Bob's antennas, Bob's
    receivers and SNR, averaged frames, and the packets of an enrolment or a window), the answer is the cheapest
    value that meets the target. For a key that the world picks (delay, speed, and Eve's distances,
    correlations, SNR and antennas), it is the value up to which all meet it. Eve knows her own
    channel to Bob. `.guaranteed_value` answers the same question by the guarantee, which holds
    against every attack.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        key: The dotted key, such as `"ofdm.subcarriers"` or `"eve.distance_to_bob_m"`.
        alpha: The false alarm rate.
        beta: The largest missed detection rate allowed.
        values: The values to search, as in `sweep`. Each key has a default range.
        confirm: Audit the answer on the Sionna link, if `simulation.test_frames` can measure α and β.
        detector: Your own or a built-in one, as `audit` takes it. One that has `fit` is fitted anew at each value.
        attacks: More attacks, your own or built-in ones. They are measured on the Sionna link at each value that
            is attacked.
        effort: A factor on the budget of Eve's search, as in `audit`.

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
    selection = selection_of(detector, attacks, effort)
    if len(selection.detectors) != 1:
        raise PhylinkError("a design question is about one detector; to compare several, use sweep")
    (label,) = selection.detectors
    if (base.impairments.active or attacks or not selection.only_recommended) and alpha < MIN_ALPHA:
        raise PhylinkError(f"here alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    named_attacks = built_in(with_worst_spelled_out(selection.attacks, []))
    asked = question(base, key, values)
    first = link_for(asked.scenario_at(next(iter(asked.candidates))), selection)
    if asked.key == "protocol.window_packets":
        first.check_window_is(min(asked.candidates))
    placements = _placements_for(first, selection, alpha, beta)
    if placements != first.placements:
        asked = question(base.replace({"simulation.placements": placements}), key, values)
    if first.theory.why_no_limit:
        raise PhylinkError(f"a design question needs a limit, and there is none, since {first.theory.why_no_limit}")
    check_requirements(first, built_in(selection.detectors), named_attacks)
    search = ValueSearch(asked, alpha, beta, selection)
    if asked.by_guarantee and (base.impairments.active or search.guarantee(next(iter(asked.candidates))).beta is None):
        raise PhylinkError(
            "against few eve.transmit_antennas a design rests on the guarantee, which needs a quadratic score and a "
            "steady receiver; use sweep to measure"
        )
    found = search.answer(search.meets)
    value = min(asked.candidates, key=search.lower_limit) if found is None else found
    strongest = search.attacked(value)
    link = search.at(value).link
    limit = search.at(value).limit
    findings = [*range_remarks({asked.key: values}), *link.validity.findings, *on_eves_antennas(link, alpha)]
    findings += [finding for finding in strongest.findings if finding.weight != "note"]
    if link.placements:
        text = f"An attack's β is taken at the upper end of its 95% interval, on {link.placements:,} placements."
        findings.append(codes.METHOD(text))
    met = found is not None and search.meets(value)
    guarantee = strongest.guarantee.beta or 1.0
    claim = claim_of(search, value, met)
    verdict = verdict_of(search, value, met, link.validity)
    at_her_try = f" on average, and {percent(strongest.alpha)} when she tries" if link.protocol.tracked else ""
    answer = (
        f"{claim} There Eve passes {whose(label)} {strongest.in_words}, at {percent(alpha)} false "
        f"alarms{at_her_try}. {verdict.grounds}"
    )
    audit = _simulated(link, selection, alpha, strongest.beta, beta) if confirm else None
    confirmation = first_of(audit) if audit else None
    if audit:
        warnings = [finding for finding in audit.findings if finding.weight in WARNINGS]
        # The precision at which that audit may stop is ours, and the user asked for none.
        findings += [finding for finding in warnings if finding.code != codes.IMPRECISE_BETA.name]
    elif confirm:
        findings.append(_UNCONFIRMED)
    if confirmation and _refutes(confirmation.worst, max(beta, strongest.beta), link.validity.theory):
        met = False
        guarantee = 1.0
        verdict = Verdict("search", "")
        answer = (
            f"The simulation refutes the model's answer: at {asked.key} = {value:.6g} the {confirmation.worst.attack} "
            f"attack reaches β = {confirmation.worst.beta:.3g} on the link."
        )
    result = Design(
        key=asked.key,
        detector=label,
        alpha_target=alpha,
        beta_target=beta,
        met=met,
        value=value,
        beta=strongest.beta,
        beta_counted=strongest.counted.value if strongest.counted else None,
        attack=strongest.attack,
        limit=limit,
        scenario=link.scenario,
        theory=link.validity.theory,
        basis=verdict.basis,
        guarantee=guarantee,
        guaranteed_value=verdict.guaranteed_value,
        guarantee_detector=strongest.guarantee.detector or label,
        guarantee_status=link.validity.guarantee,
        answer=answer,
        trials=tuple(_tried(search, tried) for tried in sorted(search.lower_limits)),
        confirmation=confirmation,
        findings=tuple(findings),
    )
    announce(result)
    return result


def _placements_for(link: LinkSource, selection: Selection, alpha: float, beta: float) -> int | None:
    """As many as it takes to tell a β that meets the target from one that was not measured."""
    needed = math.ceil(_PASSES_AT_THE_TARGET / beta)
    if not link.placements or link.placements >= needed:
        return link.placements
    if selection.only_recommended and not link.theory.why_no_guarantee(alpha):
        return link.placements  # the guarantee needs none
    if needed > _MOST_PLACEMENTS:
        raise PhylinkError(
            f"measuring a β of {beta:g} takes {needed:,} placements, past the limit of {_MOST_PLACEMENTS:,}, and this "
            f"detector has no guarantee here; choose a beta of {_PASSES_AT_THE_TARGET / _MOST_PLACEMENTS:g} or more"
        )
    return needed


def _tried(search: ValueSearch, value: Any) -> TriedValue:
    strongest = search.strongest.get(value)
    guarantee = search.guarantees.get(value)
    return TriedValue(
        value=value,
        beta_exact=search.lower_limits[value],
        beta=strongest.beta if strongest else None,
        guarantee=guarantee.beta if guarantee else None,
    )


def _simulated(link: LinkSource, selection: Selection, alpha: float, beta: float, target: float) -> Audit | None:
    """An audit on the link. An unproved answer gets one even for a β too small to count, as it may be far off."""
    smallest = min(alpha, beta) if link.validity.theory == "limit" and not link.impairments else alpha
    if (link.placements or link.scenario.simulation.test_frames) * smallest < _COUNTABLE or alpha < MIN_ALPHA:
        return None
    # In these cases the search ran on this very link, so its frames would only repeat the answer.
    source = link.changed({"seed": derive(link.seed, "confirmation")}) if link.placements or link.few_antennas else link
    attacks = {**selection.attacks, WORST: WORST}
    detectors = selection.fresh().detectors
    effort = selection.effort
    return compute_audit(
        detectors, source, alpha=alpha, attacks=attacks, compared=False, effort=effort, thorough=False, target=target
    )


def _refutes(outcome: Outcome, beta: float, theory: LimitStatus) -> bool:
    """Whether the measured β lies above by more than its error and taking the worst of several can explain.

    A mere prediction gets no benefit of that doubt.
    """
    low = outcome.beta_interval[0]
    if theory == "prediction":
        return low > beta
    return 2 * low - outcome.beta > beta or low > _FAR_ABOVE * beta
