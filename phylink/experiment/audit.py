"""How far a detector is from the limit, and how badly an Eve who knows it can beat it."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Integral
from typing import Any, get_args

import numpy as np

from phylink.attacks.simple import Attack, GuardedAttack
from phylink.detectors.protocol import Score, prepare
from phylink.detectors.quadratic import QuadraticDetector, check_rate
from phylink.errors import PhylinkError, unknown
from phylink.experiment import sanity
from phylink.experiment.attempts import sequences
from phylink.experiment.audit_result import Audit, DetectorAudit, Outcome
from phylink.experiment.counting import Alice, Forger, Tally, calibrate, count
from phylink.experiment.measuring import Defence, measure
from phylink.experiment.planner import LINK_ATTACKS, Planner, check_names
from phylink.experiment.progress import report, tracked
from phylink.experiment.scenario import MAX_FRAMES, AttackName, DetectorName, Scenario
from phylink.experiment.sources import Source, resolve, title_of
from phylink.experiment.stored import announce
from phylink.experiment.testbed import Testbed, model_of, on_data, on_link
from phylink.theory.gaussian_attack import GaussianAttack, forged_given_x
from phylink.theory.intervals import clopper_pearson
from phylink.theory.region import error_region
from phylink.theory.seeds import derive

MIN_ALPHA, MAX_TRIES = 1e-6, 1000
_FRAMES = 100_000


def audit(
    score: Any,
    source: Source,
    *,
    alpha: float = 0.01,
    seed: int | None = None,
    attacks: Sequence[str | Attack] | Mapping[str, str | Attack] | None = None,
    frames: int | None = None,
    tries: int = 1,
) -> Audit:
    """Set a detector's threshold, attack it, and measure α and β on fresh frames.

    Args:
        score: A function `score(x, u)` that returns one real number per row, high for a forgery. Or an
            object or class with `fit(x, y)` and such a call or `score` method; or the name of a
            built-in detector. A list or a dictionary of these compares them.
        source: A `JointCovariance`, a scenario, `ChannelData`, or a file of either. On a scenario
            every attack goes through Eve's transmitter; on recorded frames the test rows are held out.
        alpha: The false alarm rate to set the threshold for, 1e-6 or more.
        seed: By default the scenario's, or 0.
        attacks: Names of built-in attacks, by default all that apply. Your own may be among them: a
            `GaussianAttack`, or any function `attack(z, rng)` that returns Eve's targets.
        frames: Test frames per attack. By default 100,000, or the scenario's `test_frames`. Of recorded
            frames, at most the quarter that is held out for it.
        tries: If above 1, also measure Eve's chance of one success in this many tries on one channel.
    """
    result = compute_audit(score, source, alpha, seed, attacks, frames, tries)
    announce(result)
    return result


def compute_audit(
    score: Any, source: Source, alpha: float, seed: int | None, attacks: Any, frames: int | None, tries: int
) -> Audit:
    """`audit`, with warnings in the result only."""
    check_rate(alpha, "alpha")
    if alpha < MIN_ALPHA:
        raise PhylinkError(f"alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    for name, value, most in (("frames", 1 if frames is None else frames, MAX_FRAMES), ("tries", tries, MAX_TRIES)):
        if not isinstance(value, Integral | float) or not 1 <= value <= most or value != int(value):
            raise PhylinkError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    resolved = resolve(source)
    scenario = resolved if isinstance(resolved, Scenario) else None
    available = [name for name in get_args(AttackName) if scenario or name not in LINK_ATTACKS]
    detectors = _named(score, "detector", get_args(DetectorName))
    strategies = _named(available if attacks is None else attacks, "attack", get_args(AttackName))
    built_in = tuple(item for item in (*detectors.values(), *strategies.values()) if isinstance(item, str))
    seed = (scenario.seed if scenario else 0) if seed is None else seed
    derive(seed)
    check_names(built_in, resolved)
    if not scenario and (needing := [name for name in built_in if name in LINK_ATTACKS]):
        raise PhylinkError(f"the {needing[0]} attack needs Eve's transmitter, and so a scenario")
    if isinstance(resolved, Scenario):
        scenario = resolved.replace({"seed": seed})
        testbed = on_link(scenario, *model_of(scenario))
    else:
        testbed = on_data(resolved, seed)
    frames = int(frames or (scenario.simulation.test_frames if scenario else _FRAMES))
    return _Auditor(testbed, float(alpha), frames, int(tries), strategies).audit(detectors, title_of(resolved))


def _named(given: Any, kind: str, known: Sequence[str]) -> dict[str, Any]:
    """One item, a list or a dictionary as a dictionary, with built-in names checked."""
    listed = given if isinstance(given, list | tuple) else [given]
    pairs = given.items() if isinstance(given, Mapping) else [(None, item) for item in listed]
    named: dict[str, Any] = {}
    for label, entry in pairs:
        item = entry.lower() if isinstance(entry, str) else entry
        if isinstance(item, str) and item not in known:
            raise PhylinkError(unknown(kind, item, known))
        own = item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__).strip("<>")
        name = str(own if label is None else label)
        named[f"{name} {len(named) + 1}" if name in named else name] = item
    if not named:
        raise PhylinkError(f"give at least one {kind}")
    return named


class _Auditor:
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
