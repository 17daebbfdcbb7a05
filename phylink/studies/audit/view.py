"""An audit as a view of its trials, of which each protocol has one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.calibrated import guiding_alphas
from phylink.detectors.tracking import Tracker
from phylink.findings import codes
from phylink.findings.finding import Finding, as_texts
from phylink.progress import report_progress
from phylink.spelling import in_words
from phylink.studies.answers import on_eves_antennas, on_the_protocols
from phylink.studies.audit.detector_checks import is_loud, on_a_tracker, on_the_curves, on_the_power
from phylink.studies.audit.enrolment_details import EnrolmentDetails, enrolment_details
from phylink.studies.audit.forgery import forgery_of
from phylink.studies.audit.merits import ROC_ALPHAS, Merits, RocCurves
from phylink.studies.audit.outcomes import JAMMING, DetectorAudit, Outcome, common_impostor, holding
from phylink.studies.audit.packet_age import beta_by_packet_age
from phylink.studies.audit.result import Audit
from phylink.studies.audit.survey_details import survey_details
from phylink.studies.audit.tracking_details import after_jamming, tracking_details
from phylink.studies.divergence import divergence_on, on_the_bias
from phylink.studies.model_support import can_show, hides_the_channel, is_near, modelled_worst
from phylink.studies.source_fields import fields_of
from phylink.theory.rates import BestBeta
from phylink.trial.forger import Forger
from phylink.trial.guarantees import guarantee_on, unless_refuted
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.quiet_attacks import worst_at_alices_power
from phylink.trial.selection import built_in, is_named
from phylink.trial.several_tries import SeveralTries
from phylink.trial.trial import Trial

_QUICK_DIVERGENCE = 128
"""The largest n of a doubtful model whose D* is worked out unasked."""


def audit_of(views: Sequence["TrialView"], labels: Sequence[str]) -> Audit:
    """The result for the first α, with the detectors in this order. If there are several α, `curve` has each."""
    audits = [_at(views, labels, alpha) for alpha in views[0].trial.plan.alphas]
    if len(audits) == 1:
        return audits[0]
    findings = tuple(dict.fromkeys(finding for audit in audits for finding in audit.findings))
    return audits[0].model_copy(update={**as_texts(findings), "findings": findings, "curve": tuple(audits)})


def _at(views: Sequence["TrialView"], labels: Sequence[str], alpha: float) -> Audit:
    lead = views[0]
    source = lead.trial.source
    first = lead.points(alpha)[labels[0]]
    results = {}
    for view in views:
        for label, point in view.points(alpha).items():
            results[label] = view.results[point]
            if point in view.merits and first in lead.merits:
                rivals = _rivals(results[label], lead.results[first])
                compared = view.merits[point].against(lead.merits[first], rivals, alpha)
                results[label] = results[label].model_copy(update={"at_equal_alpha": compared})
    findings = [finding for view in views for finding in view.findings(alpha)]
    limit = lead.limit(first)
    is_slow = source.validity.in_doubt and source.model.cov.n > _QUICK_DIVERGENCE and not source.protocol.enrolled
    if is_slow:
        findings.append(
            codes.METHOD("D* takes long here, so it is worked out only when divergence is read, and is not saved.")
        )
    audit = Audit(
        source=source.origin.title,
        seed=source.seed,
        divergence=math.nan if is_slow else source.theory.divergence[0],
        alpha_target=alpha,
        frames=first.frames,
        calibration_frames=lead.trial.calibration.frames,
        tries=lead.tries,
        placements=source.placements,
        enrolled=source.protocol.enrolled,
        detectors={label: results[label] for label in labels},
        limit=limit.beta,
        limit_alpha=first.alpha_at_the_attack if first.tracking else None,
        limit_interval=limit.interval,
        limit_coherent=limit.coherent,
        limit_attack=source.theory.limiting_attack,
        recommended=results[lead.reference] if lead.reference else None,
        aligned_guarantee=lead.aligned_guarantee(alpha, results),
        guarantee_status=source.validity.guarantee,
        findings=(*findings, *on_the_protocols([view.trial for view in views])),
        **fields_of(source),
    )
    return holding(audit, lambda: source.theory.divergence[0]) if is_slow else audit


class TrialView:
    """`reference` is the label of the recommended detector in the trial, if the limit is to be tested against it.

    Unless it is `thorough`, it measures nothing beyond the trial's rates.
    """

    def __init__(self, trial: Trial, audited: Sequence[str], reference: str | None, tries: int, thorough: bool) -> None:
        self._thorough = thorough
        self.trial = trial
        self._source = trial.source
        self.audited = audited
        self.reference = reference
        self.tries = tries
        self._rocs: dict[tuple[str, int], RocCurves] = {}
        self._limit_at = cache(trial.source.theory.limit)

    def points(self, alpha: float) -> dict[str, OperatingPoint]:
        """Those at one target α, by the detector's label."""
        return {each.detector.name: each for each in self.trial.operating_points if each.detector.alpha == alpha}

    @cached_property
    def results(self) -> dict[OperatingPoint, DetectorAudit]:
        """Once they are known, the trained models make room for those of the next trial."""
        results = {point: self._of_detector(point) for point in self.trial.operating_points}
        self.trial.models.clear()
        return results

    def findings(self, alpha: float) -> Iterator[Finding]:
        """On the source, and on each detector at this α."""
        yield from self._source.validity.findings
        yield from self._on_the_covariance
        yield from on_eves_antennas(self._source, alpha)
        for point in self.points(alpha).values():
            yield from self._on_a_detector(point, self.results[point])

    @cached_property
    def _on_the_covariance(self) -> list[Finding]:
        source = self._source
        if source.validity.why_no_guarantee or source.impairments:
            return []
        estimates = divergence_on(source, self.trial.plan.alphas).limit_estimates
        return [*(estimate.in_words() for estimate in estimates), *on_the_bias(source.model, estimates)]

    def aligned_guarantee(self, alpha: float, results: Mapping[str, DetectorAudit]) -> float | None:
        """With impairments the recommended detector has no proof, so this stands beside it."""
        if self._source.theory.guaranteed_detector != "aligned" or not self.reference:
            return None
        audited = [label for label, item in self.trial.plan.selection.detectors.items() if is_named(item, "aligned")]
        beta = results[audited[0]].guarantee if audited else self._source.theory.guarantee(alpha)
        return None if beta == 1 else beta

    def limit(self, point: OperatingPoint) -> BestBeta:
        """Where the model is in doubt, there is a limit only if the recommended detector comes near it."""
        source = self._source
        if source.theory.why_no_limit or not source.validity.in_doubt:
            return self._limit_at(point.alpha_at_the_attack)
        recommended = self.points(point.detector.alpha).get(self.reference or "")
        if hides_the_channel(source) or (recommended is None and not source.validity.fits_model):
            return BestBeta(math.nan)
        limit = self._limit_at(point.alpha_at_the_attack)
        backed = recommended is None or is_near(source, limit.beta, recommended.betas[modelled_worst(recommended)])
        return limit if backed and can_show(source, limit.beta) else BestBeta(math.nan)

    @cached_property
    def merits(self) -> dict[OperatingPoint, Merits]:
        """Another threshold would change the tracking too, so tracked scores have none."""
        return {point: Merits(point.scores) for point in self.trial.operating_points if not point.tracking}

    def _roc(self, point: OperatingPoint, naive: Outcome | None) -> RocCurves:
        """It serves every α at which the detector has the same score, with the attacks of them all."""
        key = point.detector.name, id(point.detector.score)
        if key not in self._rocs:
            alike = [merits for c, merits in self.merits.items() if (c.detector.name, id(c.detector.score)) == key]
            self._rocs[key] = self.merits[point].curves(naive.attack if naive else None, alike, self._limit_curve)
        return self._rocs[key]

    @cached_property
    def _limit_curve(self) -> list[float]:
        """At the α of a ROC: the highest of the curves that set the limit at the guiding α."""
        if self._source.validity.in_doubt or self._source.theory.why_no_limit:
            return []
        guides = set(guiding_alphas(self.trial.plan.alphas).values())
        curves = [self._source.theory.limit_around(guide, ROC_ALPHAS) for guide in guides]
        return [max(limit.beta for limit in limits) for limits in zip(*curves, strict=True)]

    def _of_detector(self, point: OperatingPoint) -> DetectorAudit:
        report_progress(f"Working out the results of {point.detector.name}")
        source = self._source
        audited = point.detector.name in self.audited
        guarantee = unless_refuted(guarantee_on(source, point.detector), point)
        several = SeveralTries(self.trial, point, self.tries).rates() if audited and self.tries > 1 else {}
        if jammed := after_jamming(self.trial, point):
            several[JAMMING] = jammed
        forgery = forgery_of(self.trial, point) if audited else None
        quiet = None
        if is_loud(forgery, point) and self._thorough:
            label, beta = worst_at_alices_power(self.trial, point)
            quiet = Outcome(attack=label, beta=beta.value, beta_interval=beta.interval)
        result = DetectorAudit(
            own_threshold=point.detector.is_own,
            forgery=forgery,
            at_alices_power=quiet,
            threshold=point.detector.threshold,
            alpha=point.alpha.value,
            alpha_interval=point.alpha.interval,
            attacks={label: self._outcome(point, label) for label in point.betas},
            sequences={
                name: Outcome(attack=name, beta=b.value, beta_interval=b.interval) for name, b in several.items()
            },
            guarantee=guarantee.beta,
            why_no_guarantee=guarantee.reason,
            beta_by_packet_age=beta_by_packet_age(source, point) if audited else (),
            survey=survey_details(source, point) if audited else None,
            tracking=tracking_details(self.trial, point),
            enrolment=self._enrolment_details.get(point),
            limit=self.limit(point).beta,
            frames=point.frames,
            protocol=str(source.protocol),
        )
        if point in self.merits:
            result = result.model_copy(update={"roc": self._roc(point, result.naive)})
        return holding(result, point.scores)

    @cached_property
    def _enrolment_details(self) -> dict[OperatingPoint, EnrolmentDetails]:
        points = [point for point in self.merits if point.detector.name in self.audited]
        return enrolment_details(self.trial, points) if self._thorough else {}

    def _outcome(self, point: OperatingPoint, label: str) -> Outcome:
        beta = point.betas[label]
        eve = point.senders[label]
        item = self.trial.attacks_on(point.detector)[label]
        # With impairments each curve is sampled, so of the built-in attacks only two have one.
        spared = self._source.impairments and isinstance(item, str) and item not in ("optimal", "maximin")
        curve = None if self._source.validity.in_doubt or spared else self.trial.exact_curve(point, label)
        outcome = Outcome(
            attack=label,
            beta=beta.value,
            beta_interval=beta.interval,
            method=beta.method,
            effective_samples=beta.effective_samples,
            beta_exact=curve.beta if curve else None,
            knows=ATTACKS[item].knows(self._source.eve.places) if isinstance(item, str) else "z",
            **(self.merits[point].of(label) if point in self.merits else {}),
        )
        labelled = ATTACKS[item].recorded if isinstance(item, str) else isinstance(item, Forger) and item.labelled
        return holding(outcome, Forger(label, eve, self._source, labelled))

    def _on_a_detector(self, point: OperatingPoint, result: DetectorAudit) -> Iterator[Finding]:
        name = point.detector.name
        for finding in self.trial.findings([point]):
            if not (result.proved and finding.code == codes.UNSAMPLED_ATTACK.name):  # a guarantee covers those too
                yield finding
        if name not in self.audited:
            return
        yield from on_the_curves(name, result, self._source)
        yield from on_the_power(point, self.trial, result.forgery)
        if isinstance(point.detector.score, Tracker):
            yield from on_a_tracker(point.detector.score)
        tried = built_in(self.trial.attacks_on(point.detector))
        if any(name not in tried for name in self.trial.worth_trying(point.detector)):
            yield codes.SOME_ATTACKS(
                f"Only some attacks were tried: {in_words(point.betas)}. Others may pass far more often. For all of "
                "them, leave out attacks, or add worst to them."
            )
        if self.tries > 1:
            yield codes.METHOD(f"The {self.tries} tries on {name!r} build on the {point.worst} attack.")


def _rivals(own: DetectorAudit, first: DetectorAudit) -> list[tuple[str, str]]:
    """The attacks on two detectors that are to be compared: the naive one on each, and the worst on each."""
    impostor = common_impostor([first, own])
    pairs = [(own.attacks.get(impostor), first.attacks.get(impostor)), (own.worst, first.worst)]
    return list(dict.fromkeys((one.attack, other.attack) for one, other in pairs if one and other))
