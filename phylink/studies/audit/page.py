"""What an audit says, in sentences."""

import math

from phylink.report.numbers import at_false_alarms, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Page
from phylink.studies.answers import enrolment_facts, on_the_limit, whose
from phylink.studies.audit.charts import charts
from phylink.studies.audit.fields import AuditFields, Curve, everyone, with_the_firsts_protocol
from phylink.studies.audit.outcomes import JAMMING
from phylink.studies.audit.packet_age import age_tables
from phylink.studies.audit.tables import tables
from phylink.studies.audit.tracking_details import JAMMED_PACKETS

_REACHED = 1.1
"""A detector reaches the limit if its guarantee lies within this factor of it."""


def answer(audit: AuditFields, curve: Curve) -> str:
    """How often Eve passes the first detector, and what that means."""
    name, detector = next(iter(audit.detectors.items()))
    worst = detector.worst
    passes = f"Eve passes {whose(name)} {how_often(worst.beta, worst.beta_interval)}"
    sentences = [f"{passes}, {_at_false_alarms(audit)}."]
    if tracking := detector.tracking:
        sentences = [f"{passes} at her first try, {_at_false_alarms(audit)}{tracking.on_the_takeover()}."]
        if jammed := detector.sequences.get(JAMMING):
            passes = how_often(jammed.beta, jammed.beta_interval)
            sentences.append(f"If she first jams up to {JAMMED_PACKETS} of Alice's packets, she passes {passes}.")
        sentences.append(tracking.on_alice())
    transmitter = detector.worst_transmitter if audit.enrolled or detector.survey else None
    if transmitter and transmitter is not worst:
        passes = how_often(transmitter.beta, transmitter.beta_interval)
        where = " from another place" if transmitter.attack == "other-place" and detector.survey else ""
        sentences.append(f"An impostor who just transmits{where} passes {passes}.")
    if audit.limit > 0:
        guarantees = [each.proved for each in with_the_firsts_protocol(audit).values() if each.proved]
        reached = audit.guarantee_status == "proved" and min(guarantees, default=math.inf) <= _REACHED * audit.limit
        limit = on_the_limit(audit.limit, audit.theory, worst.beta_interval, audit.scenario, reached)
        if audit.limit_alpha:
            limit = f"{limit.removesuffix('.')}, at the {percent(audit.limit_alpha)} false alarms of that moment."
        sentences.append(limit)
    needs = f", for which she must know {worst.knows}" if worst.knows and not _is_modelled(audit) else ""
    sentences.append(f"Her strongest attack was {worst.attack}{needs}.")
    if audit.scenario is None and (stranger := detector.worst_stranger) and stranger not in (worst, transmitter):
        passes = how_often(stranger.beta, stranger.beta_interval)
        sentences.append(f"Without a recording of Alice's place she passes {passes}, by the {stranger.attack} attack.")
    if detector.proved is None:
        sentences.append("A stronger attack may exist.")
    else:
        proof = "No attack can" if audit.guarantee_status == "proved" else "The model predicts that no attack can"
        most = percent(detector.proved, up=True)
        by_chance = worst.beta > detector.proved and percent(worst.beta) != most
        why = "; the measured β is above the guarantee by chance"
        sentences.append(f"{proof} exceed {most}{why if by_chance else ''}.")
    if audit.aligned_guarantee and audit.aligned_guarantee < (detector.proved or 1.0):
        proof = "guaranteed" if audit.guarantee_status == "proved" else "predicted"
        sentences.append(f"The aligned detector is {proof} to hold her to {percent(audit.aligned_guarantee, up=True)}.")
    if several := max(detector.several_tries, key=lambda outcome: outcome.beta, default=None):
        sentences.append(f"With {audit.tries} tries she succeeds {how_often(several.beta, several.beta_interval)}.")
    if curve:
        ends = (end(curve, key=lambda each: each.alpha_target) for end in (max, min))
        rates = [
            f"{how_often(each.worst.beta, each.worst.beta_interval)} {_at_false_alarms(each)}"
            for each in ends
            if each.alpha_target != audit.alpha_target
        ]
        sentences.append(f"She passes {', and '.join(rates)}.")
    return " ".join(sentences)


def _at_false_alarms(audit: AuditFields) -> str:
    detector = next(iter(audit.detectors.values()))
    return at_false_alarms(audit.alpha_target, detector.alpha, detector.alpha_interval)


def page(audit: AuditFields, curve: Curve) -> Page:
    """All but the answer and the findings."""
    # Where the frames back no limit, D* of their covariance is mostly bias.
    shows_divergence = _is_modelled(audit) and math.isfinite(audit.divergence)
    divergence = f" D* = {nats(audit.divergence)} nats," if shows_divergence else ""
    frames = f"{audit.calibration_frames:,} frames served to set thresholds, and {audit.frames:,} others to measure."
    if not audit.calibration_frames:
        frames = f"A formula gave the exact thresholds, and {audit.frames:,} frames served to measure."
    if audit.placements and audit.limit_alpha:
        frames = (
            f"{audit.placements:,} placements served to set thresholds in closed loop, and as many others to measure."
        )
    elif audit.placements:
        tests = audit.frames // audit.placements
        frames = (
            f"{audit.placements:,} placements served to set thresholds, and as many others to measure. Each "
            f"placement was tested {'once' if tests == 1 else f'{tests:,} times'}. The intervals count placements."
        )
    by_age = [table for name, d in audit.detectors.items() for table in age_tables(name, d.beta_by_packet_age)]
    return Page(
        f"Audit on {audit.source}",
        [
            f"n = {audit.n}, m = {audit.m},{divergence} seed {audit.seed}.",
            *enrolment_facts(audit.scenario),
            frames,
        ],
        [*tables(audit, curve), *by_age],
        charts(audit, curve),
        verdict=_what_is_proved(audit),
    )


def _is_modelled(audit: AuditFields) -> bool:
    return any(outcome.beta_exact is not None for outcome in audit.attacks.values()) or audit.theory == "limit"


def _what_is_proved(audit: AuditFields) -> str:
    status = "Proved" if audit.theory == "limit" else "Predicted"
    limit = estimate(audit.limit, audit.limit_interval) if audit.limit_interval else rate(audit.limit)
    sentences = [
        f"{status}: at α = {audit.limit_alpha or audit.alpha_target:.3g} no detector gets β below {limit} against the "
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
    if audit.aligned_guarantee and audit.aligned_guarantee not in (d.proved for d in audit.detectors.values()):
        most = upper_rate(audit.aligned_guarantee)
        sentences.append(
            f"{audit.guarantee_status.capitalize()}: against the built-in aligned, no attack gets β above {most}."
        )
    return "\n".join(sentences)
