"""The law of Q = Σ w_i E_i, with independent unit exponentials E_i and real weights of any sign.

A Hermitian form of a proper Gaussian vector has this law. Its tail is

    P(Q > t) = 1/(2πi) ∫ exp φ(s) ds,    φ(s) = −Σ ln(1 − s w_i) − s t − ln s,

taken along the path of steepest descent through the saddle point c of φ. On that path
φ = φ(c) − u²/2 is real and the integrand is positive, so the trapezoidal rule in u keeps its
relative accuracy far into the tails, also for repeated weights and for a single one.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from phylink.theory.linalg import Array

_STEP = 0.36
_NODES = _STEP * np.arange(1, 27)
_BRACKET = (-690.0, 40.0)
_CHUNK = 2**15


class _Path(NamedTuple):
    """P(Q > t) = exp(log_scale) · Re Σ_k terms_k · exp(−s_k (t − threshold)), near `threshold`."""

    threshold: Array
    log_scale: Array
    s: Array
    terms: Array

    @property
    def log_tail(self) -> Array:
        return np.asarray(self.log_scale + np.log(self.terms.real.sum(axis=0)))


class _UpperTail:
    """P(Q > t), for weights scaled to at most 1. The saddle point is c = 1 / (top + exp θ).

    The weights are one column for all thresholds, or a column for each.
    """

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._top = weights.max(axis=0, initial=0.0)

    def of(self, columns: Array) -> "_UpperTail":
        """The same for some of the thresholds."""
        return self if len(self._top) == 1 else _UpperTail(self._weights[:, columns])

    def _saddle(self, theta: Array) -> tuple[Array, Array, Array]:
        """1/c, the tilted weights times c, and ln of the Chernoff-like factor exp(φ(c)) · c."""
        inverse = self._top + np.exp(theta)
        distance = (self._top - self._weights) + np.exp(theta)
        tilted = self._weights / distance
        return inverse, tilted, np.log(inverse / distance).sum(axis=0) - tilted.sum(axis=0) + 1

    def _threshold_miss(self, theta: Array, target: Array) -> Array:
        gap = np.exp(theta)
        reached = (self._top + gap) * ((self._weights / ((self._top - self._weights) + gap)).sum(axis=0) - 1)
        return np.asarray(np.arcsinh(reached) - np.arcsinh(target))

    def _rough_tail_miss(self, theta: Array, target: Array) -> Array:
        _, tilted, log_scale = self._saddle(theta)
        estimate = log_scale - np.log(2 * np.pi * (1 + (tilted**2).sum(axis=0))) / 2
        return np.asarray(np.arcsinh(estimate - target))

    def _roots(self, miss: Callable[["_UpperTail", Array, Array], Array], targets: Array, within: float) -> Array:
        """The θ at which `miss` is zero. The vectorised solver has a fixed cost that only many targets repay."""
        low = np.where(self._top > 0, np.log(self._top + 1e-300) - 25, _BRACKET[0])
        columns = np.arange(len(targets))
        if len(targets) <= 8 and len(low) == 1:
            with suppress(ValueError):  # raised if there is no root, where the other solver returns NaN
                ends = low[0], _BRACKET[1]
                return np.array([brentq(lambda x, t: miss(self, x, t)[0], *ends, (t,), within) for t in targets])
        found = find_root(
            lambda theta, i: miss(self.of(i.astype(int)), theta, targets[i.astype(int)]),
            (low, _BRACKET[1]),
            args=(columns,),
            tolerances={"xatol": within},
        )
        return np.asarray(found.x)

    def reaches(self, threshold: Array) -> Array:
        """Where the tail is large enough for a double."""
        return threshold < np.where(self._top > 0, self._top * (1e4 + 10 * len(self._weights)), -1e-290)

    def path_at(self, threshold: Array) -> _Path:
        """The path for thresholds that the tail `reaches`."""
        return self._path(self._roots(_UpperTail._threshold_miss, threshold, 1e-13))

    def _path(self, theta: Array) -> _Path:
        inverse, tilted, log_scale = self._saddle(theta)
        poles = np.vstack([tilted, -np.ones_like(theta)])
        total = poles.sum(axis=0)
        width = np.sqrt((poles**2).sum(axis=0))
        offsets, slopes = _descend(poles / width)
        terms = np.exp(-(np.append(0.0, _NODES)[:, None] ** 2) / 2) * slopes * (_STEP / (1j * np.pi * width))
        terms[0] /= 2
        return _Path(inverse * total, log_scale, (1 + offsets / width) / inverse, terms)

    def quantile(self, log_p: Array) -> Array:
        """The t with ln P(Q > t) = log_p, for p ≤ 1/2."""
        guess = self._roots(_UpperTail._rough_tail_miss, log_p, 1e-6)
        path = self._path(guess)
        threshold = np.empty_like(log_p)
        todo = np.arange(len(log_p))
        for _ in range(50):
            # A path also serves thresholds near its own, so most points need no second one.
            reach = np.abs(path.s - path.s[0])
            limit = ((0.2 + np.append(0.0, _NODES)[:, None] ** 2 / 8) / np.maximum(reach, 1e-300)).min(axis=0)
            rate = (path.terms * path.s).real.sum(axis=0) / path.terms.real.sum(axis=0)
            error = path.log_tail - log_p[todo]
            shift = error / rate
            near = np.abs(shift) < limit
            for _ in range(4):
                terms = path.terms[:, near] * np.exp(-path.s[:, near] * shift[near])
                tail = terms.real.sum(axis=0)
                residual = path.log_scale[near] + np.log(tail) - log_p[todo[near]]
                shift[near] += residual * tail / (terms * path.s[:, near]).real.sum(axis=0)
            threshold[todo] = path.threshold + shift
            todo = todo[~near & (np.abs(error) > 1e-10)]
            if not len(todo):
                break
            path = self.of(todo).path_at(threshold[todo])
        return threshold


def _descend(poles: Array) -> tuple[Array, Array]:
    """δ(u) and δ'(u) at u = 0 and the nodes, where −Σ [ln(1 − δ q) + δ q] = −u²/2 and Σ q² = 1."""
    total = poles.sum(axis=0)
    complex_poles = poles.astype(complex)
    offset = np.zeros(poles.shape[1], complex)
    slope = np.full_like(offset, 1j)
    bend = 2 / 3 * (poles**3).sum(axis=0)
    offsets = [offset]
    slopes = [slope]
    for u in _NODES:
        offset = offset + _STEP * slope / (1 - _bounded(_STEP * bend / (2 * slope), 0.5))
        for _ in range(60):
            factors = 1 - offset * complex_poles
            logs = sum(np.log(factors[i : i + 64].prod(axis=0)) for i in range(0, len(poles), 64))
            residual = u * u / 2 - logs - total * offset
            residual = residual.real + 1j * ((residual.imag + np.pi) % (2 * np.pi) - np.pi)
            ratios = np.divide(complex_poles, factors, out=factors)
            first = ratios.sum(axis=0) - total
            second = np.einsum("ij,ij->j", ratios, ratios)
            newton = -residual / first
            step = _bounded(newton / (1 + _bounded(newton * second / (2 * first), 0.5)), 0.7 * offset.imag)
            offset = offset + step
            if np.abs(residual).max() < min(1e-5 * np.exp(u * u / 7), 0.3):
                break
        slope = -u / (first + second * step)
        bend = (1 + second * slope**2) * slope / u
        offsets.append(offset)
        slopes.append(slope)
    return np.array(offsets), np.array(slopes)


def _bounded(value: Array, limit: Array | float) -> Array:
    return value * (limit / np.maximum(np.abs(value), limit))


class QuadraticForm:
    """The distribution of Σ w_i E_i. Methods take and return arrays of any shape.

    A matrix of weights stands for one such sum in each row, none of them zero. The arrays then have a row for each.
    """

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = np.asarray(weights, float)
        columns = np.atleast_2d(self.weights).T
        self._scale = np.abs(columns).max(axis=0, initial=0.0)
        self._scale[self._scale == 0] = 1.0
        kept = columns[(np.abs(columns) > 1e-17 * self._scale).any(axis=1)] / self._scale
        self._mean = kept.sum(axis=0)
        self._chunk = max(_CHUNK // max(len(kept), 1), 16)
        self._tails = {sign: _UpperTail(sign * kept) for sign in (1, -1)} if len(kept) else {}

    def _chunks(self, mask: Array) -> list[Array]:
        indices = np.flatnonzero(mask)
        return [indices[i : i + self._chunk] for i in range(0, len(indices), self._chunk)]

    def _flat(self, values: ArrayLike) -> tuple[Array, Array]:
        """The values in one row, and the sum that each belongs to."""
        flat = np.asarray(values, float).ravel()
        sums = len(self._scale)
        return flat, np.repeat(np.arange(sums), len(flat) // sums)

    def _log_tails(self, t: ArrayLike) -> tuple[Array, Array]:
        """ln P(Q ≤ t) and ln P(Q > t). The smaller side is integrated, and the other is its complement."""
        flat, sums = self._flat(t)
        scaled = flat / self._scale[sums]
        upper = scaled >= self._mean[sums]
        small = np.full(len(scaled), -np.inf)
        for sign, tail in self._tails.items():
            for chunk in self._chunks((upper == (sign > 0)) & tail.of(sums).reaches(sign * scaled)):
                small[chunk] = tail.of(sums[chunk]).path_at(sign * scaled[chunk]).log_tail
        large = np.log1p(-np.exp(small))
        return tuple(np.where(side, large, small).reshape(np.shape(t)) for side in (upper, ~upper))  # type: ignore[return-value]

    def cdf(self, t: ArrayLike) -> Array:
        """P(Q ≤ t)."""
        return np.exp(self._log_tails(t)[0])

    def sf(self, t: ArrayLike) -> Array:
        """P(Q > t)."""
        return np.exp(self._log_tails(t)[1])

    def isf(self, p: ArrayLike) -> Array:
        """The t with P(Q > t) = p, for 0 < p < 1."""
        flat, sums = self._flat(p)
        threshold = np.zeros(len(flat))
        for sign, tail in self._tails.items():
            for chunk in self._chunks((flat <= 0.5) == (sign > 0)):
                log_p = np.log(np.maximum(flat[chunk], 1e-280)) if sign > 0 else np.log1p(-flat[chunk])
                threshold[chunk] = sign * self._scale[sums[chunk]] * tail.of(sums[chunk]).quantile(log_p)
        return threshold.reshape(np.shape(p))

    def log_cdf_gradient(self, t: float) -> tuple[float, Array]:
        """ln P(Q ≤ t), and its derivative by each weight, for a single sum."""
        scaled = t / self._scale[0]
        sign = 1 if scaled >= self._mean[0] else -1
        threshold = np.array([sign * scaled])
        if not self._tails or not self._tails[sign].reaches(threshold)[0]:
            return (0.0 if sign > 0 else -np.inf), np.zeros(len(self.weights))
        path = self._tails[sign].path_at(threshold)
        log_tail = float(path.log_tail[0])
        sensitivity = (path.terms * path.s / (1 - path.s * sign * self.weights / self._scale)).real.sum(axis=0)
        gradient = -sensitivity / (path.terms.real.sum() * self._scale)
        if sign < 0:
            return log_tail, gradient
        return float(np.log1p(-np.exp(log_tail))), gradient * np.exp(log_tail) / -np.expm1(log_tail)
