"""The guarantee of T′ = min over c of T(x, c u), where Bob fits k complex numbers c to the packet.

T is quadratic in c, so exp(−p T′) is a Gaussian integral over c of exp(−p T), times p^k det(V* Q_uu V) / π^k. Both
bounds of `GuaranteeProof` then hold with one more factor. Eve is ideal here. docs/theory.md has the proofs.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.guarantee.quadratic import GuaranteeProof, Line, form_on_choice_knowledge_noise
from phylink.theory.linalg import Array, adjoint, power


class FittedProof(GuaranteeProof):
    """Its bounds come from `line_for` and `tangent`.

    Args:
        form: The model, less its mean.
        form_on: Gives F* Q F.
        mean: Of x. The score does not subtract it.
        fitted: k.
    """

    def __init__(self, form: CanonicalForm, form_on: Callable[[Array], Array], mean: Array, fitted: int) -> None:
        matrix, choices, known = form_on_choice_knowledge_noise(form, form_on, np.zeros((len(mean), 0)), mean)
        self._prepare(matrix[:-1, :-1], choices, known)
        self.fitted = min(fitted, choices)
        self.can_prove = bool(choices and not self.flooded and self._scale)
        if self.can_prove:
            rows = [*range(choices + known), -1]
            self._seen_with_mean = matrix[np.ix_(rows, rows)]
            self._coupling_with_mean = matrix[rows, choices + known : -1] @ self._noise_vectors
            self._root_of_quu = np.linalg.cholesky(matrix[:choices, :choices])

    def tangent(self, tilt: float) -> Line:
        """The tangent bound at this tilt."""
        return Line(tilt, self._sigma(tilt), self._tangent_offset(self._sigma(tilt)))

    @property
    def _sure_noise(self) -> Array:
        """A fit of k numbers lowers Q_xx by a matrix of rank k. At worst that takes away its k largest weights."""
        largest = np.arange(len(self._noise)) >= len(self._noise) - self.fitted
        return self._noise[~(largest & (self._noise > 0))]

    def _log_chernoff(self, sigma: float) -> float:
        try:
            return self._log_knowledge_factor(complex(sigma)) - float(np.log1p(sigma * self._noise).sum())
        except np.linalg.LinAlgError:  # σ is within rounding of the largest that is allowed
            return np.inf

    def _log_knowledge_factor(self, p: complex) -> float:
        """With the factor of the mean, and with κ but for its |p / σ|^k."""
        R = self._exponent(p, self._seen_with_mean, self._coupling_with_mean)
        root = np.linalg.cholesky(R[:-1, :-1])
        v = self._choices
        of_the_mean = R[-1, -1].real - power(solve_triangular(root, R[:-1, -1], lower=True)).sum()
        ratio = solve_triangular(root[:v, :v], self._root_of_quu, lower=True)
        kappa = p.real * np.linalg.eigvalsh(adjoint(ratio) @ ratio)[-self.fitted :]
        return float(np.log(kappa).sum() - 2 * np.log(root.diagonal()[v:].real).sum() - of_the_mean)
