"""A covariance accumulated from frames, and how sure the D* that follows from it is.

D* of a sample covariance is biased upward. The frames are kept in a few consecutive folds, and D*
is solved again on balanced pairs of complementary halves (balanced repeated replication). That
assumes neither Gaussian frames nor independent neighbours, only that folds are independent.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from phylink.errors import PhylinkError
from phylink.theory.canonical import CanonicalForm
from phylink.theory.covariance import JointCovariance, canonical, scatter
from phylink.theory.frames import Frames
from phylink.theory.gaussian_attack import whitened_floor
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval
from phylink.theory.solver import infinite_cause, solve_whitened

_FRAMES_PER_DIMENSION = 50


class DivergenceEstimate(NamedTuple):
    """D* with its bias removed, and a 95% interval for the true value."""

    corrected: float
    interval: Interval


class SampleCovariance:
    """The covariance of a stream of frames, summed in complex128. Memory does not grow with the frames.

    Args:
        batches: The frames.
        frames: How many they are in all.
        effective_frames: How many independent ones they are worth, if fewer.
        extend: A map from the frames' covariance to K, for a z that is assumed and not observed.
    """

    def __init__(
        self,
        batches: Iterable[Frames],
        frames: int,
        effective_frames: float | None = None,
        extend: Callable[[Array], Array] | None = None,
    ) -> None:
        self.effective_frames, self._extend = effective_frames or frames, extend or np.asarray
        seen, sums = 0, None
        for batch in batches:
            n, rows = batch.x.shape[1], len(batch.x)
            if sums is None:
                size = 2 * n + batch.z.shape[1]
                sums = np.zeros((_fold_count(size, self.effective_frames), size, size), complex)
                edges = np.linspace(0, frames, len(sums) + 1).astype(int)
            bounds = np.clip(edges - seen, 0, rows)
            for fold in np.flatnonzero(np.diff(bounds)):
                part = slice(bounds[fold], bounds[fold + 1])
                sums[fold] += scatter(batch.x[part], batch.y[part], batch.z[part])
            seen += rows
        if sums is None or seen != frames:
            raise PhylinkError(f"expected {frames} frames, but got {seen}")
        self._sums, self._counts = sums, np.diff(edges)
        self.covariance = JointCovariance(self._extend(sums.sum(axis=0) / frames), n)

    def shortage(self) -> str | None:
        """A warning if the frames are too few for the dimensions, with the number needed."""
        cov = self.covariance
        needed = _FRAMES_PER_DIMENSION * canonical(cov).size
        if self.effective_frames >= needed:
            return None
        return (
            f"{self.effective_frames:.0f} independent training frames are too few for n = {cov.n} and m = {cov.m}: "
            f"D* comes out too high and the learned attack too weak. Use at least {needed}, "
            "or fewer subcarriers."
        )

    def divergence(self, plain: float, floor: Array | None = None) -> DivergenceEstimate | None:
        """The corrected value of `plain`, the D* of `covariance`; None if half the frames give no D*."""
        if not math.isfinite(plain) or self._counts.sum() < 4 * canonical(self.covariance).size:
            return None
        folds = len(self._sums)
        halves = np.array([[self._solve(signs == side, floor) for side in (1, -1)] for signs in hadamard(folds)[1:]])
        if not np.isfinite(halves).all():
            return None
        # Sampling error moves D* by a linear part, which a pair's difference shows, and a quadratic
        # part, which its mean shows. The mean of that is the bias. The linear part is measured at
        # the estimate and not at the truth, which adds twice the quadratic part's variance to it.
        linear = np.mean((halves[:, 0] - halves[:, 1]) ** 2) / 4
        quadratic = halves.mean(axis=1) - plain
        bias, wobble = quadratic.mean(), quadratic.var(ddof=1)
        variance = max(linear - wobble, wobble) + wobble / (folds - 1)
        half_width = stdtrit(folds - 1, 0.975) * math.sqrt(variance) + 1e-8 * max(plain, 1.0)
        centre = plain - bias
        return DivergenceEstimate(
            max(float(centre), 0.0), (max(float(centre - half_width), 0.0), float(max(centre, 0.0) + half_width))
        )

    def _solve(self, chosen: Array, floor: Array | None) -> float:
        K = np.tensordot(chosen / self._counts[chosen].sum(), self._sums, axes=1)
        form = CanonicalForm(self._extend(K), self.covariance.n, self.covariance.rounding)
        if infinite_cause(form, floor):
            return math.inf
        return solve_whitened(form, whitened_floor(form, floor), 1e-5)[1]


def _fold_count(size: int, frames: float) -> int:
    """A power of two from 4 to 32: fewer where solves are slow, or folds would hold few frames."""
    affordable = 32 if size <= 128 else 16 if size <= 512 else 8 if size <= 1024 else 4
    return int(min(affordable, 2 ** max(int(math.log2(max(frames / 8, 1))), 2)))
