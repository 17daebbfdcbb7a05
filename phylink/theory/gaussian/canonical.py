"""Coordinates in which the model is as simple as it gets, whatever its scale, basis and rank.

With x̃ and z̃ white, and ω and r white and independent of x̃,

    z̃_j = ρ_j x̃_j + sqrt(b_j) ω_j,    r = A^(-1/2) (y − E[y|x]),    A = Cov(y|x).

An estimate u has the residual r = A^(-1/2) u − H x̃. Eve's choices are the map Θ from z̃ to
A^(-1/2) v, and the noise that she adds. Parts of z that say nothing about x are left out, since
her own noise can stand in for them.
"""

from typing import NamedTuple

import numpy as np

from phylink.theory.linalg import Array, adjoint, deviations, exceeds, gram, power
from phylink.theory.rows import energy


class _Whitening(NamedTuple):
    forward: Array
    """From a vector to white coordinates on its support."""
    back: Array
    error: Array
    """‖c · error‖² is the variance that rounding in K may add to the white combination c."""
    empty: Array
    """Rows span the directions without power, each scaled to the power that counts as none."""


def _whiten(block: Array, rounding: float) -> _Whitening:
    scale = deviations(block)
    correlation = block / np.outer(scale, scale)
    level = rounding * np.sqrt(energy(correlation).max(initial=1.0))
    floor = max(level, 1e-13 * np.abs(correlation).sum(axis=1).max(initial=1.0))
    if exceeds(correlation, floor):
        back = np.linalg.cholesky(correlation)
        forward = np.linalg.inv(back)
        empty = np.zeros((0, len(block)))
    else:
        values, vectors = np.linalg.eigh(correlation)
        kept = values > floor
        back = vectors[:, kept] * np.sqrt(values[kept])
        forward = adjoint(vectors[:, kept] / np.sqrt(values[kept]))
        empty = adjoint(vectors[:, ~kept]) / np.sqrt(floor)
    return _Whitening(forward / scale, scale[:, None] * back, forward * np.sqrt(level), empty / scale)


def _unexplained(correlation: Array, error: Array, rounding: float) -> Array:
    """1 − correlation², set to zero where rounding in K can account for it."""
    variance = 1 - correlation**2
    tolerance = 4 * energy(error) + 10 * rounding
    return np.where(variance > np.minimum(tolerance, 1e-2), variance, 0.0)


class CanonicalForm:
    """The whitened model of a joint covariance. The module's docstring defines the symbols."""

    def __init__(self, K: Array, n: int, rounding: float) -> None:
        x = slice(n)
        y = slice(n, 2 * n)
        z = slice(2 * n, None)
        white_x, white_y, white_z = (_whiten(K[part, part], rounding) for part in (x, y, z))
        self.rounding = rounding
        self.size = len(white_x.forward) + len(white_y.forward) + len(white_z.forward)
        """Dimensions of x, y and z on their supports."""

        z_on_x = white_z.forward @ (K[z, x] @ adjoint(white_x.forward))
        left, rho, right = np.linalg.svd(z_on_x, full_matrices=z_on_x.shape[0] < z_on_x.shape[1])
        left = adjoint(left[:, : len(rho)])
        self.from_x: Array = right @ white_x.forward
        self.to_x: Array = white_x.back @ adjoint(right)
        self.from_z: Array = left @ white_z.forward
        self.b = _unexplained(rho, left @ white_z.error, rounding)
        self.rho: Array = np.where(self.b > 0, rho, 1.0)
        self.hidden: Array = np.append(self.b, np.ones(len(right) - len(rho)))
        """The variance of each x̃_j given z."""

        y_on_x = white_y.forward @ K[y, x] @ adjoint(self.from_x)
        self.predictor: Array = white_y.back @ y_on_x
        """E[y|x] = predictor · x̃."""
        squares, basis = np.linalg.eigh(gram(y_on_x))
        error = adjoint(basis) @ white_y.error
        a = _unexplained(np.sqrt(np.maximum(squares, 0.0)), error, rounding)
        free = a > 0
        from_y = adjoint(basis) @ white_y.forward
        to_y = white_y.back @ basis
        self.from_u: Array = from_y[free] / np.sqrt(a[free])[:, None]
        """A^(-1/2), on the part of y that x does not fix."""
        self.to_u: Array = to_y[:, free] * np.sqrt(a[free])
        self.H: Array = self.from_u @ self.predictor

        self._fixed = from_y[~free]
        self.to_fixed: Array = to_y[:, ~free]
        """The directions of y that x fixes."""
        self._fixed_slack = max(100 * float(power(error[~free]).sum()), 1e-12)
        self._empty = white_y.empty
        self.fixed_gain: Array = self.to_fixed @ (self._fixed @ self.guess())
        """The part of every attack's G that aims at the part of y which x fixes."""

    def support(self) -> Array:
        """An orthonormal basis of the estimates u that Bob's estimator can put out."""
        return np.linalg.qr(np.hstack([self.to_u, self.to_fixed]))[0]

    def guess(self) -> Array:
        """The G for which G z = K_yx K_xx⁻¹ E[x|z]."""
        return np.asarray((self.predictor[:, : len(self.rho)] * self.rho) @ self.from_z)

    def gain(self, theta: Array) -> Array:
        """The G that a whitened map Θ stands for."""
        return np.asarray(self.to_u @ theta @ self.from_z + self.fixed_gain)

    def mismatch(self, theta: Array) -> Array:
        """E in the forged residual r = E x̃ + noise."""
        result = -self.H
        result[:, : len(self.rho)] += theta * self.rho
        return result

    def unforgeable(self) -> bool:
        """Whether x fixes a part of y that z does not reveal."""
        return bool((power(self._fixed @ self.predictor) @ self.hidden).sum() > self._fixed_slack)

    def strays(self, spread: Array) -> bool:
        """Whether an error of covariance `spread` in u reaches directions where Alice has none."""
        outside = np.einsum("ij,ij->i", self._empty @ spread, self._empty.conj()).real
        off_target = np.einsum("ij,ij->", self._fixed @ spread, self._fixed.conj()).real
        return bool(outside.max(initial=0.0) > 1e3 or off_target > self._fixed_slack)

    def coordinates(self) -> Array:
        """The map from (x, u) to (x̃, r), which is white when Alice sends."""
        return np.block([[self.from_x, np.zeros_like(self.from_x)], [-self.H @ self.from_x, self.from_u]])

    def lift(self) -> Array:
        """The map from (x̃, r) back to (x, u)."""
        return np.block([[self.to_x, np.zeros_like(self.to_u)], [self.predictor, self.to_u]])
