"""An audit as a view of a trial."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import cast

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.calibrated import guiding_alphas
from phylink.detectors.tracking import TrackedScore
from phylink.findings import codes
from phylink.findings.finding import Finding, as_texts
from phylink.progress import report_progress
from phylink.sources.enrolled_link import EnrolledLink
from phylink.sources.survey import HeldOutSurvey
from phylink.studies.answers import on_eves_antennas
from phylink.studies.audit.detector_checks import on_a_tracker, on_the_curves, on_the_power
from phylink.studies.audit.enrolment_details import EnrolmentDetails, enrolment_details
from phylink.studies.audit.merits import ROC_ALPHAS, Merits, RocCurves
from phylink.studies.audit.outcomes import JAMMING, DetectorAudit, Outcome, holding
from phylink.studies.audit.packet_age import beta_by_packet_age
from phylink.studies.audit.result import Audit
from phylink.studies.audit.survey_details import survey_details
from phylink.studies.audit.tracking_details import after_jamming, tracking_details
from phylink.studies.divergence import divergence_of, divergence_on, on_the_bias, plain_model
from phylink.studies.model_support import can_show, is_near, modelled_worst
from phylink.studies.source_fields import fields_of
from phylink.trial.forger import Forger
from phylink.trial.guarantees import aligned_guarantee, guarantee_on, unless_refuted
from phylink.trial.limits import BestBeta, limit_around, limit_on, limiting_attack
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.several_tries import SeveralTries
from phylink.trial.trial import Trial


class AuditView:
    """`reference` is the label of the recommended detector in the trial, if the limit is to be tested against it."""

    def __init__(self, trial: Trial, audited: Sequence[str], reference: str | None, tries: int) -> None:
        self._trial = trial
        self._source = trial.source
        self._audited = audited
        self._reference = reference
        self._tries = tries
        self._rocs: dict[tuple[str, int], RocCurves] = {}

    def audit(self) -> Audit:
        """The result for the first α. If there are several, its `curve` holds that of each."""
        alphas = self._trial.plan.alphas
        shared = [*self._source.validity.findings, *self._on_the_covariance()]
        audits = [self._at(alpha, shared) for alpha in alphas]
        if len(audits) == 1:
            return audits[0]
        findings = tuple(dict.fromkeys(finding for audit in audits for finding in audit.findings))
        return audits[0].model_copy(update={**as_texts(findings), "findings": findings, "curve": tuple(audits)})

    def _on_the_covariance(self) -> Iterator[Finding]:
        model = self._source.model
        if not (self._source.validity.why_no_guarantee or self._source.enrolling or self._source.impairments):
            estimates = divergence_of(model, self._trial.plan.alphas).limit_estimates
            yield from (estimate.in_words() for estimate in estimates)
            yield from on_the_bias(model, estimates)

    def _at(self, alpha: float, shared: Sequence[Finding]) -> Audit:
        source = self._source
        points = {each.detector.name: each for each in self._trial.operating_points if each.detector.alpha == alpha}
        results = {label: self._of_detector(point) for label, point in points.items()}
        first = self._audited[0]
        # Another threshold would change the tracking too, so tracked scores give no ROC.
        for label, point in () if source.tracked else points.items():
            rivals = _rivals(results[label], results[first])
            compared = self._merits[point].against(self._merits[points[first]], rivals, alpha)
            update = {"roc": self._roc(point, results[label].naive), "at_equal_alpha": compared}
            results[label] = results[label].model_copy(update=update)
        findings = [*shared, *on_eves_antennas(source, alpha)]
        for label, point in points.items():
            findings += self._findings(point, results[label])
        at_the_attack = max(point.alpha_at_the_attack for point in points.values())
        limit = self._limit(at_the_attack, points[self._reference] if self._reference else None)
        plain = plain_model(source)
        divergence = plain.solution.divergence if plain else divergence_on(source, ()).divergence
        return Audit(
            source=source.origin.title,
            seed=source.seed,
            divergence=divergence,
            alpha_target=alpha,
            frames=self._trial.operating_points[0].frames,
            calibration_frames=self._trial.calibration.frames,
            tries=self._tries,
            placements=source.placements if isinstance(source, EnrolledLink) else None,
            enrolled=source.enrolling is not None,
            detectors={label: results[label] for label in self._audited},
            limit=limit.beta,
            limit_alpha=at_the_attack if source.tracked else None,
            limit_interval=limit.interval,
            limit_coherent=limit.coherent,
            limit_attack=limiting_attack(source),
            recommended=results[self._reference] if self._reference else None,
            aligned_guarantee=self._aligned_guarantee(alpha, results),
            guarantee_status=source.validity.guarantee,
            findings=tuple(findings),
            **fields_of(source),
        )

    def _aligned_guarantee(self, alpha: float, results: Mapping[str, DetectorAudit]) -> float | None:
        """With impairments the recommended detector has no proof, so this stands beside it."""
        if not (self._source.impairments and self._reference):
            return None
        audited = [label for label, item in self._trial.plan.selection.detectors.items() if _is_aligned(item)]
        beta = results[audited[0]].guarantee if audited else aligned_guarantee(self._source, alpha).beta
        return None if beta == 1 else beta

    def _limit(self, alpha: float, recommended: OperatingPoint | None) -> BestBeta:
        """Where the model is in doubt, there is a limit only if the recommended detector comes near it."""
        source = self._source
        if source.enrolling and source.validity.in_doubt:
            return BestBeta(math.nan)
        limit = limit_on(source, alpha)
        if not source.validity.in_doubt:
            return limit
        if recommended is None:
            backed = source.validity.fits_model
        else:
            backed = is_near(source, limit.beta, recommended.betas[modelled_worst(recommended)])
        return limit if backed and can_show(source, limit.beta) else BestBeta(math.nan)

    @cached_property
    def _merits(self) -> dict[OperatingPoint, Merits]:
        return {point: Merits(point.scores) for point in self._trial.operating_points}

    def _roc(self, point: OperatingPoint, naive: Outcome | None) -> RocCurves:
        """It serves every α at which the detector has the same score, with the attacks of them all."""
        key = point.detector.name, id(point.detector.score)
        if key not in self._rocs:
            alike = [merits for c, merits in self._merits.items() if (c.detector.name, id(c.detector.score)) == key]
            self._rocs[key] = self._merits[point].curves(naive.attack if naive else None, alike, self._limit_curve)
        return self._rocs[key]

    @cached_property
    def _limit_curve(self) -> list[float]:
        """At the α of a ROC: the highest of the curves that set the limit at the guiding α."""
        if self._source.validity.in_doubt:
            return []
        guides = set(guiding_alphas(self._trial.plan.alphas).values())
        curves = [limit_around(self._source, guide, ROC_ALPHAS) for guide in guides]
        return [max(limit.beta for limit in limits) for limits in zip(*curves, strict=True)]

    def _of_detector(self, point: OperatingPoint) -> DetectorAudit:
        report_progress(f"Working out the results of {point.detector.name}")
        source = self._source
        audited = point.detector.name in self._audited
        guarantee = unless_refuted(guarantee_on(source, point.detector), point)
        several = SeveralTries(self._trial, point, self._tries).rates() if audited and self._tries > 1 else {}
        if jammed := after_jamming(self._trial, point):
            several[JAMMING] = jammed
        on_a_survey = audited and isinstance(source, HeldOutSurvey) and not source.tracked
        result = DetectorAudit(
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
            survey=survey_details(cast(HeldOutSurvey, source), point.detector) if on_a_survey else None,
            tracking=tracking_details(self._trial, point) if source.tracked else None,
            enrolment=self._enrolment_details.get(point),
        )
        return holding(result, point.scores)

    @cached_property
    def _enrolment_details(self) -> dict[OperatingPoint, EnrolmentDetails]:
        if not isinstance(self._source, EnrolledLink) or self._source.tracked:
            return {}
        return enrolment_details(
            self._source, [c for c in self._trial.operating_points if c.detector.name in self._audited]
        )

    def _outcome(self, point: OperatingPoint, label: str) -> Outcome:
        beta = point.betas[label]
        eve = point.senders[label]
        item = self._trial.plan.selection.attacks[label]
        # With impairments each curve is sampled, so of the built-in attacks only two have one.
        spared = self._source.impairments and isinstance(item, str) and item not in ("optimal", "maximin")
        curve = None if self._source.validity.in_doubt or spared else self._trial.exact_curve(point, label)
        outcome = Outcome(
            attack=label,
            beta=beta.value,
            beta_interval=beta.interval,
            method=beta.method,
            effective_samples=beta.effective_samples,
            beta_exact=curve.beta if curve else None,
            knows=ATTACKS[item].knows if isinstance(item, str) else "z",
            **({} if self._source.tracked else self._merits[point].of(label)),
        )
        if self._source.enrolling:
            return outcome
        labelled = ATTACKS[item].recorded if isinstance(item, str) else isinstance(item, Forger) and item.labelled
        return holding(outcome, Forger(label, eve, self._source, labelled))

    def _findings(self, point: OperatingPoint, result: DetectorAudit) -> Iterator[Finding]:
        name = point.detector.name
        for finding in self._trial.findings([point]):
            if not (result.proved and finding.code == codes.UNSAMPLED_ATTACK.name):  # a guarantee covers those too
                yield finding
        if name not in self._audited:
            return
        yield from on_the_curves(name, result, self._source)
        yield from on_the_power(point, self._trial)
        if isinstance(point.detector.score, TrackedScore):
            yield from on_a_tracker(point.detector.score)
        if self._tries > 1:
            yield codes.METHOD(f"The {self._tries} tries on {name!r} build on the {point.worst} attack.")


def _is_aligned(detector: object) -> bool:
    return isinstance(detector, str) and detector == "aligned"


def _rivals(own: DetectorAudit, first: DetectorAudit) -> list[tuple[str, str]]:
    """The attacks on two detectors that are to be compared: the naive one on each, and the worst on each."""
    pairs = [(own.naive, first.naive), (own.worst, first.worst)]
    return list(dict.fromkeys((one.attack, other.attack) for one, other in pairs if one and other))
