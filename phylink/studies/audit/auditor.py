"""The steps of an audit: prepare, calibrate, attack, count and judge."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from phylink.attacks.user_attacks import checked_attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.definition import Score
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.user_scores import fitted_score
from phylink.errors import PhylinkError
from phylink.progress import report_progress, tracked
from phylink.sources.source import Source
from phylink.studies.audit import detector_checks
from phylink.studies.audit.result import Audit, DetectorAudit, Outcome
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.rates import clopper_pearson
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.measuring import measure
from phylink.trial.senders import Alice, Eve
from phylink.trial.several_tries import measure_tries
from phylink.trial.thresholds import calibrate


class Auditor:
    """One audit on one source. `strategies` holds names of built-in attacks, or the user's own."""

    def __init__(self, source: Source, alpha: float, frames: int, tries: int, strategies: Mapping[str, Any]) -> None:
        self._source, self._alpha, self._tries, validity = source, alpha, tries, source.validity
        self._builder, self._planner = DetectorBuilder(source), AttackPlanner(source)
        self._frames = source.frames_for("test", frames)
        # 10,000 false alarms fix α to 1%. They are cheap on a Gaussian model, and less so on a link.
        wanted = max(frames, min(1e4 / alpha, 1e6 if validity.frames_follow_model else 2 * frames), 20 / alpha)
        self._calibration = source.frames_for("calibration", math.ceil(wanted))
        if alpha * (self._calibration + 1) < 1:
            raise PhylinkError(
                f"{self._calibration} calibration rows cannot set a threshold for alpha = {alpha:g}; that takes "
                f"a file of at least {math.ceil(4 / alpha)} frames, or a larger alpha"
            )
        self._strategies = {
            name: item if isinstance(item, str) else checked_attack(name, item, source.model)
            for name, item in strategies.items()
        }
        self._sender = cache(lambda name, attack: Eve(attack, derive(source.seed, "attack", name)))
        self._exact = cache(lambda attack: float(error_region(source.model.cov, attack).exact(alpha)))
        self._notes, self._warnings = list(validity.notes), list(validity.warnings)

    def _score(self, name: str, detector: Any) -> Score:
        if isinstance(detector, str):
            return self._builder.score(detector, self._alpha)
        score = (
            detector
            if isinstance(detector, QuadraticDetector)
            else fitted_score(name, detector, self._source.fit_frames)
        )
        self._warnings += detector_checks.check_score(name, score, self._source)
        return score

    def audit(self, detectors: Mapping[str, Any]) -> Audit:
        source, model, alpha = self._source, self._source.model, self._alpha
        divergence = model.optimal.divergence
        scores = [(name, self._score(name, detector)) for name, detector in detectors.items()]
        reference = self._builder.score("recommended", alpha) if "maximin" in self._strategies.values() else None
        if reference and all(score is not reference for _, score in scores):
            scores.append(("recommended", reference))
        batches = tracked("Calibration frames", source.batches("calibration", self._calibration), self._calibration)
        thresholds = calibrate(batches, self._calibration, [(s, alpha) for _, s in scores], source.independence)
        calibrated = [
            CalibratedDetector(name, s, alpha, t, model.cov, source.seed)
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

        limits = [(self._exact(model.optimal), "optimal")]
        limits += [(o.beta_exact, o.attack) for result in results for o in result.attacks.values() if o.beta_exact]
        limit, limit_attack = max(limits, key=lambda pair: pair[0] * (1 + 1e-6 * (pair[1] == "maximin")))
        return Audit(
            source=source.title,
            scenario=source.scenario,
            seed=source.seed,
            n=model.cov.n,
            m=model.cov.m,
            theory=source.validity.theory,
            divergence=divergence,
            alpha_target=alpha,
            frames=self._frames,
            calibration_frames=self._calibration,
            tries=self._tries,
            detectors=dict(zip(detectors, results, strict=False)),
            limit=limit,
            limit_attack=limit_attack,
            recommended=next((r for d, r in zip(calibrated, results, strict=True) if d.score is reference), None),
            notes=tuple(self._notes),
            warnings=tuple(dict.fromkeys(self._warnings)),
        )

    def _counts(self, detector: CalibratedDetector, alice: Alice) -> tuple[AcceptanceCount, dict[str, AcceptanceCount]]:
        forged = {}
        for name, item in self._strategies.items():
            attack = self._planner.attack(item, detector) if isinstance(item, str) else item
            forged[name] = AcceptanceCount(self._sender(name, attack), detector.score, detector.thresholds)
        just_below = np.nextafter(detector.threshold, -np.inf)
        return AcceptanceCount(alice, detector.score, np.array([just_below, detector.threshold])), forged

    def _judge(
        self,
        detector: CalibratedDetector,
        genuine: AcceptanceCount,
        forged: Mapping[str, AcceptanceCount],
        audited: bool,
    ) -> DetectorAudit:
        report_progress(f"Measuring rare misses of {detector.name}")
        outcomes, linear = {}, {}
        for name, counter in forged.items():
            assert isinstance(counter.sender, Eve)
            attack = counter.sender.attack
            if isinstance(attack, GaussianAttack):
                linear[name] = attack
            beta, interval, method, samples = measure(
                self._source, detector, attack, counter.accepted, counter.frames, name
            )
            outcomes[name] = Outcome(
                attack=name,
                beta=beta,
                beta_interval=interval,
                method=method,
                effective_samples=samples,
                beta_exact=self._exact(attack) if name in linear else None,
            )
        tried = {}
        if audited and self._tries > 1:
            base = max(linear, key=lambda name: outcomes[name].beta, default="optimal")
            attack = linear.get(base, self._source.model.optimal)
            measured = measure_tries(self._source, detector, attack, self._tries, self._frames)
            tried = {name: Outcome(attack=name, beta=m.beta, beta_interval=m.interval) for name, m in measured.items()}
            self._notes.append(f"The {self._tries} tries on {detector.name!r} build on the {base} attack.")
        frames, share = genuine.frames, self._source.independence
        alarms, ties = frames - genuine.accepted[1], genuine.accepted[1] - genuine.accepted[0]
        result = DetectorAudit(
            threshold=detector.threshold,
            alpha=alarms / frames,
            alpha_interval=clopper_pearson(alarms * share, frames * share),
            attacks=outcomes,
            sequences=tried,
        )
        if audited:
            self._warnings += detector_checks.check_rates(detector, result, ties > max(0.1 * self._alpha * frames, 2))
            if result.worst.method == "importance" and not detector.stand_in.exact:
                self._notes.append(
                    f"Importance sampling for {detector.name!r} was guided by a fitted stand-in. If the detector also "
                    "accepts frames far from those that the stand-in does, its β is higher than shown."
                )
            if "best-reply" in linear:
                self._notes += detector_checks.note_on_power(
                    detector.name, linear["best-reply"], self._source.model.cov
                )
        return result
