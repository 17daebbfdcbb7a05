"""What an audit says, in sentences."""

import math
import re
from collections.abc import Iterator

from phylink.report.numbers import at_false_alarms, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Page
from phylink.studies.answers import on_the_limit, on_the_others, set_up, whose
from phylink.studies.audit.charts import charts
from phylink.studies.audit.fields import (
    AuditFields,
    Curve,
    alpha_of_the_limit,
    everyone,
    first_of,
    with_the_firsts_protocol,
)
from phylink.studies.audit.outcomes import JAMMING, DetectorAudit, Outcome
from phylink.studies.audit.packet_age import age_tables
from phylink.studies.audit.tables import tables
from phylink.studies.audit.tracking_details import JAMMED_PACKETS

_FROM_WHERE = {"other-place": " from another place", "outsider": " from a place that is not enrolled"}
_REACHED = 1.1
"""A detector reaches the limit if its guarantee lies within this factor of it."""


def answer(audit: AuditFields, curve: Curve) -> str:
    """How often Eve passes the first detector and how; then the other detectors; and the limit.

    All that is about one try at one α, so other tries and other α come last.
    """
    (name, detector), *others = audit.detectors.items()
    sentences = [
        *_on_the_rates(audit, name, detector),
        *_on_the_attack(audit, detector),
        _on_the_guarantee(audit, detector),
        *on_the_others({label: (each.worst.beta, each.worst.beta_interval) for label, each in others}),
        *_on_the_best(audit, detector),
        *_on_more_tries(audit, curve, name, detector),
    ]
    return " ".join(sentences)


def _passes(outcome: Outcome) -> str:
    return how_often(outcome.beta, outcome.beta_interval)


def _on_the_rates(audit: AuditFields, name: str, detector: DetectorAudit) -> Iterator[str]:
    passes = f"Eve passes {whose(name)} {_passes(detector.worst)}"
    if tracking := detector.tracking:
        yield f"{passes} at her first try, {_at_false_alarms(audit)}{tracking.on_the_takeover()}."
        if jammed := detector.sequences.get(JAMMING):
            yield f"If she first jams up to {JAMMED_PACKETS} of Alice's packets, she passes {_passes(jammed)}."
        yield tracking.on_alice()
    else:
        yield f"{passes}, {_at_false_alarms(audit)}."


def _on_the_attack(audit: AuditFields, detector: DetectorAudit) -> Iterator[str]:
    worst = detector.worst
    knows = re.sub(r"^z\b", "what she overhears", worst.knows)
    needs = f", for which she must know {knows}" if knows and not _is_modelled(audit) else ""
    yield f"Her strongest attack was {worst.attack}{needs}."
    if detector.forgery:
        yield f"She sends {detector.forgery.sends}."
    if detector.at_alices_power:
        yield f"At Alice's power she passes {_passes(detector.at_alices_power)}."
    transmitter = detector.worst_transmitter if audit.enrolled or detector.survey else None
    if transmitter and transmitter is not worst:
        where = _FROM_WHERE.get(transmitter.attack, "") if detector.survey else ""
        yield f"An impostor who just transmits{where} passes {_passes(transmitter)}."
    if audit.scenario is None and (precoded := detector.attacks.get("precoded")) and precoded is not worst:
        yield f"One who has recorded Alice's place, and precodes from her own, passes {_passes(precoded)}."
    if audit.scenario is None and (stranger := detector.worst_stranger) and stranger not in (worst, transmitter):
        yield f"Without a recording of Alice's place she passes {_passes(stranger)}, by the {stranger.attack} attack."


def _on_more_tries(audit: AuditFields, curve: Curve, name: str, detector: DetectorAudit) -> Iterator[str]:
    if several := max(detector.several_tries, key=lambda outcome: outcome.beta, default=None):
        yield f"With {audit.tries} tries she gets past {whose(name)} {_passes(several)}."
    if curve:
        ends = (end(curve, key=lambda each: each.alpha_target) for end in (max, min))
        others = [each for each in ends if each.alpha_target != audit.alpha_target]
        rates = (f"{_passes(each.worst)} {_at_false_alarms(each)}" for each in others)
        yield f"She passes {whose(name)} {', and '.join(rates)}."


def _on_the_guarantee(audit: AuditFields, detector: DetectorAudit) -> str:
    if detector.proved is None:
        return "A stronger attack may exist."
    proof = "No attack can" if audit.guarantee_status == "proved" else "The model predicts that no attack can"
    most = percent(detector.proved, up=True)
    claim = f"{proof} exceed {most}{' in one try' if audit.tries > 1 else ''}"
    if detector.worst.beta > detector.proved and percent(detector.worst.beta) not in (most, percent(detector.proved)):
        return f"{claim}; the measured β is above the guarantee by chance."
    return f"{claim}."


def _on_the_best(audit: AuditFields, detector: DetectorAudit) -> Iterator[str]:
    if audit.aligned_guarantee and audit.aligned_guarantee < (detector.proved or 1.0):
        proof = "guaranteed" if audit.guarantee_status == "proved" else "predicted"
        yield f"The aligned detector is {proof} to hold her to {percent(audit.aligned_guarantee, up=True)}."
    if audit.limit > 0:
        guarantees = [each.proved for each in with_the_firsts_protocol(audit).values() if each.proved]
        reached = audit.guarantee_status == "proved" and min(guarantees, default=math.inf) <= _REACHED * audit.limit
        limit = on_the_limit(audit.limit, audit.theory, detector.worst.beta_interval, audit.scenario, reached)
        if audit.limit_alpha:
            limit = f"{limit.removesuffix('.')}, at the {percent(audit.limit_alpha)} false alarms of that moment."
        yield limit


def _at_false_alarms(audit: AuditFields) -> str:
    detector = first_of(audit)
    target = None if detector.own_threshold else audit.alpha_target
    return at_false_alarms(target, detector.alpha, detector.alpha_interval)


def page(audit: AuditFields, curve: Curve) -> Page:
    """All but the answer and the findings."""
    by_age = [table for name, d in audit.detectors.items() for table in age_tables(name, d.beta_by_packet_age)]
    shown = facts(audit)
    # Where the frames back no limit, D* of their covariance is mostly bias.
    if _is_modelled(audit) and math.isfinite(audit.divergence):
        shown.append(f"D* = {nats(audit.divergence)} nats is the least divergence of a forgery from Alice.")
    verdict = _what_is_proved(audit)
    return Page(
        f"Audit on {audit.source}", shown, [*tables(audit, curve), *by_age], charts(audit, curve), verdict=verdict
    )


def facts(audit: AuditFields) -> list[str]:
    """The set-up, and the frames behind the rates."""
    frames = f"{audit.calibration_frames:,} frames served to set thresholds, and {audit.frames:,} others to measure."
    if any(detector.own_threshold for detector in audit.detectors.values()):
        frames = (
            f"Rates were measured on {audit.placements or audit.frames:,} "
            f"{'placements' if audit.placements else 'frames'}."
        )
    elif audit.placements and audit.limit_alpha:
        frames = (
            f"{audit.placements:,} placements served to set thresholds in closed loop, and as many others to measure."
        )
    elif audit.placements:
        tests = audit.frames // audit.placements
        frames = (
            f"{audit.placements:,} placements served to set thresholds, and as many others to measure. Each "
            f"placement was tested {'once' if tests == 1 else f'{tests:,} times'}. The intervals count placements."
        )
    elif not audit.calibration_frames:
        frames = f"A formula gave the exact thresholds, and {audit.frames:,} frames served to measure."
    return [*set_up(audit.n, audit.m, audit.scenario), f"{frames} The seed is {audit.seed}."]


def _is_modelled(audit: AuditFields) -> bool:
    return any(outcome.beta_exact is not None for outcome in audit.attacks.values()) or audit.theory == "limit"


def _what_is_proved(audit: AuditFields) -> str:
    status = "Proved" if audit.theory == "limit" else "Predicted"
    limit = estimate(audit.limit, audit.limit_interval) if audit.limit_interval else rate(audit.limit)
    alpha = alpha_of_the_limit(audit, first_of(audit))
    sentences = [
        f"{status}: at α = {audit.limit_alpha or alpha:.3g} no detector gets β below {limit} against the "
        f"{audit.limit_attack} attack."
    ]
    if audit.standing == "other Eve":
        sentences = [f"No limit holds for this Eve. Against an unlimited one, the best detector has β {limit}."]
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
    if audit.aligned_guarantee and audit.aligned_guarantee not in (d.proved for d in audit.detectors.values()):
        most = upper_rate(audit.aligned_guarantee)
        sentences.append(
            f"{audit.guarantee_status.capitalize()}: against the built-in aligned, no attack gets β above {most}."
        )
    return "\n".join(sentences)
