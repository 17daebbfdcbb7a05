"""From counts to a β with an interval, and importance sampling where counts run out."""

import math
from typing import Literal, NamedTuple

import numpy as np

from phylink.attacks.builtin.fixed_norm import FixedNorm
from phylink.attacks.definition import Attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.sources.source import Source
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval, clopper_pearson
from phylink.theory.seeds import generator
from phylink.trial.importance import TiltedForgeries

_ENOUGH_MISSES = 1000
_Z_95 = 1.959964


class Measured(NamedTuple):
    """A β and how it was obtained."""

    beta: float
    interval: Interval
    method: Literal["count", "importance"] = "count"
    effective_samples: float | None = None
    """Of importance sampling, if it was tried. With the method "count", it was not to be trusted."""


def counted(accepted: Array, frames: int, independence: float = 1.0) -> Measured:
    """β from the forgeries accepted at the low, the middle and the high threshold."""
    betas = accepted / frames
    low, high = clopper_pearson(accepted[1] * independence, frames * independence)
    if not accepted[1]:
        return Measured(0.0, (0.0, clopper_pearson(accepted[2] * independence, frames * independence)[1]))
    return Measured(float(betas[1]), _widened(betas, (low, high)))


def _widened(betas: Array, interval: Interval) -> Interval:
    """The sampling interval and the threshold's, which are independent, added in quadrature on each side."""
    beta = float(betas[1])
    below, above = (math.hypot(end - beta, moved - beta) for end, moved in zip(interval, betas[::2], strict=True))
    return max(beta - below, 0.0), min(beta + above, 1.0)


def measure(
    source: Source, detector: CalibratedDetector, attack: Attack | None, accepted: Array, frames: int, stream: str
) -> Measured:
    """The count, or importance sampling on as many frames where misses are few and it can be trusted."""
    plain = counted(accepted, frames, source.independence)
    rare = accepted[1] < min(_ENOUGH_MISSES, frames / 20)
    if not (rare and source.validity.frames_follow_model and isinstance(attack, GaussianAttack | FixedNorm)):
        return plain
    rng = generator(source.seed, "importance", stream)
    sampler = TiltedForgeries(source.model.cov, attack, detector.stand_in, detector.score, detector.threshold, rng)
    weighted = sampler.estimate(detector.thresholds, frames, rng)
    beta, margin = float(weighted.betas[1]), _Z_95 * weighted.standard_error
    low, high = clopper_pearson(accepted[1], frames, 1e-4)
    if not (weighted.trusted and beta > 0 and low <= beta + margin and beta - margin <= high):
        return plain._replace(effective_samples=weighted.effective_samples)
    if not np.isfinite(detector.thresholds[2]):
        weighted.betas[2] = 1.0
    return Measured(
        beta, _widened(weighted.betas, (beta - margin, beta + margin)), "importance", weighted.effective_samples
    )
