"""The points of a run: each detector against each attack at each α."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector, with_guides
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.stand_in import StandIns
from phylink.progress import tracked
from phylink.scenario.schema import Scenario
from phylink.sources.link import LinkSource
from phylink.studies.run.result import Point
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.model import GaussianModel
from phylink.theory.rates import clopper_pearson
from phylink.theory.region import error_region
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.limits import BestBeta
from phylink.trial.lineup import WORST, Lineup, built_in, with_worst_spelled_out
from phylink.trial.measuring import Measured, measure
from phylink.trial.requirements import possible_attacks
from phylink.trial.senders import Alice, Eve
from phylink.trial.thresholds import calibrate

_QUICK_SEARCH = 64


@dataclass(frozen=True, eq=False)
class PointCounts:
    """The counts behind one point: of Alice's frames, of Eve's, and of the ideal Eve's for comparison."""

    detector: CalibratedDetector
    attack: str
    eve: Eve
    genuine: AcceptanceCount
    forged: AcceptanceCount
    ideal: AcceptanceCount | None
    asked: bool
    """Whether it is reported even if it is not the worst."""


def needs_frames_for_thresholds(scenario: Scenario, detector: Any) -> bool:
    """Whether no formula gives the thresholds of this detector, which is a name or the user's own."""
    if isinstance(detector, str):
        return scenario.calibrates(detector)
    return scenario.impairments.active or not isinstance(detector, QuadraticDetector)


def _counts_threshold(source: LinkSource, detector: Any, alpha: float) -> bool:
    """Whether a threshold is set on frames: always if no formula gives it, and where possible if K is estimated."""
    countable = source.scenario.simulation.test_frames * alpha >= 10
    return needs_frames_for_thresholds(source.scenario, detector) or (countable and not source.spec.gaussian_channel)


def calibrated_detectors(
    source: LinkSource, lineup: Lineup, builder: DetectorBuilder, best_known: GaussianModel
) -> list[CalibratedDetector]:
    """A threshold from the covariance that a detector was fitted to would run high, so `best_known` gives it."""
    scenario, cov, items = source.scenario, best_known.cov, lineup.detectors
    alphas, frames = dict.fromkeys(scenario.simulation.alphas), scenario.simulation.test_frames
    scores = {(label, alpha): builder.score_of(label, item, alpha) for label, item in items.items() for alpha in alphas}
    on_frames = [(label, alpha) for label, alpha in scores if _counts_threshold(source, items[label], alpha)]
    batches = tracked("Calibration frames", source.batches("calibration", frames), frames)
    calibrated = calibrate(batches, frames, [(scores[key], key[1]) for key in on_frames])
    thresholds = {key: triple[1] for key, triple in zip(on_frames, calibrated, strict=True)}
    for key, score in scores.items():
        if key not in thresholds:
            assert isinstance(score, QuadraticDetector)
            thresholds[key] = score.threshold(cov, key[1])
    detectors = []
    for label in items:
        row = [
            CalibratedDetector(
                label,
                scores[label, a],
                a,
                np.full(3, thresholds[label, a]),
                StandIns(cov, scores[label, a], source.seed),
            )
            for a in alphas
        ]
        detectors += with_guides(row) if WORST in built_in(lineup.attacks) else row
    return detectors


def point_counts(source: LinkSource, lineup: Lineup, detectors: Sequence[CalibratedDetector]) -> Iterator[PointCounts]:
    """The attacks that were asked for come first."""
    alice, frames = Alice(), source.default_test_frames
    planner = AttackPlanner(source, frames)
    ideal_planner = (
        None if source.scenario.eve.capability == "ideal" else AttackPlanner(source.with_ideal_eve(), frames)
    )
    listed = with_worst_spelled_out(lineup.attacks, [])
    # The Gaussian attacks are built for another distribution, and alone would flatter a line of sight.
    stronger = ["line-of-sight", *["nonlinear"] * (source.search_size <= _QUICK_SEARCH)] * source.eve.line_of_sight
    seeks_worst = WORST in built_in(lineup.attacks)
    everything = with_worst_spelled_out({**listed, WORST: WORST}, possible_attacks(source) if seeks_worst else stronger)
    added = {label: item for label, item in everything.items() if label not in listed}
    alices = {detector: AcceptanceCount(alice, detector.score, detector.thresholds[1:2]) for detector in detectors}
    for attacks, (detector, genuine) in itertools.product((listed, added), alices.items()):
        score, threshold, asked = detector.score, genuine.thresholds, attacks is listed or not seeks_worst
        for label, item in attacks.items():
            eve, ideal = planner.sender(label, item, detector), None
            if ideal_planner and asked:
                ideal = AcceptanceCount(ideal_planner.sender(label, item, detector, ideal=True), score, threshold)
            yield PointCounts(detector, label, eve, genuine, AcceptanceCount(eve, score, threshold), ideal, asked)


def rivals(counts: Sequence[PointCounts]) -> list[list[PointCounts]]:
    """For each detector and α at which the worst attack is sought, all the attacks on it."""
    sought = dict.fromkeys(c.detector for c in counts if not c.asked)
    return [[c for c in counts if c.detector is detector] for detector in sought]


def measured_betas(source: LinkSource, counts: Sequence[PointCounts], risk: float) -> dict[PointCounts, Measured]:
    """Each β as counted, or as sampled where it is too rare to count."""
    betas: dict[PointCounts, Measured] = {}
    for c in counts:
        passed, frames = c.forged.accepted[0], c.forged.frames
        others = [found.beta for other, found in betas.items() if other.detector is c.detector and not c.asked]
        negligible, stream = max(others, default=0.0) / 10, c.attack
        found = measure(source, c.detector, c.eve.attack, np.full(3, passed), frames, stream, negligible)
        counted = Measured(passed / frames, clopper_pearson(passed, frames, risk))
        betas[c] = found if found.method == "importance" else counted
    return betas


def _reaches_its_limit(source: LinkSource) -> bool:
    """Whether impairments leave the Neyman–Pearson detector exact: a common phase on a channel with no mean does."""
    distortions = source.distortions
    phase_alone = distortions and distortions.phases == 1 and not (distortions.slope or distortions.gain_db)
    return bool(phase_alone and source.eve.hits_target and not source.model.cov.mean.any())


def measured_point(
    source: LinkSource,
    lineup: Lineup,
    counts: PointCounts,
    beta: Measured,
    limits: Callable[[Eve], dict[float, BestBeta]],
    risk: float,
    more: dict[str, Any],
) -> Point:
    """The point of these counts, beside its theory. `more` holds further fields."""
    detector, attack, frames = counts.detector, counts.eve.attack, counts.forged.frames
    scenario, cov, score = source.scenario, source.model_for(counts.eve.informed).cov, detector.score
    item = lineup.detectors[detector.name]
    events = {"alpha": frames - counts.genuine.accepted[0]}
    if counts.ideal:
        events["beta_ideal"] = counts.ideal.accepted[0]
    fields: dict[str, Any] = dict.fromkeys(["beta_bound", "beta_exact", "beta_predicted"])
    for name, number in events.items():
        fields |= {name: number / frames, f"{name}_interval": clopper_pearson(number, frames, risk)}
    if isinstance(attack, GaussianAttack):
        limit = limits(counts.eve)[detector.alpha]
        fields |= {"beta_bound": error_region(cov, attack).kl_bound(detector.alpha), "beta_exact": limit.beta}
        fields |= {"beta_exact_interval": limit.interval, "beta_coherent": limit.coherent}
        papers_pair = isinstance(item, str) and item == "neyman-pearson" and attack is source.model.solution
        if papers_pair and _reaches_its_limit(source):
            fields["beta_predicted"] = limit.beta
        if isinstance(score, QuadraticDetector) and source.eve.hits_target and not scenario.impairments.active:
            fields["beta_predicted"] = score.beta(cov, attack, score.threshold(cov, detector.alpha))
    mean, median, high = counts.eve.power_db()
    return Point(
        detector=detector.name,
        attack=counts.attack,
        alpha_target=detector.alpha,
        beta=beta.beta,
        beta_interval=beta.interval,
        method=beta.method,
        frames=frames,
        threshold=detector.threshold,
        threshold_method="calibrated" if _counts_threshold(source, item, detector.alpha) else "analytic",
        eve_power_mean_db=mean,
        eve_power_median_db=median,
        eve_power_p99_db=high,
        **fields,
        **more,
    )
