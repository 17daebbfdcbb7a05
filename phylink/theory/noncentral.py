"""The law of a Hermitian form of a Gaussian vector whose mean it is not centred on.

T = Σ w_i |ω_i|² + 2 Re Σ b_i* ω_i + c, for white ω. Its smaller tail is the inversion integral along the
vertical line through the saddle point, to about four digits.
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from phylink.theory.linalg import Array, power


class NoncentralForm:
    """T, from the matrix of the form on (ω, 1)."""

    def __init__(self, matrix: Array) -> None:
        self._weights, vectors = np.linalg.eigh(matrix[:-1, :-1])
        self._pulls = power(matrix[-1, :-1] @ vectors)
        self._constant = float(matrix[-1, -1].real)
        self._mean = self._weights.sum() + self._constant
        self._deviation = np.sqrt(np.sum(self._weights**2) + 2 * self._pulls.sum()) or 1.0

    def _smaller_tail(self, t: float) -> float:
        sign = 1 if t < self._mean else -1
        weights = sign * self._weights / self._deviation
        excess = sign * (t - self._constant) / self._deviation
        pulls = self._pulls / self._deviation**2

        def exponent(p: Array) -> Array:
            factors = 1 + np.multiply.outer(p, weights)
            return np.asarray(p * excess - np.log(p) + p * p * ((1 / factors) @ pulls) - np.log(factors).sum(axis=-1))

        edge = 1 / max(-weights.min(), 1e-9)
        sigma = np.exp(minimize_scalar(lambda s: exponent(np.exp(s)), bounds=(-8, np.log(edge) - 1e-6)).x)
        step = min(sigma, edge - sigma) / 4
        terms = np.exp(exponent(sigma + 1j * step * np.arange(max(2**19 // len(weights), 2048)))).real
        return float(np.clip((terms.sum() - terms[0] / 2) * step / np.pi, 1e-300, 1.0))

    def cdf(self, t: float) -> float:
        """P(T ≤ t)."""
        return self._smaller_tail(t) if t < self._mean else 1 - self._smaller_tail(t)

    def isf(self, p: float) -> float:
        """The t with P(T > t) = p."""

        def miss(t: float) -> float:
            return float(np.log((1 - self._smaller_tail(t) if t < self._mean else self._smaller_tail(t)) / p))

        reach = self._deviation * (10 - 2 * np.log(min(p, 1 - p)))
        return float(brentq(miss, self._mean - reach, self._mean + reach, xtol=1e-6 * self._deviation))
