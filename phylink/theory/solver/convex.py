"""The convex problem behind D*, its dual, and a start that often solves it outright.

D(Ĝ) = ‖Ĝ diag(μ) − H‖² + Σ ψ(e_i),   e = eig(ĜĜ* + N̂),   ψ(e) = e − ln e − 1 above 1, else 0
g(Λ) = Σ_j h_j* Λ (μ_j² + Λ)⁻¹ h_j + tr(Λ N̂) + ln det(I − Λ)  ≤  D*   for every 0 ⪯ Λ ≺ I
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phylink.theory.linalg import Array, adjoint, gram, power
from phylink.theory.rows import phasors


class Iterate(NamedTuple):
    """A gain with what one eigendecomposition tells about it. `G` and `H` are in that eigenbasis."""

    basis: Array
    e: Array
    G: Array
    H: Array
    fit: float

    @property
    def gain(self) -> Array:
        """Ĝ in the problem's own basis."""
        return self.basis @ self.G

    @property
    def cost(self) -> float:
        """D(Ĝ)."""
        excess = np.maximum(self.e - 1, 0.0)
        return self.fit + float(np.sum(excess - np.log1p(excess)))


@dataclass(frozen=True)
class ConvexProblem:
    """The data μ (positive, falling), H and N̂."""

    mu: Array
    H: Array
    floor: Array

    def evaluate(self, gain: Array) -> Iterate:
        """The iterate at a gain."""
        e, basis = np.linalg.eigh(gram(gain) + self.floor)
        rotate = adjoint(basis)
        return Iterate(basis, e, rotate @ gain, rotate @ self.H, float(power(gain * self.mu - self.H).sum()))

    def dual(self, basis: Array, H: Array, excess: Array) -> float:
        """g(Λ) for Λ = I − S⁻¹, where S has eigenvectors `basis` and eigenvalues 1 + `excess`."""
        lam = excess / (1 + excess)
        fit = np.sum(power(H) * (lam[:, None] / (self.mu**2 + lam[:, None])))
        return float(fit + lam @ self._floor_along(basis) - np.log1p(excess).sum())

    def _floor_along(self, basis: Array) -> Array:
        if not self.floor.any():
            return np.zeros(basis.shape[1])
        return np.asarray(np.einsum("ij,ij->j", basis.conj(), self.floor @ basis).real)

    def start(self) -> tuple[Iterate, float]:
        """A first iterate and a lower bound, from treating the columns of H as orthogonal.

        The problem then splits into one scalar problem per column. That is exact when the blocks
        of K commute, as they do for an OFDM link in white noise.
        """
        basis, triangle = np.linalg.qr(self.H, mode="complete")
        size = min(triangle.shape)
        diagonal = triangle.diagonal()
        floor = self._floor_along(basis)
        length = _scalar_optimum(self.mu[:size], np.abs(diagonal), floor[:size])
        gain = np.zeros_like(self.H)
        gain[:, :size] = basis[:, :size] * (length * phasors(diagonal))
        floor[:size] += length**2
        return self.evaluate(gain), self.dual(basis, triangle, np.maximum(floor - 1, 0.0))


def _scalar_optimum(mu: Array, h: Array, floor: Array) -> Array:
    """argmin over t of (t μ − h)² + ψ(t² + floor)."""
    half = mu * h / (2 * (mu**2 + 1))
    high: Array = np.minimum(h / mu, half + np.sqrt(half**2 + 1 / (mu**2 + 1)))
    if not floor.any():
        return high
    low = np.zeros_like(high)
    for _ in range(52):
        middle = (low + high) / 2
        rising = mu * (middle * mu - h) + middle * (1 - 1 / np.maximum(middle**2 + floor, 1.0)) > 0
        low = np.where(rising, low, middle)
        high = np.where(rising, middle, high)
    return high
