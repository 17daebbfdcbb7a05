"""The tables of an audit."""

import math
from operator import attrgetter

from phylink.grouping import grouped
from phylink.report.numbers import NO_VALUE, estimate, printed, rate, upper_rate
from phylink.report.page import Table
from phylink.report.records import as_rows
from phylink.studies.answers import guarantee_word, limit_label, limit_word
from phylink.studies.audit.fields import AuditFields, Curve, alpha_of_the_limit, everyone, first_of
from phylink.studies.audit.outcomes import JAMMING, DetectorAudit, Outcome, common_impostor

_MOST_SHOWN_ALPHAS = 4


def tables(audit: AuditFields, curve: Curve) -> list[Table]:
    """All the tables of the page, with the summary first."""
    of_each = [table for name in audit.detectors for table in _of_a_detector(audit, name)]
    shown = curve if len(curve) <= _MOST_SHOWN_ALPHAS else ()
    merits = [] if audit.worst.auc is None else [printed_table(audit, shown)]
    return [_summary(audit, curve), _at_equal_alpha(audit), *merits, *of_each]


def balanced_accuracy(detector: DetectorAudit, outcome: Outcome) -> float:
    """The share of right decisions, if half of the frames are forged."""
    return 1 - (detector.alpha + outcome.beta) / 2


def printed_table(audit: AuditFields, curve: Curve) -> Table:
    """What a paper prints."""
    if all(detector.tracking for detector in audit.detectors.values()):
        return _of_trackers(audit, curve)
    rows = [row for each in curve or (audit,) for row in _printed_rows(each)]
    rows += [_over_all_alphas(name, detector) for name, detector in everyone(audit).items() if curve]
    names = "Detector", "Protocol", "Attack", "α", "β", "β at target α", "AUC", "EER", "Bal. acc."
    columns = {name: [row.get(name, "") for row in rows] for name in names if any(row.get(name) for row in rows)}
    targets = ", ".join(f"{each.alpha_target:g}" for each in curve or (audit,))
    note = (
        "Measured rates, with 95% intervals. α is the false alarm rate, and β the missed detection rate. The worst "
        "attack is the strongest that was found at that α. Its AUC and EER are for that one fixed attack; an Eve who "
        "tunes hers for each α can do better."
    )
    if curve:
        note += " In the last rows she takes, at each α, the best of the attacks for all the targets."
    if "β at target α" in columns:
        note += " For β at the target α, the threshold is set on the test frames."
    where = f"at a target α of {targets}"
    if (first := first_of(audit)).own_threshold:
        where = f"with the first at its own threshold of {first.threshold:g}"
    return Table.of(f"Detectors on {audit.source}, {where}", as_rows(columns), note)


def _printed_rows(audit: AuditFields) -> list[dict[str, str]]:
    on_a_survey = any(detector.survey for detector in audit.detectors.values())
    detectors = everyone(audit)
    firsts = [group[0] for group in grouped(detectors.values(), attrgetter("protocol")).values()]
    impostor = common_impostor(list(detectors.values()))
    rows = []
    for name, detector in detectors.items():
        lead = {"Detector": name, "Protocol": detector.protocol, "α": printed(detector.alpha, detector.alpha_interval)}
        at_target = {row.attack: printed(row.beta, row.beta_interval) for row in detector.at_equal_alpha}
        outcomes = {outcome.attack: outcome for outcome in (detector.attacks.get(impostor), detector.worst) if outcome}
        for attack, outcome in outcomes.items():
            rows.append(
                {
                    **lead,
                    "Attack": f"{attack} (worst)" if outcome is detector.worst else attack,
                    "β": printed(outcome.beta, outcome.beta_interval),
                    "β at target α": at_target.get(attack, "") if on_a_survey else "",
                    "AUC": printed(outcome.auc, outcome.auc_interval),
                    "EER": printed(outcome.eer, outcome.eer_interval),
                    "Bal. acc.": printed(balanced_accuracy(detector, outcome)),
                }
            )
            lead = {}
    for first in firsts:
        if (limit := first.limit) > 0:
            rows.append(
                {
                    "Detector": limit_label(audit.standing),
                    "Protocol": first.protocol,
                    "Attack": audit.limit_attack,
                    "α": "at Eve's try" if first.tracking else printed(alpha_of_the_limit(audit, first)),
                    "β": printed(limit, audit.limit_interval if limit == audit.limit else None),
                }
            )
    return rows if len(firsts) > 1 else [row | {"Protocol": ""} for row in rows]


def _of_trackers(audit: AuditFields, curve: Curve) -> Table:
    rows = []
    for each in curve or (audit,):
        for name, detector in each.detectors.items():
            tracking = detector.tracking
            assert tracking
            last = tracking.alpha_over_time[-1]
            jammed = detector.sequences.get(JAMMING)
            rows.append(
                {
                    "Detector": name,
                    "Mean α": printed(detector.alpha, detector.alpha_interval),
                    "α at the end": printed(last.rate, last.rate_interval),
                    "β, first try": printed(detector.worst.beta, detector.worst.beta_interval),
                    "β after jamming": printed(jammed.beta, jammed.beta_interval) if jammed else NO_VALUE,
                    "Takeover": printed(tracking.takeover, tracking.takeover_interval) or NO_VALUE,
                }
            )
    note = (
        "Measured rates, with 95% intervals. α is the false alarm rate on Alice's tracked packets. β is the missed "
        "detection rate of the strongest attack found, which comes after them. The takeover is how often one accepted "
        "forgery then hands Eve the link."
    )
    return Table.of(f"Trackers on {audit.source}", rows, note)


def _over_all_alphas(name: str, detector: DetectorAudit) -> dict[str, str]:
    auc = printed(detector.roc.auc, detector.roc.auc_interval) if detector.roc else ""
    return {"Detector": name, "Attack": "worst at each α", "AUC": auc}


def _summary(audit: AuditFields, curve: Curve) -> Table:
    found = [(each, name, detector) for each in curve or (audit,) for name, detector in everyone(each).items()]
    unproved = "none" if any(detector.proved is not None for _, _, detector in found) else NO_VALUE
    rows = [
        {
            "detector": name,
            "protocol": detector.protocol,
            "target α": "own" if detector.own_threshold else f"{each.alpha_target:g}",
            "measured α": estimate(detector.alpha, detector.alpha_interval),
            "worst attack": detector.worst.attack,
            "its β": estimate(detector.worst.beta, detector.worst.beta_interval),
            limit_word(audit.standing): rate(detector.limit),
            guarantee_word(audit.guarantee_status): unproved
            if detector.proved is None
            else upper_rate(detector.proved),
        }
        for each, name, detector in found
    ]
    note = "Brackets are 95% intervals; those of β include the error of the threshold."
    if any(detector.survey and detector.roc for _, _, detector in found):
        note = "Brackets are 95% intervals, for the thresholds that were set. Each β goes with its measured α."
    return Table.of(f"Detectors on {audit.source}", rows, note, if_varied="protocol")


def _at_equal_alpha(audit: AuditFields) -> Table:
    detectors = everyone(audit)
    first, *others = detectors
    rows = [
        {
            "detector": name,
            "attack": row.attack,
            "β": estimate(row.beta, row.beta_interval),
            f"difference from {first}": _signed(row.difference, row.difference_interval),
        }
        for name, detector in detectors.items()
        for row in detector.at_equal_alpha
        if others
    ]
    note = (
        "Here each threshold is set on the test frames, which no Bob can do, and the intervals include its error. "
        "Detectors differ for sure only if the interval of the difference leaves out 0."
    )
    return Table.of(f"Detectors at equal α = {audit.alpha_target:g}", rows, note)


def _signed(value: float | None, interval: tuple[float, float] | None) -> str:
    if value is None or interval is None:
        return NO_VALUE
    decimals = 1 - math.floor(math.log10(interval[1] - interval[0] or 1.0))
    return "{:+.{d}f} [{:+.{d}f}, {:+.{d}f}]".format(value, *interval, d=decimals)


def _of_a_detector(audit: AuditFields, name: str) -> list[Table]:
    detector = audit.detectors[name]
    outcomes = detector.attacks.values()
    sampled = any(outcome.method != "count" or outcome.effective_samples is not None for outcome in outcomes)
    attacks = [
        {
            "attack": outcome.attack,
            "β": estimate(outcome.beta, outcome.beta_interval),
            "Eve must know": outcome.knows or NO_VALUE,
            "method": _method(outcome) if sampled else NO_VALUE,
        }
        for outcome in outcomes
    ]
    found = [Table.of(f"Attacks on {name} at a target α of {audit.alpha_target:g}", attacks)]
    jammed = detector.sequences.get(JAMMING)
    for details in filter(None, [detector.survey, detector.enrolment]):
        found += details.tables(name)
    if detector.tracking:
        found += detector.tracking.tables(name, estimate(jammed.beta, jammed.beta_interval) if jammed else "")
    rows = [[o.attack, _several_tries(o, detector.worst)] for o in detector.several_tries]
    return [*found, Table(f"One success in {audit.tries} tries on {name}", ["guesses", "probability"], rows)]


def _method(outcome: Outcome) -> str:
    method = {"count": "counted", "importance": "importance sampling", "splitting": "splitting"}[outcome.method]
    if outcome.effective_samples is None:
        return method
    samples = f"{outcome.effective_samples:,.0f} effective samples"
    return f"{method}, {samples}" if outcome.method == "importance" else f"{method} ({samples} not trusted)"


def _several_tries(outcome: Outcome, once: Outcome) -> str:
    """Where too few succeeded to count, all that is known is that several tries do at least as well as one."""
    if once.method != "count" and 0 < outcome.beta == once.beta:
        return f"between {rate(outcome.beta_interval[0])} and {rate(outcome.beta_interval[1])}"
    return estimate(outcome.beta, outcome.beta_interval)
