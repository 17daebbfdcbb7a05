"""The figures of an audit."""

import math
from dataclasses import replace

import numpy as np

from phylink.report.dot_plot import Dot, DotPlot
from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line, LinePlot, rate_scale
from phylink.report.numbers import is_on_target
from phylink.report.page import Chart
from phylink.studies.answers import guarantee_word, limit_label, limit_word
from phylink.studies.audit.fields import AuditFields, Curve, everyone, first_of, with_the_firsts_protocol
from phylink.studies.audit.outcomes import DetectorAudit


def charts(audit: AuditFields, curve: Curve) -> list[Chart]:
    """The main one comes first."""
    name, first = next(iter(audit.detectors.items()))
    tracking = first.tracking.charts(name, first.threshold) if first.tracking else []
    return [
        *([_curve_chart(audit, curve)] if curve else []),
        *tracking[:-1],
        _attacks_chart(audit),
        *tracking[-1:],
        *(_roc_charts(audit, curve) if first.roc else []),
        *(first.survey.charts(name) if first.survey else []),
        *(first.enrolment.charts(name) if first.enrolment else []),
        *([first.forgery.chart(name)] if first.forgery else []),
    ]


def _actual_alpha(audit: AuditFields, detector: DetectorAudit) -> float:
    """The measured α. The target stands for it where it is sure to be near, or where too few alarms were counted."""
    target = audit.alpha_target
    low, high = detector.alpha_interval
    if is_on_target(target, detector.alpha_interval) or not detector.alpha:
        return target
    return target if audit.theory == "limit" and low <= target <= high else detector.alpha


def _attacks_chart(audit: AuditFields) -> Chart:
    detectors = everyone(audit)
    where = f"at α = {audit.alpha_target:g}"
    if any(_actual_alpha(audit, d) != audit.alpha_target for d in detectors.values()):
        detectors = {f"{name}, α = {d.alpha:.2g}": d for name, d in detectors.items()}
        where = "at measured α"
    guarantee = guarantee_word(audit.guarantee_status)
    dots = {name: {o.attack: Dot(o.beta, o.beta_interval) for o in d.attacks.values()} for name, d in detectors.items()}
    guarantees = {name: d.proved for name, d in detectors.items()}
    limit = audit.limit if audit.limit > 0 else None
    caption = f"β of each attack {where}, with 95% intervals. An arrow means that β is below it."
    if limit and audit.standing == "other Eve":
        caption += " The black line is the best detector's β against an unlimited Eve."
    elif limit:
        caption += f" The {limit_word(audit.standing)} is for the strongest attack; weaker ones may fall below it."
    if any(guarantees.values()) and audit.standing != "other Eve":
        caption += f" A detector's true worst case lies between the limit and its {guarantee}."
    plot = DotPlot(dots, limit, _limit_label(audit), guarantees, guarantee.capitalize(), f"{BETA_LABEL} {where}")
    return Chart("audit", caption, plot, (7.0, 1.8 + max(0.3, 0.11 * len(dots)) * len(audit.attacks)))


def _limit_label(audit: AuditFields, detail: str = ", worst attack") -> str:
    """Where the detectors differ in their protocol, it names the one that the limit is for."""
    alike = with_the_firsts_protocol(audit)
    if len(alike) < len(everyone(audit)):
        detail = f", {next(iter(alike.values())).protocol}"
    return limit_label(audit.standing) + detail


def _curve_chart(audit: AuditFields, curve: Curve) -> Chart:
    audits = sorted(curve, key=lambda each: each.alpha_target)
    targets = [each.alpha_target for each in audits]
    guarantee = guarantee_word(audit.guarantee_status)
    series = []
    for look, name in enumerate(everyone(audit)):
        results = [everyone(each)[name] for each in audits]
        alphas = [_actual_alpha(each, d) for each, d in zip(audits, results, strict=True)]
        line = Line(name, alphas, [d.worst.beta for d in results], look)
        line = line._replace(intervals=[d.worst.beta_interval for d in results])
        series.append(line if alphas == targets else line._replace(x_intervals=[d.alpha_interval for d in results]))
        if any(d.proved for d in results):
            proved = [d.proved or math.nan for d in results]
            series.append(Line(f"{name}, {guarantee}", targets, proved, look, "--", "", kind=guarantee.capitalize()))
    series.append(Line(_limit_label(audit, ""), targets, [each.limit for each in audits]))
    scale = rate_scale([beta for line in series for beta in line.y])
    settings = {"xscale": "log", "yscale": scale} | ({"ylim": (0, 1.02)} if scale == "linear" else {})
    caption = "β of the worst attack found on each detector, with 95% intervals. An arrow means that β is below it."
    if any(line.x_intervals for line in series):
        caption += " Each point stands at its measured α."
    return Chart("curve", caption, LinePlot(series, ALPHA_LABEL, BETA_LABEL, settings))


def _roc_charts(audit: AuditFields, curve: Curve) -> list[Chart]:
    naive = "Eve just transmits" if first_of(audit).worst_transmitter else "A random channel"
    rocs = {name: detector.roc for name, detector in everyone(audit).items() if detector.roc}
    lines = [Line(name, roc.alpha, roc.worst, look) for look, (name, roc) in enumerate(rocs.items())]
    if len(audit.attacks) > 1:
        lines.append(Line("", (), (), dash="-", kind="Worst attack found"))
        for look, (name, roc) in enumerate(rocs.items()):
            if roc.naive:
                lines.append(Line(f"{name}: {naive}", roc.alpha, roc.naive, look, "--", "", kind=naive))
    first = next(iter(rocs.values()))
    if first.limit:
        lines.append(Line(_limit_label(audit), first.alpha, first.limit, dash=":", kind=_limit_label(audit)))
    targets = ", ".join(f"{each.alpha_target:g}" for each in curve or (audit,))
    caption = (
        "Solid lines are against the strongest of the audit's attacks at each α. Those were tuned for α = "
        f"{targets}, and others may do better elsewhere."
    )
    det = LinePlot(lines, ALPHA_LABEL, BETA_LABEL, {"xscale": "probit", "yscale": "probit"})
    detections = [line._replace(y=(1 - np.array(line.y)).tolist()) for line in lines]
    square = {"xlim": (-0.01, 1), "ylim": (-0.01, 1.01)}
    roc_plot = replace(det, series=detections, ylabel="Detection rate 1 − β", settings=square)
    return [
        Chart("roc", f"The ROC. {caption}", roc_plot),
        Chart("det", f"The DET plot: the ROC on normal deviate scales. {caption}", det),
    ]
