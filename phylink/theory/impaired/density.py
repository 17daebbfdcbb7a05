"""The density of Gaussian estimates (x, u) when u has an unknown phase, slope and gain.

With Π = K⁻¹, and ũ for u with one guess of the impairment undone, the exponent is

    −(terms in x) − ũ* Π_uu ũ + 2 Re(w* ũ),    w = Π_uu E[u] − Π_ux (x − E[x]).

A uniform phase turns exp(2 Re ·) into I₀(2 |·|). Slopes are summed on a grid that resolves the
likelihood, and the gain by Gauss–Hermite quadrature about its most likely value.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from phylink.theory.frames import spans
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array, adjoint, hermitian_part, power
from phylink.theory.rows import inner

_HERMITE = ((0.0, 2 / 3), (np.sqrt(3), 1 / 6), (-np.sqrt(3), 1 / 6))
_TABLE_STEPS = 4096
_NEGLIGIBLE = 14.0
"""Slopes whose likelihood is this many nats below the best are left out."""


class Prior(NamedTuple):
    """What is integrated out."""

    phases: int
    slopes: Array
    weights: Array
    """The probability of each slope."""
    gain: float
    """The standard deviation of its natural logarithm."""


def slope_resolution(K: Array, mean: Array, layout: ImpairmentModel) -> float:
    """A grid step for the slope of the last entries: 1.3 over the root of its Fisher information."""
    turning = np.zeros(len(K))
    turning[-layout.size :] = (
        2 * np.pi * np.tile(layout.positions - layout.positions.mean() * bool(layout.phases), layout.pairs)
    )
    change = np.linalg.solve(K, turning[:, None] * K - K * turning)
    information = -np.sum(change * change.T).real + 2 * np.vdot(turning * mean, np.linalg.solve(K, turning * mean)).real
    return float(1.3 / np.sqrt(max(information, np.ptp(turning) ** 2, 1e-300)))


class ImpairedDensity:
    """ln p(x, u), up to a constant that depends on the sizes alone. x may have no entries.

    With several phases, Π_uu must not couple their runs of entries. Given x, the sites must be independent.
    """

    def __init__(self, K: Array, mean: Array, layout: ImpairmentModel, prior: Prior) -> None:
        self.K = K
        self.mean = mean
        self.prior = prior
        size = len(K) - layout.size
        own = prior._replace(phases=prior.phases // layout.sites)
        kept = (np.append(np.arange(size), run) for run in np.split(np.arange(size, len(K)), layout.sites))
        self._sites = [_AtOneSite(K[np.ix_(each, each)], mean[each], layout.of_one_site, own) for each in kept]
        self._x_precision = np.linalg.inv(K[:size, :size])

    def __call__(self, x: Array, u: Array) -> Array:
        return self.posterior(x, u)[0]

    def of_x(self, x: Array) -> Array:
        """ln p(x), without its determinant."""
        centred = x - self.mean[: x.shape[1]]
        return -inner(centred, centred @ self._x_precision.T).real

    def posterior(self, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """The log density; and for each site, the posterior means of the slope and of the gain's logarithm."""
        runs = np.split(u, len(self._sites), axis=1)
        logs, slopes, gains = np.dstack([site.posterior(x, run) for site, run in zip(self._sites, runs, strict=True)])
        if len(runs) == 1:
            return logs[:, 0], slopes, gains
        # Each site's density holds that of x, which counts only once.
        of_x = self.of_x(x) + np.linalg.slogdet(self._x_precision)[1]
        return logs.sum(axis=1) - (len(runs) - 1) * of_x, slopes, gains


class _AtOneSite:
    def __init__(self, K: Array, mean: Array, layout: ImpairmentModel, prior: Prior) -> None:
        self._layout = layout
        self.prior = prior
        size = len(K) - layout.size
        precision = hermitian_part(np.linalg.inv(K))
        self._log_det = np.linalg.slogdet(K)[1]
        self._of_x = mean[:size]
        self._on_x = precision[:, :size]
        self._on_u = precision[size:, size:]
        self._pull = precision[:, size:] @ mean[size:]
        self._log_det += np.vdot(mean[size:], self._pull[size:]).real
        self._undo = np.exp(2j * np.pi * np.outer(layout.positions, prior.slopes))
        gaps = np.round((layout.positions - layout.positions[:, None]) / (np.ptp(layout.positions) or 1.0), 9)
        _, first, lag = np.unique(gaps, return_index=True, return_inverse=True)
        left, right = np.unravel_index(first, gaps.shape)
        self._by_lag = self._undo[right] * self._undo[left].conj()
        self._diagonals = _diagonals(self._on_u, np.tile(lag.reshape(gaps.shape), (layout.pairs, layout.pairs)))

    def posterior(self, x: Array, u: Array) -> Array:
        """Three rows: the log density, and the posterior means of the slope and of the gain's logarithm."""
        width = 12 * (self._layout.size + len(self.prior.slopes) * max(self.prior.phases, 1))
        return np.hstack([self._posterior(x[span], u[span]) for span in spans(len(u), width)])

    def _posterior(self, x: Array, u: Array) -> Array:
        prior = self.prior
        size = x.shape[1]
        centred = x - self._of_x
        pulled = centred @ self._on_x.T
        own = inner(centred, 2 * self._pull[:size] - pulled[:, :size]).real - self._log_det
        products = (self._pull[size:] - pulled[:, size:]).conj() * u
        runs = products.reshape(len(u), max(prior.phases, 1), -1, len(self._undo)).sum(axis=2)
        match = (2 * runs.reshape(-1, len(self._undo)) @ self._undo).reshape(len(u), runs.shape[1], -1)
        match = np.sqrt(power(match)) if prior.phases else match.real
        energy = np.maximum(self._energy(u), 1e-100)
        total = match.sum(axis=1)

        log_gain = self._first_gain(energy, total)
        rough = self._exponent(energy, total, log_gain) + np.log(prior.weights)
        rows, columns = np.nonzero(~(rough < rough.max(axis=1, keepdims=True) - _NEGLIGIBLE))
        kept = rows * rough.shape[1] + columns
        by_phase = match.swapaxes(0, 1).reshape(match.shape[1], -1).take(kept, axis=1)
        exact, log_gain = self._over_gain(energy.take(kept), by_phase, log_gain.take(kept))
        exact += np.log(prior.weights)[columns]
        starts = np.searchsorted(rows, np.arange(len(u)))
        peak = np.maximum.reduceat(exact, starts)
        shares = np.exp(exact - peak[rows])
        mass, slope, gain = np.add.reduceat([shares, shares * prior.slopes[columns], shares * log_gain], starts, axis=1)
        return np.array([own + peak + np.log(mass), slope / mass, gain / mass])

    def _energy(self, u: Array) -> Array:
        """ũ* Π_uu ũ for each slope. It depends on the slope only through the gaps between positions."""
        if not self.prior.slopes.any():
            return inner(u, u @ self._on_u.T).real[:, None]
        columns = np.ascontiguousarray(u.T)
        conjugates = columns.conj()
        by_lag = np.zeros((len(self._by_lag), len(u)), complex)
        for offset, (lags, weights) in enumerate(self._diagonals):
            by_lag[lags] += weights @ (conjugates[: len(columns) - offset] * columns[offset:])
        used = by_lag.any(axis=1)
        by_lag = by_lag[used]
        turns = self._by_lag[used]
        return np.asarray(np.vstack([by_lag.real, by_lag.imag]).T @ np.vstack([turns.real, -turns.imag]))

    def _first_gain(self, energy: Array, match: Array) -> Array:
        """The gain's logarithm: the likeliest one, drawn toward zero as the prior asks."""
        if not self.prior.gain:
            return np.zeros_like(energy)
        size = self._layout.rank
        root = np.sqrt(match**2 + 16 * size * energy)
        inverse = (root + match) / (4 * energy) + 1e-100
        sharpness = inverse * root
        return np.asarray(-np.log(inverse) * sharpness / (sharpness + self.prior.gain**-2))

    def _exponent(self, energy: Array, match: Array, log_gain: Array) -> Array:
        if not self.prior.gain:
            return match - energy
        inverse = np.exp(-log_gain)
        cost = log_gain * (2 * self._layout.rank + log_gain / (2 * self.prior.gain**2))
        return np.asarray(inverse * (match - inverse * energy) - cost)

    def _over_gain(self, energy: Array, match: Array, log_gain: Array) -> tuple[Array, Array]:
        """ln of the integral over phases and gain, and the likeliest gain's logarithm. Each phase has a row."""
        prior = self.prior
        total = match.sum(axis=0)

        def over_phases(t: Array) -> Array:
            bessel = log_i0e(match * np.exp(-t)).sum(axis=0) if prior.phases else 0.0
            return self._exponent(energy, total, t) + bessel

        if not prior.gain:
            return over_phases(log_gain), log_gain
        for _ in range(4):
            inverse = np.exp(-log_gain)
            pull = energy * inverse**2
            scaled = match * inverse
            # The fraction is close to v I₁(v) / I₀(v).
            held = (scaled**2 / (0.5 + np.sqrt(scaled**2 + 2.25)) if prior.phases else scaled).sum(axis=0)
            sharpness = np.maximum(4 * pull - held, pull) + prior.gain**-2
            slope = 2 * pull - held - 2 * self._layout.rank - log_gain / prior.gain**2
            log_gain = log_gain + np.clip(slope / sharpness, -1, 1)
        width = sharpness**-0.5
        terms = [over_phases(log_gain + node * width) + node**2 / 2 + np.log(weight) for node, weight in _HERMITE]
        peak = np.max(terms, axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0) * width / prior.gain), log_gain


def _diagonals(matrix: Array, lags: Array) -> list[tuple[Array, Array]]:
    """For each diagonal from the main one up: the lags on it, and for each lag a row with the entries that have it.

    Those above the main diagonal count twice, for their mirror images.
    """
    found = []
    for offset in range(len(matrix)):
        own = lags.diagonal(offset)
        distinct = np.unique(own)
        found.append((distinct, (own == distinct[:, None]) * matrix.diagonal(offset) * (2 if offset else 1)))
    return found


@cache
def _bessel_table() -> tuple[Array, Array]:
    """ln(I₀(v) exp(−v) / √w) at even steps of w = 1 / (1 + v), in which it is smooth, and the steps between."""
    w = np.linspace(1e-12, 1, _TABLE_STEPS + 1)
    table = np.log(i0e(1 / w - 1) / np.sqrt(w))
    return table, np.diff(table, append=table[-1])


def log_i0e(values: Array) -> Array:
    """ln I₀(v) − v to 1e-7, for v ≥ 0. The table is several times as fast as the function."""
    table, steps = _bessel_table()
    w = 1 / (1 + values)
    position = np.fmax(w, 0.0) * _TABLE_STEPS
    index = position.astype(np.intp)
    return np.asarray(table.take(index) + (position - index) * steps.take(index) + np.log(w) / 2)


def decoupled(K: Array, layout: ImpairmentModel) -> Array | None:
    """K with a Π_uu that does not couple entries of different phases; None if that coupling is more than slight."""
    precision = np.linalg.inv(K)
    on_u = precision[-layout.size :, -layout.size :]
    apart = ~layout.same_phase
    root = np.linalg.cholesky(hermitian_part(on_u))
    if np.linalg.norm(np.linalg.solve(root, adjoint(np.linalg.solve(root, on_u * apart))), 2) > 0.02:
        return None
    # The law of x stays, and so does the mean of u given x.
    size = len(K) - layout.size
    gain = K[size:, :size] @ np.linalg.inv(K[:size, :size])
    result = K.copy()
    result[size:, size:] = gain @ K[:size, size:] + np.linalg.inv(on_u * ~apart)
    return hermitian_part(result)
