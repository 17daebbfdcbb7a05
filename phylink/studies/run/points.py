"""The points of a run: each detector against each attack at each α."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.definition import Attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.quadratic import QuadraticDetector
from phylink.progress import tracked
from phylink.scenario.schema import Scenario
from phylink.sources.link import LinkSource
from phylink.studies.run.result import Point
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.model import GaussianModel
from phylink.theory.rates import clopper_pearson
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.limits import Limit
from phylink.trial.senders import Alice, Eve
from phylink.trial.thresholds import calibrate

_QUICK_SEARCH = 64


@dataclass(frozen=True)
class PointCounts:
    """The counts behind one point: of Alice's frames, of Eve's, and of the ideal Eve's for comparison."""

    detector: CalibratedDetector
    attack: str
    eve: Eve
    genuine: AcceptanceCount
    forged: AcceptanceCount
    ideal: AcceptanceCount | None


def calibrated_detectors(source: LinkSource, best_known: GaussianModel) -> list[CalibratedDetector]:
    """A threshold from the covariance that a detector was fitted to would run high, so `best_known` gives it."""
    scenario, cov, builder = source.scenario, best_known.cov, DetectorBuilder(source)
    simulation = scenario.simulation
    scores = {(name, a): builder.score(name, a) for name in simulation.detectors for a in simulation.alphas}
    on_frames = [key for key in scores if _counts_threshold(scenario, *key)]
    frames = simulation.test_frames
    batches = tracked("Calibration frames", source.batches("calibration", frames), frames)
    calibrated = calibrate(batches, frames, [(scores[key], key[1]) for key in on_frames])
    thresholds = {key: triple[1] for key, triple in zip(on_frames, calibrated, strict=True)}
    for key, score in scores.items():
        if key not in thresholds:
            assert isinstance(score, QuadraticDetector)
            thresholds[key] = score.threshold(cov, key[1])
    return [
        CalibratedDetector(name, score, alpha, np.full(3, thresholds[name, alpha]), cov, source.seed)
        for (name, alpha), score in scores.items()
    ]


def _counts_threshold(scenario: Scenario, detector: str, alpha: float) -> bool:
    """Whether a threshold is set on frames: always if no formula gives it, and where possible if K is estimated."""
    countable = scenario.simulation.test_frames * alpha >= 10
    return scenario.calibrates(detector) or (countable and not scenario.gaussian_channel)


def point_counts(source: LinkSource, detectors: Sequence[CalibratedDetector]) -> Iterator[PointCounts]:
    scenario, alice, frames = source.scenario, Alice(), source.default_test_frames
    planner = AttackPlanner(source, frames)
    ideal_planner = None if scenario.eve.capability == "ideal" else AttackPlanner(source.with_ideal_eve(), frames)

    @cache
    def sender(name: str, attack: Attack | None, ideal: bool) -> Eve:
        return Eve(attack, derive(scenario.seed, "attack", name), ATTACKS[name], ideal=ideal)

    listed = dict.fromkeys(scenario.simulation.attacks)
    # The Gaussian attacks are built for another distribution, and alone would flatter a line of sight.
    stronger = ["line-of-sight", *["nonlinear"] * (source.search_size <= _QUICK_SEARCH)]
    added = [name for name in stronger if source.eve.line_of_sight and name not in listed]
    alices = {detector: AcceptanceCount(alice, detector.score, detector.thresholds[1:2]) for detector in detectors}
    for names, (detector, genuine) in itertools.product((listed, added), alices.items()):
        score, threshold = detector.score, genuine.thresholds
        for name in names:
            eve = sender(name, planner.attack(name, detector), False)
            ideal = None
            if ideal_planner:
                ideal = AcceptanceCount(sender(name, ideal_planner.attack(name, detector), True), score, threshold)
            yield PointCounts(detector, name, eve, genuine, AcceptanceCount(eve, score, threshold), ideal)


def _reaches_its_limit(source: LinkSource) -> bool:
    """Whether impairments leave the Neyman–Pearson detector exact: a common phase on a channel with no mean does."""
    distortions = source.distortions
    phase_alone = distortions and distortions.phases == 1 and not (distortions.slope or distortions.gain_db)
    return bool(phase_alone and source.eve.hits_target and not source.model.cov.mean.any())


def measured_point(
    source: LinkSource,
    counts: PointCounts,
    limits: Callable[[Eve], dict[float, Limit]],
    risk: float,
    decoded: dict[str, Any],
) -> Point:
    detector, attack, frames = counts.detector, counts.eve.attack, counts.forged.frames
    scenario, cov, score = source.scenario, source.model_for(counts.eve.informed).cov, detector.score
    events = {"alpha": frames - counts.genuine.accepted[0], "beta": counts.forged.accepted[0]}
    if counts.ideal:
        events["beta_ideal"] = counts.ideal.accepted[0]
    fields: dict[str, Any] = dict.fromkeys(["beta_bound", "beta_exact", "beta_predicted"])
    for name, number in events.items():
        fields |= {name: number / frames, f"{name}_interval": clopper_pearson(number, frames, risk)}
    if isinstance(attack, GaussianAttack):
        limit = limits(counts.eve)[detector.alpha]
        fields |= {"beta_bound": error_region(cov, attack).kl_bound(detector.alpha), "beta_exact": limit.beta}
        fields |= {"beta_exact_interval": limit.interval, "beta_coherent": limit.coherent}
        if (detector.name, counts.attack) == ("neyman-pearson", "optimal") and _reaches_its_limit(source):
            fields["beta_predicted"] = limit.beta
        if isinstance(score, QuadraticDetector) and source.eve.hits_target and not scenario.impairments.active:
            fields["beta_predicted"] = score.beta(cov, attack, score.threshold(cov, detector.alpha))
    mean, median, high = counts.eve.power_db()
    return Point(
        detector=detector.name,
        attack=counts.attack,
        alpha_target=detector.alpha,
        frames=frames,
        threshold=detector.threshold,
        threshold_method="calibrated" if _counts_threshold(scenario, detector.name, detector.alpha) else "analytic",
        eve_power_mean_db=mean,
        eve_power_median_db=median,
        eve_power_p99_db=high,
        **fields,
        **decoded,
    )
