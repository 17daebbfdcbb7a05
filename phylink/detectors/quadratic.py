"""Detectors whose score is a Hermitian form of (x, u). Their α and β are known exactly."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError
from phylink.theory.covariance import JointCovariance, canonical
from phylink.theory.gaussian_attack import GaussianAttack, forged_factor, whitened_forged_factor
from phylink.theory.linalg import Array, adjoint, as_matrix, hermitian_part, power
from phylink.theory.quadform import QuadraticForm


class QuadraticDetector:
    """The score s* Q s of the stacked estimates s = (x, u). Call it as `detector(x, u)`.

    Args:
        matrix: Q, Hermitian and of size 2n.
    """

    def __init__(self, matrix: ArrayLike) -> None:
        Q = as_matrix(matrix, "Q")
        if Q.shape[0] != Q.shape[1] or len(Q) % 2 or np.abs(Q - adjoint(Q)).max() > 1e-6 * np.abs(Q).max():
            raise PhylinkError(f"Q must be a Hermitian matrix of size 2n; it has shape {Q.shape}")
        self._weights, vectors = np.linalg.eigh(hermitian_part(Q.astype(complex)))
        self._projection = adjoint(vectors)

    @classmethod
    def _from_factors(cls, weights: Array, projection: Array) -> Self:
        """Q = P* diag(weights) P. Kept in this form, it loses no digits when K is nearly singular."""
        detector = cls.__new__(cls)
        detector._weights, detector._projection = weights, projection
        return detector

    @property
    def matrix(self) -> Array:
        """Q."""
        return form_on(self, np.eye(self._projection.shape[1]))

    def __call__(self, x: Array, u: Array) -> Array:
        _check_size(self, x.shape[1] + u.shape[1])
        scores: Array = power(np.hstack([x, u]) @ self._projection.T) @ self._weights
        return scores

    def threshold(self, cov: JointCovariance, alpha: float) -> float:
        """The score above which Alice is rejected with probability `alpha`, if the model holds."""
        check_rate(alpha, "alpha")
        return float(self._law(canonical(cov).lift()).isf(alpha))

    def beta(self, cov: JointCovariance, attack: GaussianAttack, threshold: float) -> float:
        """The probability that a forgery scores at most `threshold`, if the model holds."""
        return float(self._law(forged_factor(cov, attack)).cdf(threshold))

    def _law(self, factor: Array) -> QuadraticForm:
        return QuadraticForm(np.linalg.eigvalsh(form_on(self, factor)))

    def __repr__(self) -> str:
        return f"QuadraticDetector(n={self._projection.shape[1] // 2})"


def check_rate(rate: float, name: str) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(rate, float | np.floating) or not 0 < rate < 1:
        raise PhylinkError(f"{name} must be a number between 0 and 1, not {rate!r}")


def _check_size(detector: QuadraticDetector, size: int) -> None:
    if detector._projection.shape[1] != size:
        raise PhylinkError(f"{detector!r} does not fit estimates of length n = {size // 2}")


def form_on(detector: QuadraticDetector, factor: Array) -> Array:
    """F* Q F: the detector's matrix for ω, where (x, u) = F ω."""
    _check_size(detector, len(factor))
    seen = detector._projection @ factor
    return hermitian_part((adjoint(seen) * detector._weights) @ seen)


def from_whitened_form(cov: JointCovariance, weights: Array, vectors: Array) -> QuadraticDetector:
    """The detector whose matrix on (x̃, r) has these eigenvalues and eigenvectors."""
    return QuadraticDetector._from_factors(weights, adjoint(vectors) @ canonical(cov).coordinates())


def watchful(cov: JointCovariance, detector: QuadraticDetector, share: float) -> QuadraticDetector:
    """The detector with its weight on every direction of u raised to `share` of its largest weight.

    Without that, loud noise in a direction with no weight, or a negative one, passes for Alice.
    """
    form = canonical(cov)
    matrix, size = form_on(detector, form.lift()), len(form.from_x)
    weights, directions = np.linalg.eigh(matrix[size:, size:])
    lacking = np.maximum(share * np.linalg.norm(matrix, 2) - weights, 0.0)
    matrix[size:, size:] += (directions * lacking) @ adjoint(directions)
    return from_whitened_form(cov, *np.linalg.eigh(matrix))


def neyman_pearson(cov: JointCovariance, attack: GaussianAttack) -> QuadraticDetector:
    """The likelihood ratio test for one attack, Q = K_0⁻¹ − K_1⁻¹. Against it no detector is better.

    Against an attack that matches Alice perfectly all tests are alike, and this returns the GLRT.
    """
    factor = whitened_forged_factor(cov, attack)
    if factor is None:
        raise PhylinkError(
            "this attack has no likelihood ratio: it or Alice has no power in a direction where the other has"
        )
    vectors, singular, _ = np.linalg.svd(factor)
    if np.abs(singular - 1).max() < 1e-9:
        return glrt(cov)
    return from_whitened_form(cov, 1 - singular**-2, vectors)


def glrt(cov: JointCovariance) -> QuadraticDetector:
    """The generalised likelihood ratio test (u − E[y|x])* A⁻¹ (u − E[y|x]), which assumes no attack."""
    form = canonical(cov)
    return QuadraticDetector._from_factors(np.ones(len(form.from_u)), form.coordinates()[len(form.from_x) :])


def distance(n: int) -> QuadraticDetector:
    """The plain squared distance ‖u − x‖²."""
    return QuadraticDetector._from_factors(np.ones(n), np.hstack([-np.eye(n), np.eye(n)]))
