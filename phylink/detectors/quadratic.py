"""Detectors whose score is a Hermitian form of (x, u). Their α and β are known exactly."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError, warn
from phylink.findings import codes
from phylink.theory.gaussian.attack import GaussianAttack, as_noise_floor, forged_factor
from phylink.theory.gaussian.covariance import (
    JointCovariance,
    canonical,
    means,
    of_bob,
    on_its_link,
    with_all_eve_knows,
)
from phylink.theory.guarantee.quadratic import GuaranteeProof
from phylink.theory.linalg import Array, adjoint, as_matrix, as_vector, hermitian_part, power
from phylink.theory.noncentral import NoncentralForm
from phylink.theory.quadform import QuadraticForm
from phylink.theory.rates import check_rate
from phylink.theory.rows import energy


class QuadraticDetector:
    """The score s* Q s of the stacked estimates s = (x, u).

    Call it as `detector(x, u)` on arrays of shape (frames, n). It returns real scores of shape (frames,).

    Args:
        matrix: Q, Hermitian and of size 2n.
        centre: Subtracted from s first; by default zero. For a model with a mean, that of (x, y).

    Examples:
        >>> distance = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 1]], np.eye(2)))  # the score ‖u − x‖²
        >>> distance(np.zeros((1, 2)), np.array([[3.0, 4.0]])).round(6).tolist()
        [25.0]
        >>> round(distance.guarantee(phylink.identity_model(2, rho=0.3), alpha=0.1), 2)
        0.71
    """

    def __init__(self, matrix: ArrayLike, *, centre: ArrayLike | None = None) -> None:
        Q = as_matrix(matrix, "Q")
        if Q.shape[0] != Q.shape[1] or len(Q) % 2 or np.abs(Q - adjoint(Q)).max() > 1e-6 * np.abs(Q).max():
            raise PhylinkError(f"Q must be a Hermitian matrix of size 2n; it has shape {Q.shape}")
        self._weights, vectors = np.linalg.eigh(hermitian_part(Q.astype(complex)))
        self._projection = adjoint(vectors)
        self.centre: Array = as_vector(centre, "centre", len(Q))

    @property
    def matrix(self) -> Array:
        """Q."""
        return form_on(self, np.eye(self._projection.shape[1]))

    def __call__(self, x: Array, u: Array) -> Array:
        _check_size(self, x.shape[1] + u.shape[1])
        return np.asarray(power((np.hstack([x, u]) - self.centre) @ self._projection.T) @ self._weights)

    def threshold(self, cov: JointCovariance, alpha: float) -> float:
        """The score above which Alice is rejected with probability `alpha`, if the model holds."""
        check_rate(alpha, "alpha")
        return float(self._law(canonical(cov).lift(), of_bob(cov)[1]).isf(alpha))

    def beta(self, cov: JointCovariance, attack: GaussianAttack, threshold: float) -> float:
        """The probability that a forgery scores at most `threshold`, if the model holds."""
        if np.isnan(threshold):
            raise PhylinkError("threshold must be a number, not NaN")
        factor = forged_factor(cov, attack)
        of_x, _, of_z = means(cov)
        return float(self._law(factor, np.append(of_x, attack.gain @ of_z + attack.offset)).cdf(threshold))

    def guarantee(self, cov: JointCovariance, alpha: float, noise_floor: ArrayLike | None = None) -> float:
        """A β that no attack exceeds at the threshold for `alpha`, if the model holds; 1.0 if none is proved.

        It covers every strategy that Eve can build on z, linear or not, at any power. If K_yy is singular,
        she is confined to its range, as Bob's estimator confines her. A detector that loud forgeries can flood
        has none, and nor has one whose `centre` misses the model's mean. On the `analytic_covariance` of a link,
        Eve also has her own channel to Bob.

        Args:
            cov: The joint covariance of x, y and all that Eve knows.
            alpha: The false alarm rate.
            noise_floor: As in `optimal_attack`.
        """
        threshold = self.threshold(cov, alpha)
        for finding in on_its_link(cov):
            if finding.code == codes.LOST_IMPAIRMENTS.name:
                warn(finding.text)
        proof = proof_for(with_all_eve_knows(cov), self, as_noise_floor(noise_floor, cov.n))
        return proof.at(threshold).beta if is_centred(self, cov) else 1.0

    def _law(self, factor: Array, mean: Array) -> QuadraticForm | NoncentralForm:
        """That of the score when (x, u) = factor · white + mean."""
        if _ignores(self, mean, factor):
            return QuadraticForm(np.linalg.eigvalsh(form_on(self, factor)))
        return NoncentralForm(form_on(self, np.column_stack([factor, mean - self.centre])))

    def __repr__(self) -> str:
        return f"QuadraticDetector(n={self._projection.shape[1] // 2})"


def _check_size(detector: QuadraticDetector, size: int) -> None:
    if detector._projection.shape[1] != size:
        raise PhylinkError(f"{detector!r} does not fit estimates of length n = {size // 2}")


def is_centred(detector: QuadraticDetector, cov: JointCovariance) -> bool:
    """Whether the score is a pure form of the estimates less their mean, with no linear part."""
    return _ignores(detector, of_bob(cov)[1], canonical(cov).lift())


def _ignores(detector: QuadraticDetector, mean: Array, factor: Array) -> bool:
    _check_size(detector, len(mean))
    weights = np.abs(detector._weights)
    miss = mean - detector.centre
    if not miss.any():
        return True
    spread = energy(detector._projection @ factor)
    return bool(weights @ power(detector._projection @ miss) <= 1e-12 * (weights @ spread))


def form_on(detector: QuadraticDetector, factor: Array) -> Array:
    """F* Q F: the detector's matrix for ω, where (x, u) = F ω."""
    _check_size(detector, len(factor))
    seen = detector._projection @ factor
    return hermitian_part((adjoint(seen) * detector._weights) @ seen)


def proof_for(cov: JointCovariance, detector: QuadraticDetector, floor: Array | None) -> GuaranteeProof:
    """The detector's guarantees on a model, for any threshold."""
    return GuaranteeProof(canonical(cov), partial(form_on, detector), floor)


def whitened_form(cov: JointCovariance, detector: QuadraticDetector) -> Array:
    """The detector's matrix on (x̃, r)."""
    return form_on(detector, canonical(cov).lift())


def from_factors(weights: Array, projection: Array, centre: Array | None = None) -> QuadraticDetector:
    """Q = P* diag(weights) P. Kept in this form, it loses no digits when K is nearly singular."""
    detector = QuadraticDetector.__new__(QuadraticDetector)
    detector._weights = weights
    detector._projection = projection
    detector.centre = as_vector(centre, "centre", projection.shape[1])
    return detector


def from_whitened_form(cov: JointCovariance, weights: Array, vectors: Array) -> QuadraticDetector:
    """The detector whose matrix on (x̃, r) has these eigenvalues and eigenvectors."""
    return from_factors(weights, adjoint(vectors) @ canonical(cov).coordinates(), of_bob(cov)[1])


def with_weight_floor(cov: JointCovariance, detector: QuadraticDetector, share: float) -> QuadraticDetector:
    """The detector with its weight on every direction of u raised to `share` of its largest weight.

    Without that, loud noise in a direction with no weight, or a negative one, passes for Alice.
    """
    matrix = whitened_form(cov, detector)
    size = len(canonical(cov).from_x)
    weights, directions = np.linalg.eigh(matrix[size:, size:])
    lacking = np.maximum(share * np.linalg.norm(matrix, 2) - weights, 0.0)
    matrix[size:, size:] += (directions * lacking) @ adjoint(directions)
    return from_whitened_form(cov, *np.linalg.eigh(matrix))
