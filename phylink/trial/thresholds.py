"""Thresholds from Alice's frames, and from the formula where those bear it out."""

from collections.abc import Iterable, Sequence

import numpy as np

from phylink.detectors.definition import Score
from phylink.detectors.stand_in import StandIns
from phylink.progress import tracked
from phylink.sources.source import Source
from phylink.theory.covariance import JointCovariance
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson
from phylink.trial.independence import independence


def thresholds_on(source: Source, frames: int, wanted: Sequence[tuple[Score, float]]) -> list[Array]:
    """`calibrate` on a source's calibration frames, with intervals that allow for how they depend on each other."""
    batches = tracked("Calibration frames", source.batches("calibration", frames), frames)
    if (units := source.units("calibration", frames)) is None:
        return calibrate(batches, frames, wanted, source.independence)
    scores, held = {id(score): score for score, _ in wanted}, list(batches)
    values = {key: np.concatenate([score(batch.x, batch.y) for batch in held]) for key, score in scores.items()}
    thresholds = []
    for score, alpha in wanted:
        own = values[id(score)]
        middle = _ranks(alpha, frames, 1.0)[1]
        worth = independence(units, own > _at_ranks(own, [middle])) * frames
        # With so few units an exact interval would reach to thresholds that accept everything. Wilson's does not.
        centre, spread = alpha + 1.92 / worth, 1.96 * np.sqrt(alpha * (1 - alpha) / worth + 0.96 / worth**2)
        high, low = (int(frames * end / (1 + 3.84 / worth)) for end in (centre + spread, centre - spread))
        thresholds.append(_at_ranks(own, [max(high, middle), middle, min(max(low, 1), middle)]))
    return thresholds


def calibrate(
    batches: Iterable[Frames], frames: int, wanted: Sequence[tuple[Score, float]], independence: float = 1.0
) -> list[Array]:
    """For each (score, α), the threshold from Alice's frames between the ends of its 95% interval.

    Thresholds are order statistics, so ties can only lower α. Just the highest scores are kept.
    """
    ranks = [_ranks(alpha, frames, independence) for _, alpha in wanted]
    scores = {id(score): score for score, _ in wanted}
    depth = max((rank[0] for rank in ranks), default=0)
    highest = dict.fromkeys(scores, np.zeros(0))
    for batch in batches if wanted else ():
        for key, score in scores.items():
            merged = np.append(highest[key], score(batch.x, batch.y))
            highest[key] = np.partition(merged, -depth)[-depth:] if len(merged) > 2 * depth else merged
    return [_at_ranks(highest[id(score)], rank) for (score, _), rank in zip(wanted, ranks, strict=True)]


def sharpened(counted: Array, cov: JointCovariance, stand_ins: StandIns, alpha: float) -> Array:
    """For a quadratic score on the model's own frames: its exact threshold, unless the counted one contradicts it."""
    form, minus_offset, exact = stand_ins.at(0.0)
    if not exact:
        return counted
    threshold, (low, middle, high) = form.threshold(cov, alpha) - minus_offset, counted
    return np.full(3, threshold) if 2.5 * (low - middle) <= threshold - middle <= 2.5 * (high - middle) else counted


def _ranks(alpha: float, frames: int, independence: float) -> list[int]:
    low, high = clopper_pearson(alpha * frames * independence, frames * independence)
    return [min(int(np.ceil(high * frames)), frames), int(alpha * (frames + 1)), int(low * frames)]


def _at_ranks(scores: Array, ranks: list[int]) -> Array:
    """The highest score has the rank 1. Rank 0 accepts everything."""
    return np.asarray(np.append(np.inf, np.sort(scores)[::-1])[ranks])
