"""A covariance accumulated from frames, and how sure the D* and the limits that follow from it are.

D* of a sample covariance is biased upward, and so β downward. The frames are kept in a few consecutive folds, and D*
is solved again on balanced pairs of complementary halves (balanced repeated replication). That
assumes neither Gaussian frames nor independent neighbours, only that folds are independent.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.frames import Frames
from phylink.theory.gaussian.attack import triangular_factor, whitened_floor
from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.gaussian.covariance import JointCovariance, canonical, moment, scatter
from phylink.theory.gaussian.region import exact_curves
from phylink.theory.linalg import Array, blas_threads_for, power, psd_factor
from phylink.theory.rates import Interval
from phylink.theory.solver.fixed_point import spread
from phylink.theory.solver.optimal import infinite_cause, solve_whitened

FRAMES_PER_DIMENSION = 50


def shared_mean(rows: Frames, frames: float) -> Array:
    """The mean of (x, y, z). Those of x and y are pooled if they differ by no more than chance."""
    x, y, z = (part.mean(axis=0, dtype=complex) for part in rows)
    change = (rows.y[:3000] - rows.x[:3000]).astype(complex)
    if change.any() and not is_a_mean(y - x, moment(change), frames):
        x = y = (x + y) / 2
    return np.concatenate([x, y, z])


class DivergenceEstimate(NamedTuple):
    """D* with its bias removed, and a 95% interval for the true value."""

    corrected: float
    interval: Interval
    limits: tuple[tuple[float, Interval], ...] = ()
    """The same for the exact curve of the paper's attack, at each α that was asked for."""


class SampleCovariance:
    """The covariance of a stream of frames, summed in complex128. Memory does not grow with the frames.

    Args:
        batches: The frames.
        frames: How many they are in all.
        effective_frames: How many independent ones they are worth, if fewer.
        extend: A map from the frames' covariance to K, for a z that is assumed and not observed.
        mean: The mean of (x, y, z), about which the covariance is taken. By default zero.
    """

    def __init__(
        self,
        batches: Iterable[Frames],
        frames: int,
        effective_frames: float | None = None,
        extend: Callable[[Array], Array] | None = None,
        mean: Array | None = None,
    ) -> None:
        self.effective_frames = effective_frames or frames
        self._extend = extend or np.asarray
        seen = 0
        sums = None
        for batch in batches:
            n = batch.x.shape[1]
            rows = len(batch.x)
            if sums is None:
                size = 2 * n + batch.z.shape[1]
                sums = np.zeros((_fold_count(size, self.effective_frames), size, size), complex)
                edges = np.linspace(0, frames, len(sums) + 1).astype(int)
            parts = list(batch)
            if mean is not None:
                parts = [part - centre for part, centre in zip(parts, np.split(mean[:size], [n, 2 * n]), strict=True)]
            bounds = np.clip(edges - seen, 0, rows)
            for fold in np.flatnonzero(np.diff(bounds)):
                sums[fold] += scatter(*(part[bounds[fold] : bounds[fold + 1]] for part in parts))
            seen += rows
        if sums is None or seen != frames:
            raise PhylinkError(f"expected {frames} frames, but got {seen}")
        self._sums = sums
        self._counts = np.diff(edges)
        self.covariance = JointCovariance(self._extend(sums.sum(axis=0) / frames), n, mean=mean)

    def shortage(self) -> list[Finding]:
        """A warning if the frames are too few for the dimensions, with the number needed."""
        cov = self.covariance
        needed = FRAMES_PER_DIMENSION * canonical(cov).size
        if self.effective_frames >= needed:
            return []
        text = (
            f"{self.effective_frames:.0f} independent training frames are too few for n = {cov.n} and m = {cov.m}: "
            f"D* comes out too high and the learned attack too weak. A covariance of this size takes at least {needed}."
        )
        return [codes.FEW_FRAMES(text)]

    def divergence(
        self, plain: float, floor: Array | None = None, alphas: Sequence[float] = ()
    ) -> DivergenceEstimate | None:
        """The corrected value of `plain`, the D* of `covariance`; None if half the frames give no D*."""
        if not math.isfinite(plain) or self._counts.sum() < 4 * canonical(self.covariance).size:
            return None
        signs = hadamard(len(self._sums))
        choices = np.stack([signs == 1, signs == -1], axis=1).reshape(-1, len(signs))
        with blas_threads_for(len(self._sums[0])):
            solved = [self._solve(chosen, floor, bool(alphas)) for chosen in choices[2:]]
        divergences = np.array([divergence for divergence, _ in solved])
        if not np.isfinite(divergences).all():
            return None
        centre, half_width = _corrected(plain, divergences.reshape(-1, 2))
        half_width += 1e-8 * max(plain, 1.0)
        interval = max(centre - half_width, 0.0), max(centre, 0.0) + half_width
        limits = []
        ratios = [found for _, found in (self._solve(choices[0], floor, True), *solved)] if alphas else []
        for index, log_betas in enumerate(_log_curves(ratios, alphas) if alphas else ()):
            middle, margin = _corrected(log_betas[0], log_betas[1:].reshape(-1, 2))
            low, beta, high = np.exp(np.minimum(middle + np.array([-margin, 0, margin]), math.log1p(-alphas[index])))
            limits.append((float(beta), (float(low), float(high))))
        return DivergenceEstimate(max(centre, 0.0), interval, tuple(limits))

    def _solve(self, chosen: Array, floor: Array | None, with_ratios: bool) -> tuple[float, Array]:
        """From some of the folds: D*, and the eigenvalues of K_0⁻¹ K_1 under the attack that reaches it."""
        weights = chosen / self._counts[chosen].sum()
        K = np.tensordot(weights, self._sums.view(float), axes=1).view(complex)
        form = CanonicalForm(self._extend(K), self.covariance.n, self.covariance.rounding)
        if infinite_cause(form, floor):
            return math.inf, np.zeros(0)
        noise_floor = whitened_floor(form, floor)
        pair, divergence, _ = solve_whitened(form, noise_floor, 1e-5)
        if not with_ratios:
            return divergence, np.zeros(0)
        factor = triangular_factor(form.mismatch(pair.theta), np.linalg.cholesky(spread(form, pair) + noise_floor))
        return divergence, np.linalg.svd(factor, compute_uv=False) ** 2


def _log_curves(ratios: Sequence[Array], alphas: Sequence[float]) -> Array:
    """ln β of the exact curve, with a row for each α and a column for each set of eigenvalues."""
    padded = np.array([np.pad(row, (0, max(map(len, ratios)) - len(row)), constant_values=1.0) for row in ratios])
    rates = np.tile(alphas, (len(padded), 1))
    differ = (np.abs(padded - 1) > 1e-12).any(axis=1)
    betas = 1 - rates
    if differ.any():
        betas[differ] = np.minimum(exact_curves(padded[differ], rates[differ]), betas[differ])
    return np.asarray(np.log(np.maximum(betas, 1e-300)).T)


def is_a_mean(mean: Array, moment: Array, frames: float) -> bool:
    """Whether the average of this many independent frames is clearly not zero, given their second moment.

    It is judged where the frames are white, since a faint mean in a quiet direction looks like a strong secret.
    """
    factor = psd_factor(moment)
    rank = factor.shape[1]
    strength = power(np.linalg.lstsq(factor, mean)[0]).sum()
    return bool(strength > max(0.02, 2 * (rank + 5 * math.sqrt(rank) + 10) / frames))


def _corrected(plain: float, halves: Array) -> tuple[float, float]:
    """A statistic less its bias, and half its 95% interval, from its values on pairs of complementary halves."""
    # Sampling error moves it by a linear part, which a pair's difference shows, and a quadratic
    # part, which its mean shows. The mean of that is the bias. The linear part is measured at
    # the estimate and not at the truth, which adds twice the quadratic part's variance to it.
    linear = np.mean((halves[:, 0] - halves[:, 1]) ** 2) / 4
    quadratic = halves.mean(axis=1) - plain
    bias = quadratic.mean()
    wobble = quadratic.var(ddof=1)
    variance = max(linear - wobble, wobble) + wobble / len(halves)
    return float(plain - bias), float(stdtrit(len(halves), 0.975) * math.sqrt(variance))


def _fold_count(size: int, frames: float) -> int:
    """A power of two from 4 to 32: fewer where solves are slow, or folds would hold few frames."""
    affordable = 32 if size <= 128 else 16 if size <= 512 else 8 if size <= 1024 else 4
    return int(min(affordable, 2 ** max(int(math.log2(max(frames / 8, 1))), 2)))
