"""The paper's algorithm: a relaxed closed form, its projection, and a fixed-point iteration.

Ferrante et al., section IV. All three commute with changes of basis in x and z, and are written
for the gain Θ on white z̃. The projection does depend on the basis of y, so it is made in the
user's own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.linalg import Array, adjoint, gram, hermitian_part, power, square_root, transformed


class Pair(NamedTuple):
    """The paper's (Z, C), whitened: A^(-1/2) v = theta · z̃ + noise · ω."""

    theta: Array
    noise: Array


class Relaxed(NamedTuple):
    """The closed form that ignores positivity."""

    theta: Array
    noise_covariance: Array
    """X − Z K_zz⁻¹ Z*, whitened. It is feasible if this is positive semidefinite."""
    divergence: float

    @property
    def feasible(self) -> bool:
        """Whether the closed form is an attack, and so the optimal one."""
        return bool(np.linalg.eigvalsh(self.noise_covariance).min(initial=0.0) >= -1e-12)


def spread(form: CanonicalForm, pair: Pair) -> Array:
    """S = Cov(r|x) under the attack."""
    return hermitian_part((pair.theta * form.b) @ adjoint(pair.theta) + gram(pair.noise))


def divergence(form: CanonicalForm, pair: Pair) -> float:
    """D(p_xv ‖ p_xy), which is the paper's cost J less 2n."""
    S = spread(form, pair)
    fit = power(form.mismatch(pair.theta)).sum()
    return max(float(fit + np.trace(S).real - np.linalg.slogdet(S)[1] - len(S)), 0.0)


def relaxed(form: CanonicalForm) -> Relaxed:
    """The closed form. As in a pseudo-inverse, correlations below 1e-6 of the largest count as none."""
    seen = form.rho > 1e-6 * form.rho.max(initial=0.0)
    theta = form.H[:, : len(seen)] * np.divide(1.0, form.rho, out=np.zeros(len(seen)), where=seen)
    noise = np.eye(len(theta)) - (theta * form.b) @ adjoint(theta)
    return Relaxed(theta, hermitian_part(noise), float(power(form.mismatch(theta)).sum()))


def projected(form: CanonicalForm, solution: Relaxed) -> Pair:
    """The feasible start: eigenvalues that are not positive become ε = d_k / 100.

    d_k is the smallest positive eigenvalue. The paper leaves ε undefined when there is none; the
    smallest eigenvalue of A = Cov(y|x) then takes its place.
    """
    if solution.feasible:
        return Pair(solution.theta, square_root(solution.noise_covariance))
    root = np.linalg.qr(form.to_u).R
    values, vectors = np.linalg.eigh(transformed(root, solution.noise_covariance))
    positive = values > 1e-14 * np.abs(values).max()
    smallest = values[positive].min() if positive.any() else np.linalg.norm(root, -2) ** 2
    factor = vectors * np.sqrt(np.where(positive, values, smallest / 100))
    return Pair(solution.theta, np.linalg.solve(root, factor))


def iterates(form: CanonicalForm, pair: Pair) -> Iterator[Pair]:
    """The start, then the paper's update for ever: C ← S⁻¹ C and Θ ← H ρ + S⁻¹ Θ b."""
    aim = form.H[:, : len(form.rho)] * form.rho
    while True:
        yield pair
        inverse = np.linalg.inv(spread(form, pair))
        noise = inverse @ pair.noise
        noise[np.abs(noise) < 1e-100] = 0.0  # C often decays to zero, and subnormal numbers are slow
        pair = Pair(aim + inverse @ (pair.theta * form.b), noise)
