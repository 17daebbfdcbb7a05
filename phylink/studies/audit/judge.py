"""From the counts at one α to the result of an audit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.calibrated import CalibratedDetector
from phylink.findings import codes
from phylink.progress import report_progress
from phylink.sources.source import Source
from phylink.sources.survey import HeldOutSurvey
from phylink.studies.answers import on_eves_antennas
from phylink.studies.audit import detector_checks
from phylink.studies.audit.outcomes import DetectorAudit, Outcome, strength, with_forger
from phylink.studies.audit.result import Audit
from phylink.studies.audit.survey_details import survey_details
from phylink.studies.backing import can_show, is_near
from phylink.studies.divergence import plain_model
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.rates import clopper_pearson
from phylink.trial.counting import AcceptanceCount
from phylink.trial.forger import Forger
from phylink.trial.guarantees import guarantee_on
from phylink.trial.independence import independence_on
from phylink.trial.limits import BestBeta, limit_on, limiting_attack
from phylink.trial.lineup import Lineup
from phylink.trial.measuring import Measured, measure, on_unsampled
from phylink.trial.senders import Eve
from phylink.trial.several_tries import measure_tries

_SAMPLED_FOR_COMPARISON = 40_000
"""Tilted frames for each attack on the recommended detector, where it only stands beside the user's: about ±2%."""


class Contest(NamedTuple):
    """One detector at one α, with the counts of Alice's frames and of each attack's."""

    detector: CalibratedDetector
    genuine: AcceptanceCount
    forged: Mapping[str, AcceptanceCount]


class Judge:
    """Measures what is too rare to count, proves what it can, and collects what there is to say."""

    def __init__(
        self,
        source: Source,
        alpha: float,
        tries: int,
        lineup: Lineup,
        limits: Callable[[Any, bool], Mapping[float, BestBeta]],
    ) -> None:
        self._source, self._alpha, self._tries, self._lineup, validity = source, alpha, tries, lineup, source.validity
        self._limits_of = limits
        self.findings = [*validity.findings, *on_eves_antennas(source, alpha)]
        if alpha < source.smallest_alpha:
            self.findings.append(
                codes.FEW_RECORDINGS(
                    f"The threshold rests on {1 / source.smallest_alpha:.0f} recordings, which are too few for α = "
                    f"{alpha:g}. Go by the measured α, or choose a larger one."
                )
            )

    def result(self, contests: Sequence[Contest], reference: int | None, calibration_frames: int) -> Audit:
        """The audited detectors come first. `reference` is the index of the recommended one."""
        source, labels = self._source, self._lineup.detectors
        results = [self._of_detector(*contest, audited=index < len(labels)) for index, contest in enumerate(contests)]
        limit, recommended = limit_on(source, self._alpha), None if reference is None else results[reference]
        if source.validity.in_doubt and not _backed(limit.beta, source, recommended):
            limit = BestBeta(math.nan)
        return Audit(
            source=source.title,
            scenario=source.scenario,
            channel=source.channel,
            seed=source.seed,
            n=source.model.cov.n,
            m=source.model.cov.m,
            theory=source.validity.theory,
            divergence=plain.solution.divergence if (plain := plain_model(source)) else math.nan,
            alpha_target=self._alpha,
            frames=contests[0].genuine.frames,
            calibration_frames=calibration_frames,
            tries=self._tries,
            detectors=dict(zip(labels, results, strict=False)),
            limit=limit.beta,
            limit_interval=limit.interval,
            limit_coherent=limit.coherent,
            limit_attack=limiting_attack(source),
            recommended=recommended,
            guarantee_status=source.validity.guarantee,
            findings=tuple(self.findings),
        )

    def _of_detector(
        self,
        detector: CalibratedDetector,
        genuine: AcceptanceCount,
        forged: Mapping[str, AcceptanceCount],
        audited: bool,
    ) -> DetectorAudit:
        report_progress(f"Measuring rare misses of {detector.name}")
        source = self._source
        senders = {name: counter.sender for name, counter in forged.items() if isinstance(counter.sender, Eve)}
        outcomes: dict[str, Outcome] = {}
        for name, eve in senders.items():
            twin = next((other for other in outcomes if forged[other] is forged[name]), None)
            negligible = max((outcome.beta for outcome in outcomes.values()), default=0.0) / 10
            outcome = outcomes[twin] if twin else self._outcome(name, detector, eve, forged[name], negligible, audited)
            knows = ATTACKS[item].knows if isinstance(item := self._lineup.attacks[name], str) else "z"
            outcome = outcome.model_copy(update={"attack": name, "knows": knows})
            outcomes[name] = with_forger(outcome, Forger(name, eve, source))
        frames, share = genuine.frames, independence_on(source, "test", genuine.passes)
        alarms, ties = frames - genuine.accepted[1], genuine.accepted[1] - genuine.accepted[0]
        guarantee, reason = detector_checks.unless_refuted(guarantee_on(source, detector), outcomes.values())
        result = DetectorAudit(
            threshold=detector.threshold,
            alpha=alarms / frames,
            alpha_interval=clopper_pearson(alarms * share, frames * share),
            attacks=outcomes,
            sequences=self._several_tries(detector, senders, outcomes, frames) if audited and self._tries > 1 else {},
            guarantee=guarantee,
            why_no_guarantee=reason,
            survey=survey_details(source, detector) if audited and isinstance(source, HeldOutSurvey) else None,
        )
        if audited:
            self.findings += detector_checks.check_rates(detector, result, ties > max(0.1 * self._alpha * frames, 2))
            if source.eve.hits_target:
                self.findings += detector_checks.check_against_curves(detector.name, result, bool(source.distortions))
            self.findings += detector_checks.notes_on_rare_misses(detector, result)
            if not result.proved:
                found = {name: Measured(o.beta, o.beta_interval, o.method) for name, o in outcomes.items()}
                self.findings += on_unsampled(detector.name, found)
            self.findings += detector_checks.note_on_power(
                detector.name, result.worst, senders[result.worst.attack], source
            )
        return result

    def _outcome(
        self,
        name: str,
        detector: CalibratedDetector,
        eve: Eve,
        passed: AcceptanceCount,
        negligible: float,
        audited: bool,
    ) -> Outcome:
        source, attack = self._source, eve.attack
        sampled = passed.frames if audited else min(passed.frames, _SAMPLED_FOR_COMPARISON)
        measured = measure(
            source, detector, attack, passed.accepted, passed.frames, name, negligible, passed.passes, sampled
        )
        has_curve = isinstance(attack, GaussianAttack) and not source.validity.in_doubt
        limit = self._limits_of(attack, eve.informed)[self._alpha] if has_curve else None
        return Outcome(
            attack=name,
            beta=measured.beta,
            beta_interval=measured.interval,
            method=measured.method,
            effective_samples=measured.effective_samples,
            beta_exact=limit and limit.beta,
        )

    def _several_tries(
        self, detector: CalibratedDetector, senders: Mapping[str, Eve], outcomes: Mapping[str, Outcome], frames: int
    ) -> dict[str, Outcome]:
        ranked = sorted(outcomes.values(), key=strength, reverse=True)
        worst, aiming = ranked[0], [senders[o.attack] for o in ranked if senders[o.attack].attack is not None]
        eve = aiming[0] if aiming else Eve(self._source.model.optimal, 0)
        once, plain = Measured(worst.beta, worst.beta_interval), senders[worst.attack].attack is None
        measured = measure_tries(self._source, detector, eve, once, self._tries, frames, plain)
        self.findings.append(
            codes.METHOD(f"The {self._tries} tries on {detector.name!r} build on the {worst.attack} attack.")
        )
        return {name: Outcome(attack=name, beta=m.beta, beta_interval=m.interval) for name, m in measured.items()}


def _backed(limit: float, source: Source, recommended: DetectorAudit | None) -> bool:
    """Whether the frames back a predicted limit: the recommended detector must come near it."""
    if recommended is None:
        return can_show(source, limit) and source.validity.fits_model
    worst = recommended.worst_stranger or recommended.worst
    return can_show(source, limit) and is_near(source, limit, worst.beta, worst.beta_interval)
