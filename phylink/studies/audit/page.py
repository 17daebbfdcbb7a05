"""What an audit says, in sentences, tables and figures."""

import math
from collections.abc import Sequence

from phylink.report.dot_plot import Dot, DotPlot
from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line, LinePlot, rate_scale
from phylink.report.numbers import NO_VALUE, at_false_alarms, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.studies.answers import best_possible, enrolment_facts, guarantee_word, limit_word, whose
from phylink.studies.audit.fields import AuditFields, everyone
from phylink.studies.audit.outcomes import Outcome

Curve = Sequence[AuditFields]
"""The audit at each α, if there are several."""


def answer(audit: AuditFields, curve: Curve) -> str:
    """How often Eve passes the first detector, and what that means."""
    name, detector = next(iter(audit.detectors.items()))
    worst = detector.worst
    alarms = at_false_alarms(audit.alpha_target, detector.alpha, detector.alpha_interval)
    sentences = [f"Eve passes {whose(name)} {how_often(worst.beta, worst.beta_interval)}, {alarms}."]
    transmitter = detector.worst_transmitter if audit.enrolled else None
    if transmitter and transmitter is not worst:
        passes = how_often(transmitter.beta, transmitter.beta_interval)
        sentences.append(f"An impostor who just transmits passes {passes}.")
    if audit.limit > 0:
        sentences.append(best_possible(audit.limit, audit.theory, worst.beta_interval, audit.scenario))
    needs = f", for which she must know {worst.knows}" if worst.knows and not _is_modelled(audit) else ""
    sentences.append(f"Her strongest attack was {worst.attack}{needs}.")
    if (stranger := detector.worst_stranger) and stranger not in (worst, transmitter):
        passes = how_often(stranger.beta, stranger.beta_interval)
        sentences.append(f"Without a recording of Alice's place she passes {passes}, by the {stranger.attack} attack.")
    if detector.proved is None:
        sentences.append("A stronger attack may exist.")
    else:
        proof = "No attack can" if audit.guarantee_status == "proved" else "The model predicts that no attack can"
        most = percent(detector.proved, up=True)
        by_chance = worst.beta > detector.proved and percent(worst.beta) != most
        why = f" at exactly {percent(audit.alpha_target)} false alarms; the measured rate is higher by chance"
        sentences.append(f"{proof} exceed {most}{why if by_chance else ''}.")
    if several := max(detector.sequences.values(), key=lambda outcome: outcome.beta, default=None):
        sentences.append(f"With {audit.tries} tries she succeeds {how_often(several.beta, several.beta_interval)}.")
    if curve:
        ends = (end(curve, key=lambda each: each.alpha_target) for end in (max, min))
        rates = [
            f"{how_often(e.worst.beta, e.worst.beta_interval)} at {percent(e.alpha_target)} false alarms"
            for e in ends
            if e.alpha_target != audit.alpha_target
        ]
        sentences.append(f"She passes {', and '.join(rates)}.")
    return " ".join(sentences)


def page(audit: AuditFields, curve: Curve) -> Page:
    """All but the answer and the findings."""
    # Where the frames back no limit, D* of their covariance is mostly bias.
    shows_divergence = _is_modelled(audit) and math.isfinite(audit.divergence)
    divergence = f" D* = {nats(audit.divergence)} nats," if shows_divergence else ""
    frames = f"{audit.calibration_frames:,} frames served to set thresholds, and {audit.frames:,} others to measure."
    if not audit.calibration_frames:
        frames = f"A formula gave the exact thresholds, and {audit.frames:,} frames served to measure."
    if audit.placements:
        frames = (
            f"{audit.placements:,} placements served to set thresholds, and as many others to measure. Decisions "
            f"for each: {audit.frames // audit.placements:,}. The intervals count placements."
        )
    name, first = next(iter(audit.detectors.items()))
    return Page(
        f"Audit on {audit.source}",
        [
            f"n = {audit.n}, m = {audit.m},{divergence} seed {audit.seed}.",
            *enrolment_facts(audit.scenario),
            frames,
        ],
        [_summary(audit, curve), *(table for name in audit.detectors for table in _tables(audit, name))],
        [
            *([_curve_chart(audit, curve)] if curve else []),
            _attacks_chart(audit),
            *(first.survey.charts(name) if first.survey else []),
            *(first.enrolment.charts(name) if first.enrolment else []),
        ],
        verdict=_what_is_proved(audit),
    )


def _is_modelled(audit: AuditFields) -> bool:
    return any(outcome.beta_exact is not None for outcome in audit.attacks.values()) or audit.theory == "limit"


def _summary(audit: AuditFields, curve: Curve) -> Table:
    rows = [
        [
            name,
            f"{each.alpha_target:g}",
            estimate(d.alpha, d.alpha_interval),
            d.worst.attack,
            estimate(d.worst.beta, d.worst.beta_interval),
            rate(each.limit),
            "none" if d.proved is None else upper_rate(d.proved),
        ]
        for each in curve or (audit,)
        for name, d in everyone(each).items()
    ]
    words = [limit_word(audit.theory), guarantee_word(audit.guarantee_status)]
    note = "Brackets are 95% intervals; those of β include the error of the threshold."
    return Table("Detectors", ["detector", "target α", "measured α", "worst attack", "its β", *words], rows, note)


def _tables(audit: AuditFields, name: str) -> list[Table]:
    detector = audit.detectors[name]
    outcomes = detector.attacks.values()
    columns = {
        "attack": [o.attack for o in outcomes],
        "β": [estimate(o.beta, o.beta_interval) for o in outcomes],
        "exact curve": [rate(o.beta_exact) for o in outcomes],
        "Eve must know": [o.knows or NO_VALUE for o in outcomes],
        "method": [_method(o) for o in outcomes],
    }
    if all(outcome.method == "count" and outcome.effective_samples is None for outcome in outcomes):
        del columns["method"]
    note = (
        "The exact curve is β of the best detector against that one attack. It is 0 if such a detector would always "
        "catch it."
    )
    title = f"Attacks on {name} at α = {audit.alpha_target:g}"
    tables = [Table.of(title, columns, note if any(o.beta_exact is not None for o in outcomes) else "")]
    tables += detector.survey.tables(name) if detector.survey else []
    tables += detector.enrolment.tables(name) if detector.enrolment else []
    if detector.sequences:
        rows = [[o.attack, _several_tries(o, detector.worst)] for o in detector.sequences.values()]
        tables.append(Table(f"One success in {audit.tries} tries on {name}", ["guesses", "probability"], rows))
    return tables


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


def _attacks_chart(audit: AuditFields) -> Chart:
    detectors = everyone(audit)
    guarantee = guarantee_word(audit.guarantee_status)
    dots = {name: {o.attack: Dot(o.beta, o.beta_interval) for o in d.attacks.values()} for name, d in detectors.items()}
    guarantees = {name: d.proved for name, d in detectors.items()}
    limit = audit.limit if audit.limit > 0 else None
    caption = f"β of each attack at α = {audit.alpha_target:g}, with 95% intervals. An arrow means that β is below it."
    if limit:
        caption += f" The {limit_word(audit.theory)} is for the strongest attack; weaker ones may fall below it."
    if any(guarantees.values()):
        caption += f" A detector's true worst case lies between the limit and its {guarantee}."
    plot = DotPlot(
        dots, limit, limit_word(audit.theory).capitalize(), guarantees, guarantee.capitalize(), audit.alpha_target
    )
    return Chart("audit", caption, plot, (7.0, 1.8 + max(0.3, 0.11 * len(dots)) * len(audit.attacks)))


def _curve_chart(audit: AuditFields, curve: Curve) -> Chart:
    audits = sorted(curve, key=lambda each: each.alpha_target)
    alphas, guarantee = [each.alpha_target for each in audits], guarantee_word(audit.guarantee_status)
    series = []
    for look, name in enumerate(everyone(audit)):
        results = [everyone(each)[name] for each in audits]
        worst, proved = [d.worst for d in results], [d.proved or math.nan for d in results]
        series.append(Line(name, alphas, [o.beta for o in worst], look, intervals=[o.beta_interval for o in worst]))
        if any(d.proved for d in results):
            series.append(Line(f"{name}, {guarantee}", alphas, proved, look, "--", "", kind=guarantee.capitalize()))
    series.append(Line(limit_word(audit.theory).capitalize(), alphas, [each.limit for each in audits]))
    scale = rate_scale([beta for line in series for beta in line.y])
    settings = {"xscale": "log", "yscale": scale} | ({"ylim": (0, 1.02)} if scale == "linear" else {})
    caption = "β of the worst attack found on each detector, with 95% intervals. An arrow means that β is below it."
    return Chart("curve", caption, LinePlot(series, ALPHA_LABEL, BETA_LABEL, settings))


def _what_is_proved(audit: AuditFields) -> str:
    status = "Proved" if audit.theory == "limit" else "Predicted"
    limit = estimate(audit.limit, audit.limit_interval) if audit.limit_interval else rate(audit.limit)
    sentences = [
        f"{status}: at α = {audit.alpha_target:g} no detector gets β below {limit} against the "
        f"{audit.limit_attack} attack."
    ]
    if math.isnan(audit.limit):
        sentences = ["No limit is given, since the Gaussian model does not describe these frames well enough."]
    if audit.limit_coherent is not None:
        sentences[0] += f" Without the receiver's impairments that would be {rate(audit.limit_coherent)}."
    for name, d in everyone(audit).items():
        if d.proved is None:
            why = f" It has no guarantee, since {d.why_no_guarantee}." if d.why_no_guarantee else ""
            found = estimate(d.worst.beta, d.worst.beta_interval)
            sentences.append(f"Searched, not proved: the worst attack found on {name} has β {found}.{why}")
        else:
            sentences.append(
                f"{audit.guarantee_status.capitalize()}: against {name}, no attack gets β above "
                f"{upper_rate(d.proved)}{' in one try' if audit.tries > 1 else ''}."
            )
    return "\n".join(sentences)
