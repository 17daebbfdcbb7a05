"""The steps of an audit: prepare, calibrate, attack, count and judge."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.definition import BuiltinAttack
from phylink.attacks.user_attacks import checked_attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.chosen import ChosenDetector
from phylink.detectors.definition import Score
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.user_scores import fitted_score
from phylink.errors import PhylinkError
from phylink.progress import report_progress, tracked
from phylink.sources.source import ModelDoubt, Source
from phylink.sources.survey import HeldOutSurvey
from phylink.studies.audit import detector_checks
from phylink.studies.audit.result import Audit, DetectorAudit, Outcome, strength
from phylink.studies.audit.survey_details import survey_details
from phylink.studies.divergence import SamplingError, sampling_error
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.rates import clopper_pearson
from phylink.theory.seeds import derive
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.guarantees import guarantee_on
from phylink.trial.independence import independence_on
from phylink.trial.limits import Limit, limits_on
from phylink.trial.measuring import Measured, measure
from phylink.trial.senders import Alice, Eve
from phylink.trial.several_tries import measure_tries
from phylink.trial.thresholds import thresholds_on


class Auditor:
    """One audit on one source. `strategies` holds names of built-in attacks, or the user's own."""

    def __init__(self, source: Source, alpha: float, frames: int, tries: int, strategies: Mapping[str, Any]) -> None:
        self._source, self._alpha, self._tries, validity = source, alpha, tries, source.validity
        self._frames = source.frames_for("test", frames)
        # A search learns no more by scoring a few recorded rows again and again.
        self._builder, self._planner = DetectorBuilder(source), AttackPlanner(source, min(frames, 10 * self._frames))
        # 10,000 false alarms fix α to 1%. They are cheap on a Gaussian model, and less so on a link.
        cheap = validity.frames_follow_model and not source.distortions
        wanted = max(frames, min(1e4 / alpha, 1e6 if cheap else 2 * frames), 20 / alpha)
        self._calibration = source.frames_for("calibration", math.ceil(wanted))
        if alpha * (self._calibration + 1) < 1:
            raise PhylinkError(
                f"{self._calibration} calibration rows cannot set a threshold for alpha = {alpha:g}; record more, or "
                "choose a larger alpha"
            )
        self._keep = source.units("test", self._frames) is not None
        self._strategies = {
            name: item if isinstance(item, str) else checked_attack(name, item, source.model)
            for name, item in strategies.items()
        }
        self._sender = cache(lambda name, attack: Eve(attack, derive(source.seed, "attack", name), self._builtin(name)))
        self._limit = cache(lambda attack, informed: limits_on(source, attack, informed, [alpha])[0])
        self._limits: dict[str, Limit] = {}
        """The highest limit of each attack."""
        self._notes, self._warnings = list(validity.notes), list(validity.warnings)
        if alpha < source.smallest_alpha:
            self._warnings.append(
                f"The threshold rests on {1 / source.smallest_alpha:.0f} recordings, which are too few for α = "
                f"{alpha:g}. Go by the measured α, or choose a larger one."
            )

    def _score(self, name: str, detector: Any) -> Score:
        if isinstance(detector, str):
            score = self._builder.score(detector, self._alpha)
            if isinstance(score, ChosenDetector):
                self._notes.append(f"Here the recommended detector is {score.description}. Training rows chose it.")
            return score
        score = (
            detector
            if isinstance(detector, QuadraticDetector)
            else fitted_score(name, detector, self._source.fit_frames)
        )
        self._warnings += detector_checks.check_score(name, score, self._source)
        return score

    def audit(self, detectors: Mapping[str, Any]) -> Audit:
        source, model, alpha = self._source, self._source.model, self._alpha
        _ = model.optimal  # refuses an infinite D*
        scores = [(name, self._score(name, detector)) for name, detector in detectors.items()]
        compared = any(
            item in ("maximin", "other-place") for item in self._strategies.values() if isinstance(item, str)
        )
        reference = self._score("recommended", "recommended") if compared else None
        if reference and all(score is not reference for _, score in scores):
            scores.append(("recommended", reference))
        thresholds = thresholds_on(source, self._calibration, [(s, alpha) for _, s in scores])
        cov = (source.search_model if source.doubt else model).cov
        calibrated = [
            CalibratedDetector(name, s, alpha, t, cov, source.seed)
            for (name, s), t in zip(scores, thresholds, strict=True)
        ]

        alice = Alice()
        counts = [self._counts(detector, alice) for detector in calibrated]
        batches = tracked("Test frames", source.batches("test", self._frames), self._frames)
        count(batches, [counter for genuine, forged in counts for counter in (genuine, *forged.values())])
        results = [
            self._judge(d, *t, audited=i < len(detectors))
            for i, (d, t) in enumerate(zip(calibrated, counts, strict=True))
        ]

        limits = {"optimal": self._limit(model.optimal, False), **self._limits}
        limit_attack = max(limits, key=lambda name: limits[name].beta * (1 + 1e-6 * (name == "maximin")))
        limit = limits[limit_attack]
        recommended = next((r for d, r in zip(calibrated, results, strict=True) if d.score is reference), None)
        if source.doubt and not _backed(limit.beta, source.doubt, recommended):
            limit = Limit(math.nan)
        error = SamplingError({}) if source.validity.why_no_guarantee else sampling_error(model, (alpha,))
        return Audit(
            source=source.title,
            scenario=source.scenario,
            seed=source.seed,
            n=model.cov.n,
            m=model.cov.m,
            theory=source.validity.theory,
            divergence=source.plain_model.solution.divergence if source.plain_model else math.nan,
            alpha_target=alpha,
            frames=self._frames,
            calibration_frames=self._calibration,
            tries=self._tries,
            detectors=dict(zip(detectors, results, strict=False)),
            limit=limit.beta,
            limit_interval=limit.interval,
            limit_coherent=limit.coherent,
            limit_attack=limit_attack,
            recommended=recommended,
            guarantee_status=source.guarantee_status,
            notes=tuple(dict.fromkeys([*self._notes, *error.notes])),
            caveats=source.validity.caveats,
            warnings=tuple(dict.fromkeys([*self._warnings, *error.warnings])),
        )

    def _counts(self, detector: CalibratedDetector, alice: Alice) -> tuple[AcceptanceCount, dict[str, AcceptanceCount]]:
        forged: dict[str, AcceptanceCount] = {}
        # An attack that fell back on an earlier one is counted once, so that it cannot win by chance.
        counters: dict[int, AcceptanceCount] = {}
        for name, item in self._strategies.items():
            attack = self._planner.attack(item, detector) if isinstance(item, str) else item
            sender = self._sender(name, attack)
            counter = AcceptanceCount(sender, detector.score, detector.thresholds, self._keep)
            forged[name] = counters.setdefault(id(attack), counter)
        just_below = np.nextafter(detector.threshold, -np.inf)
        return AcceptanceCount(alice, detector.score, np.array([just_below, detector.threshold]), self._keep), forged

    def _judge(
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
            outcome = outcomes[twin] if twin else self._outcome(name, detector, eve, forged[name], negligible)
            outcomes[name] = outcome.model_copy(update={"attack": name, "knows": self._knows(name)})
        frames, share = genuine.frames, independence_on(self._source, "test", genuine.passes)
        alarms, ties = frames - genuine.accepted[1], genuine.accepted[1] - genuine.accepted[0]
        guarantee, reason = detector_checks.unless_refuted(guarantee_on(self._source, detector), outcomes.values())
        result = DetectorAudit(
            threshold=detector.threshold,
            alpha=alarms / frames,
            alpha_interval=clopper_pearson(alarms * share, frames * share),
            attacks=outcomes,
            sequences=self._several_tries(detector, senders, outcomes) if audited and self._tries > 1 else {},
            guarantee=guarantee,
            why_no_guarantee=reason,
            survey=survey_details(source, detector) if audited and isinstance(source, HeldOutSurvey) else None,
        )
        if audited:
            self._warnings += detector_checks.check_rates(detector, result, ties > max(0.1 * self._alpha * frames, 2))
            if self._source.eve.hits_target:
                self._warnings += detector_checks.check_against_curves(
                    detector.name, result, bool(self._source.distortions)
                )
            self._notes += detector_checks.notes_on_rare_misses(detector, result)
            worst = senders[result.worst.attack]
            self._notes += detector_checks.note_on_power(detector.name, result.worst, worst, self._source)
        return result

    def _builtin(self, name: str) -> BuiltinAttack | None:
        item = self._strategies[name]
        return ATTACKS[item] if isinstance(item, str) else None

    def _knows(self, name: str) -> str:
        return builtin.knows if (builtin := self._builtin(name)) else "z"

    def _outcome(
        self, name: str, detector: CalibratedDetector, eve: Eve, passed: AcceptanceCount, negligible: float
    ) -> Outcome:
        source, attack = self._source, eve.attack
        measured = measure(source, detector, attack, passed.accepted, passed.frames, name, negligible, passed.passes)
        limit = self._limit(attack, eve.informed) if isinstance(attack, GaussianAttack) and not source.doubt else None
        if limit:
            self._limits[name] = max(limit, self._limits.get(name, limit), key=lambda found: found.beta)
        return Outcome(
            attack=name,
            beta=measured.beta,
            beta_interval=measured.interval,
            method=measured.method,
            effective_samples=measured.effective_samples,
            beta_exact=limit and limit.beta,
        )

    def _several_tries(
        self, detector: CalibratedDetector, senders: Mapping[str, Eve], outcomes: Mapping[str, Outcome]
    ) -> dict[str, Outcome]:
        ranked = sorted(outcomes.values(), key=strength, reverse=True)
        worst, aiming = ranked[0], [senders[o.attack] for o in ranked if senders[o.attack].attack is not None]
        eve = aiming[0] if aiming else Eve(self._source.model.optimal, 0)
        once, plain = Measured(worst.beta, worst.beta_interval), senders[worst.attack].attack is None
        measured = measure_tries(self._source, detector, eve, once, self._tries, self._frames, plain)
        self._notes.append(f"The {self._tries} tries on {detector.name!r} build on the {worst.attack} attack.")
        return {name: Outcome(attack=name, beta=m.beta, beta_interval=m.interval) for name, m in measured.items()}


def _backed(limit: float, doubt: ModelDoubt, recommended: DetectorAudit | None) -> bool:
    """Whether the frames back a predicted limit: the recommended detector must come near it."""
    if recommended is None:
        return doubt.can_see(limit) and not doubt.broken
    worst = recommended.worst_stranger or recommended.worst
    return doubt.can_see(limit) and doubt.agrees(limit, worst.beta, worst.beta_interval)
