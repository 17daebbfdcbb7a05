"""The steps of an audit: prepare, calibrate, attack, count and judge."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from phylink.attacks.simple import GuardedAttack
from phylink.detectors.protocol import Score, prepare
from phylink.detectors.quadratic import QuadraticDetector
from phylink.errors import PhylinkError
from phylink.experiment import sanity
from phylink.experiment.attempts import sequences
from phylink.experiment.audit_result import Audit, DetectorAudit, Outcome
from phylink.experiment.counting import Alice, Forger, Tally, calibrate, count
from phylink.experiment.measuring import Defence, measure
from phylink.experiment.planner import Planner
from phylink.experiment.progress import report, tracked
from phylink.experiment.testbed import Testbed
from phylink.theory.gaussian_attack import GaussianAttack, forged_given_x
from phylink.theory.intervals import clopper_pearson
from phylink.theory.region import error_region
from phylink.theory.seeds import derive


class Auditor:
    """One audit on one testbed. `strategies` holds names of built-in attacks, or the user's own."""

    def __init__(self, testbed: Testbed, alpha: float, frames: int, tries: int, strategies: Mapping[str, Any]) -> None:
        self._testbed, self._alpha, self._tries, self._planner = testbed, alpha, tries, Planner(testbed)
        self._frames = min(frames, testbed.rows.get("test", frames))
        # 10,000 false alarms fix α to 1%. They are cheap on a Gaussian model, and less so on a link.
        wanted = max(frames, min(1e4 / alpha, 1e6 if testbed.gaussian else 2 * frames), 20 / alpha)
        self._calibration = testbed.rows.get("calibration", math.ceil(wanted))
        if alpha * (self._calibration + 1) < 1:
            raise PhylinkError(
                f"{self._calibration} calibration rows cannot set a threshold for alpha = {alpha:g}; that takes "
                f"a file of at least {math.ceil(4 / alpha)} frames, or a larger alpha"
            )
        self._strategies = {name: self._checked(name, item) for name, item in strategies.items()}
        self._forger = cache(lambda name, attack: Forger(attack, derive(testbed.seed, "attack", name)))
        self._exact = cache(lambda attack: float(error_region(testbed.cov, attack).exact(alpha)))
        self._notes, self._warnings = list(testbed.notes), list(testbed.warnings)

    def _checked(self, name: str, item: Any) -> Any:
        if not isinstance(item, GaussianAttack):
            return item if isinstance(item, str) else GuardedAttack(name, item, self._testbed.cov.n)
        forged_given_x(self._testbed.cov, item)
        floor = self._testbed.floor
        own = item.noise_covariance - (0 if item.noise_floor is None else item.noise_floor)
        return GaussianAttack(item.gain, own if floor is None else own + floor, floor)

    def _score(self, name: str, detector: Any) -> Score:
        if isinstance(detector, str):
            return self._planner.detector(detector, self._alpha)
        score = (
            detector if isinstance(detector, QuadraticDetector) else prepare(name, detector, self._testbed.fit_frames)
        )
        self._warnings += sanity.before(name, score, self._planner)
        return score

    def audit(self, detectors: Mapping[str, Any], title: str) -> Audit:
        testbed, planner, alpha = self._testbed, self._planner, self._alpha
        divergence = planner.optimal.divergence
        scores = [(name, self._score(name, detector)) for name, detector in detectors.items()]
        reference = planner.detector("recommended", alpha) if "maximin" in self._strategies.values() else None
        if reference and all(score is not reference for _, score in scores):
            scores.append(("recommended", reference))
        batches = tracked("Calibration frames", testbed.batches("calibration", self._calibration), self._calibration)
        thresholds = calibrate(batches, self._calibration, [(s, alpha) for _, s in scores], testbed.independence)
        defences = [Defence(testbed, name, s, alpha, t) for (name, s), t in zip(scores, thresholds, strict=True)]

        alice = Alice()
        tallies = [self._tallies(defence, alice) for defence in defences]
        batches = tracked("Test frames", testbed.batches("test", self._frames), self._frames)
        count(batches, [tally for genuine, forged in tallies for tally in (genuine, *forged.values())])
        results = [
            self._judge(d, *t, audited=i < len(detectors))
            for i, (d, t) in enumerate(zip(defences, tallies, strict=True))
        ]

        limits = [(self._exact(planner.optimal), "optimal")]
        limits += [(o.beta_exact, o.attack) for result in results for o in result.attacks.values() if o.beta_exact]
        limit, limit_attack = max(limits, key=lambda pair: pair[0] * (1 + 1e-6 * (pair[1] == "maximin")))
        return Audit(
            source=title,
            scenario=testbed.scenario,
            seed=testbed.seed,
            n=testbed.cov.n,
            m=testbed.cov.m,
            theory=testbed.theory,
            divergence=divergence,
            alpha_target=alpha,
            frames=self._frames,
            calibration_frames=self._calibration,
            tries=self._tries,
            detectors=dict(zip(detectors, results, strict=False)),
            limit=limit,
            limit_attack=limit_attack,
            recommended=next((r for d, r in zip(defences, results, strict=True) if d.score is reference), None),
            notes=tuple(self._notes),
            warnings=tuple(dict.fromkeys(self._warnings)),
        )

    def _tallies(self, defence: Defence, alice: Alice) -> tuple[Tally, dict[str, Tally]]:
        forged = {}
        for name, item in self._strategies.items():
            attack = self._planner.attack(item, defence) if isinstance(item, str) else item
            forged[name] = Tally(self._forger(name, attack), defence.score, defence.thresholds)
        just_below = np.nextafter(defence.threshold, -np.inf)
        return Tally(alice, defence.score, np.array([just_below, defence.threshold])), forged

    def _judge(self, defence: Defence, genuine: Tally, forged: Mapping[str, Tally], audited: bool) -> DetectorAudit:
        report(f"Measuring rare misses of {defence.name}")
        outcomes, linear = {}, {}
        for name, tally in forged.items():
            assert isinstance(tally.sender, Forger)
            attack = tally.sender.attack
            if isinstance(attack, GaussianAttack):
                linear[name] = attack
            beta, interval, method, samples = measure(defence, attack, tally.accepted, tally.frames, name)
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
            tried = sequences(defence, linear.get(base, self._planner.optimal), self._tries, self._frames)
            self._notes.append(f"The {self._tries} tries on {defence.name!r} build on the {base} attack.")
        frames, share = genuine.frames, self._testbed.independence
        alarms, ties = frames - genuine.accepted[1], genuine.accepted[1] - genuine.accepted[0]
        result = DetectorAudit(
            threshold=defence.threshold,
            alpha=alarms / frames,
            alpha_interval=clopper_pearson(alarms * share, frames * share),
            attacks=outcomes,
            sequences=tried,
        )
        if audited:
            self._warnings += sanity.after(defence, result, ties > max(0.1 * self._alpha * frames, 2))
            if result.worst.method == "importance" and not defence.stand_in.exact:
                self._notes.append(
                    f"Importance sampling for {defence.name!r} was guided by a fitted stand-in. If the detector also "
                    "accepts frames far from those that the stand-in does, its β is higher than shown."
                )
            if "best-reply" in linear:
                self._notes += sanity.flooding(defence.name, linear["best-reply"], self._planner)
        return result
