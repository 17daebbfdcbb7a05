"""Linear attacks that maximise the exact β: the best reply to a quadratic detector, and the maximin attack.

Both climb one gradient, that of ln β with the detector held fixed. For the maximin attack the
detector is the Neyman–Pearson test of the current attack, which by the envelope theorem may be
held fixed as well. β is not concave in (G, W), so a result is the best found, not a proved maximum.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from phylink.theory.gaussian.attack import (
    GaussianAttack,
    floor_factor,
    from_whitened,
    linear_attack,
    own_noise,
    triangular_factor,
    whitened_gain,
)
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, adjoint, complex_normal, gram
from phylink.theory.optimise import minimised
from phylink.theory.quadform import QuadraticForm
from phylink.theory.rates import check_rate
from phylink.theory.solver.fixed_point import Pair
from phylink.theory.solver.optimal import optimal_attack

_Test = Callable[[Array], tuple[Array, Array, Array, float]]
"""From the factor F of (x̃, r): eigenvalues and eigenvectors V of F* Q F, then Q F V and the threshold."""

_HOPELESS = -1e4


class _LogBeta:
    """ln β over whitened attacks (Θ, C)."""

    def __init__(self, cov: JointCovariance, floor: Array | None, test: _Test) -> None:
        self._cov = cov
        self._form = canonical(cov)
        self._floor = floor
        self._test = test
        self._floor_factor = self._form.from_u @ floor_factor(floor, cov.n)

    def pair(self, attack: GaussianAttack) -> Pair:
        values, vectors = np.linalg.eigh(gram(self._form.from_u @ own_noise(attack)))
        return Pair(whitened_gain(self._cov, attack), (vectors * np.sqrt(values.clip(0))) @ adjoint(vectors))

    def attack(self, pair: Pair) -> GaussianAttack:
        return linear_attack(self._cov, *from_whitened(self._cov, *pair, self._floor), self._floor)

    def _factor(self, pair: Pair) -> tuple[Array, Array]:
        """F, and the rotation that took the three parts of her noise to F's triangle."""
        noises = np.hstack([pair.theta * np.sqrt(self._form.b), pair.noise, self._floor_factor])
        rotation, triangle = np.linalg.qr(adjoint(noises))
        return triangular_factor(self._form.mismatch(pair.theta), adjoint(triangle)), rotation

    def __call__(self, pair: Pair) -> tuple[float, Pair]:
        form = self._form
        root = np.sqrt(self._form.b)
        factor, rotation = self._factor(pair)
        weights, vectors, images, threshold = self._test(factor)
        value, by_weight = QuadraticForm(weights).log_cdf_gradient(threshold)
        size = len(form.from_x)
        seen = len(root)
        by_factor = 2 * (images[size:] * by_weight) @ adjoint(vectors)
        by_noise = by_factor[:, size:] @ adjoint(rotation)
        by_theta = by_factor[:, :seen] * form.rho + by_noise[:, :seen] * root
        return max(value, _HOPELESS), Pair(by_theta, by_noise[:, seen : seen + len(by_noise)])

    def climb(self, start: Pair, nudge: float, steps: Array | None = None) -> tuple[float, Pair]:
        """The best pair found from a start, which is first nudged off its symmetries and off C = 0.

        The search moves along the columns of `steps`, by default the unit vectors of r.
        """
        best = (self(start)[0], start)
        seen = start.theta.shape[1]
        first = np.hstack([start.theta, start.noise + nudge * np.eye(len(start.noise))])
        first = first + 1e-3 * complex_normal(np.random.default_rng(0), *first.shape) / np.sqrt(first.size or 1)
        along = np.eye(len(first)) if steps is None else steps

        def descent(change: Array) -> tuple[float, Array]:
            nonlocal best
            both = first + along @ change
            pair = Pair(both[:, :seen], both[:, seen:])
            value, gradient = self(pair)
            if value > best[0]:
                best = value, pair
            return -value, -adjoint(along) @ np.hstack(gradient)

        minimised(descent, np.zeros_like(first), maxfun=300, maxcor=20, ftol=1e-7, gtol=1e-7)
        return best


class _Reply(_LogBeta):
    """ln β against one detector, which has this matrix on (x̃, r)."""

    def __init__(self, cov: JointCovariance, matrix: Array, threshold: float, floor: Array | None) -> None:
        def test(factor: Array) -> tuple[Array, Array, Array, float]:
            images = matrix @ factor
            weights, vectors = np.linalg.eigh(adjoint(factor) @ images)
            return weights, vectors, images @ vectors, threshold

        super().__init__(cov, floor, test)
        self._matrix = matrix
        self._threshold = threshold
        size = len(self._form.from_x)
        self.watch, self.directions = np.linalg.eigh(matrix[size:, size:])
        """How much the detector weighs each direction of u, from the least to the most."""

    def value(self, pair: Pair) -> float:
        """ln β without its gradient."""
        factor = self._factor(pair)[0]
        weights = np.linalg.eigvalsh(adjoint(factor) @ self._matrix @ factor)
        return QuadraticForm(weights).log_cdf_gradient(self._threshold)[0]

    def climb_from_best(self, starts: Iterable[Pair]) -> tuple[float, Pair]:
        """β hardly changes along a direction that the detector hardly watches, so steps there are longer."""
        share = np.abs(self.watch) / (np.abs(self.watch).max() or 1.0)
        return self.climb(max(starts, key=self.value), 0.05, self.directions / np.sqrt(share + 1e-4))


def maximin_attack(cov: JointCovariance, alpha: float, *, noise_floor: ArrayLike | None = None) -> GaussianAttack:
    """The linear attack that passes most often at this α, if Bob uses the best detector against it.

    It is the best that a search finds. Its exact curve is a proved limit for every detector, and at `alpha` it is
    no lower than that of the paper's attack. `recommended_detector` is built on it.

    Args:
        cov: The joint covariance of x, y and z.
        alpha: The false alarm rate that Bob accepts.
        noise_floor: As in `optimal_attack`.

    Returns:
        A `GaussianAttack` with `gain` of shape (n, m) and `noise_covariance` of shape (n, n).

    Examples:
        >>> cov = phylink.identity_model(16, rho=0.3)
        >>> attacks = phylink.optimal_attack(cov), phylink.maximin_attack(cov, alpha=0.01)
        >>> [round(phylink.error_region(cov, attack).exact(0.01), 4) for attack in attacks]
        [0.1105, 0.115]
    """
    check_rate(alpha, "alpha")
    return maximin_from(cov, optimal_attack(cov, noise_floor=noise_floor), alpha)


def maximin_from(cov: JointCovariance, optimal: GaussianAttack, alpha: float) -> GaussianAttack:
    """The maximin attack, climbing from the paper's."""

    def test(factor: Array) -> tuple[Array, Array, Array, float]:
        left, singular, right = np.linalg.svd(factor)
        ratios = np.maximum(singular**2, 1e-14)
        weights = np.where(np.abs(ratios - 1) > 1e-12, 1 - 1 / ratios, 0.0)
        return (weights * ratios, adjoint(right), left * (singular * weights), float(QuadraticForm(weights).isf(alpha)))

    log_beta = _LogBeta(cov, optimal.noise_floor, test)
    return log_beta.attack(log_beta.climb(log_beta.pair(optimal), 0.003)[1])


def refined_reply(
    cov: JointCovariance, matrix: Array, threshold: float, near: Sequence[GaussianAttack]
) -> GaussianAttack:
    """Like `best_linear_reply`, but with one climb, from the best of some attacks that are known to be near it."""
    if not len(canonical(cov).from_u):
        return near[0]
    log_beta = _Reply(cov, matrix, threshold, near[0].noise_floor)
    return log_beta.attack(log_beta.climb_from_best(map(log_beta.pair, near))[1])


def best_linear_reply(
    cov: JointCovariance, matrix: Array, threshold: float, known: Iterable[GaussianAttack]
) -> GaussianAttack:
    """The linear attack with the largest exact β found against the score with this matrix on (x̃, r).

    It is no weaker than the known attacks, which all share one noise floor. It climbs from the best
    start of three kinds: multiples of those attacks, targets that minimise the mean score, and loud
    noise in the direction that the detector watches least.
    """
    form = canonical(cov)
    attacks = list(known)
    size = len(form.from_x)
    log_beta = _Reply(cov, matrix, threshold, attacks[0].noise_floor)
    if not len(form.from_u):
        return attacks[0]
    pairs = [log_beta.pair(attack) for attack in attacks]
    multiples = [Pair(gain * theta, noise * (gain == 1)) for theta, noise in pairs for gain in (1, 0.5, 1.5, 2.5)]
    best = log_beta.climb_from_best(multiples)

    watch = log_beta.watch
    directions = log_beta.directions
    unit = np.abs(matrix).max() or 1.0
    seen = len(form.rho)
    pull = adjoint(directions) @ matrix[size:, :seen]
    minimisers = [
        Pair((form.H[:, :seen] - (directions / (np.abs(watch) + ridge)) @ pull) * form.rho, 0 * directions)
        for ridge in unit * np.array([1e12, 1, 1e-1, 1e-2, 1e-3, 1e-5])
    ]
    best = max(best, log_beta.climb_from_best(minimisers), key=lambda result: result[0])

    theta, noise = best[1]
    blind_spot = np.outer(directions[:, 0], directions[:, 0].conj())
    floods = [Pair(theta, noise + level * blind_spot) for level in (10, 1e2, 1e3, 1e4)]
    if max(map(log_beta.value, floods)) > best[0] + 1e-3:
        best = log_beta.climb_from_best(floods)
    return log_beta.attack(best[1])
