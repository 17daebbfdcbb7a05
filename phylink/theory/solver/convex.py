"""The convex problem behind D*, and its dual.

D(Ĝ) = ‖Ĝ diag(μ) − H‖² + Σ ψ(e_i),   e = eig(ĜĜ* + N̂),   ψ(e) = e − ln e − 1 above 1, else 0
g(Λ) = Σ_j h_j* Λ (μ_j² + Λ)⁻¹ h_j + tr(Λ N̂) + ln det(I − Λ)  ≤  D*   for every 0 ⪯ Λ ≺ I
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phylink.theory.linalg import Array, adjoint, gram, power
from phylink.theory.rows import inner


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
        floor = inner(basis.T, (self.floor @ basis).T).real if self.floor.any() else 0.0
        return float(fit + np.sum(lam * floor - np.log1p(excess)))
