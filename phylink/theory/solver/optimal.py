"""The attack that minimises D(p_xv ‖ p_xy), with a certificate."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError, unknown, warn
from phylink.theory.gaussian.attack import GaussianAttack, as_noise_floor, from_whitened, offset_for, whitened_floor
from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, power
from phylink.theory.solver import barrier, dual_newton, fixed_point
from phylink.theory.solver.convex import ConvexProblem
from phylink.theory.solver.fixed_point import Pair

TOLERANCE = 1e-8
_MAX_ITERATIONS = 10_000


class OptimalAttack(GaussianAttack):
    """What `optimal_attack` returns: a `GaussianAttack` with its divergence and certificate."""

    divergence: float
    """D(p_xv ‖ p_xy) of this attack in nats, infinite if Eve cannot hide at all."""
    gap: float
    """The certificate: no attack, Gaussian or not, has a divergence below `divergence - gap`."""
    costs: tuple[float, ...] = ()
    """For the fixed-point method, the divergence at the start and after each iteration."""
    cause: str | None = None
    """Why the divergence is infinite, if it is."""

    def __repr__(self) -> str:
        cause = f", cause={self.cause!r}" if self.cause else ""
        return f"OptimalAttack(divergence={self.divergence:.8g}, gap={self.gap:.1e}{cause})"


class _Reduction:
    """The convex problem on the columns of Θ that are in doubt.

    Where Eve knows x̃_j exactly she hits its column of H for free. Columns that could gain less
    than `negligible` in all stay zero, and that amount goes into the gap.
    """

    def __init__(self, form: CanonicalForm, floor: Array, negligible: float) -> None:
        self._form = form
        seen = len(form.rho)
        worth = power(form.H).sum(axis=0)
        at_stake = np.where(form.rho > 1e-14, worth[:seen], 0.0)
        order = np.argsort(at_stake)
        minor = np.zeros(seen, bool)
        minor[order] = np.cumsum(at_stake[order]) <= negligible
        minor &= form.b > 0
        self._active = np.flatnonzero((form.b > 0) & ~minor)
        self._root = np.sqrt(form.b[self._active])
        self.problem = ConvexProblem(form.rho[self._active] / self._root, form.H[:, self._active], floor)
        self.offset = float(worth[seen:].sum() + worth[:seen][minor].sum())
        self.forgone = float(at_stake[minor].sum())

    def theta(self, gain: Array) -> Array:
        theta: Array = self._form.H[:, : len(self._form.b)] * (self._form.b == 0)
        theta[:, self._active] = gain / self._root
        return theta

    def lower_bound(self, theta: Array) -> float:
        """The dual value at the Λ that a given Θ suggests."""
        point = self.problem.evaluate(theta[:, self._active] * self._root)
        dual = self.problem.dual(point.basis, point.H, np.maximum(point.e - 1, 0.0))
        return dual + self.offset - self.forgone


def solve_whitened(form: CanonicalForm, floor: Array, tolerance: float) -> tuple[Pair, float, float]:
    """The optimal pair for the whitened noise floor, with its divergence and a lower bound on D*."""
    reduction = _Reduction(form, floor, tolerance / 100)
    task = reduction.problem, 0.9 * tolerance, reduction.offset
    best, lower = dual_newton.maximise(*task) or barrier.minimise(*task)
    pair = Pair(reduction.theta(best.gain), best.basis * np.sqrt(np.maximum(1 - best.e, 0.0)))
    return pair, best.cost + reduction.offset, lower + reduction.offset - reduction.forgone


def _iterate(form: CanonicalForm, iterations: int, change: float) -> tuple[Pair, Sequence[float]]:
    costs: list[float] = []
    for pair in fixed_point.iterates(form, fixed_point.projected(form, fixed_point.relaxed(form))):
        costs.append(fixed_point.divergence(form, pair))
        settled = len(costs) > 1 and abs(costs[-1] - costs[-2]) < change * max(costs[-1], 1e-6)
        if settled or len(costs) > iterations:
            break
    return pair, costs


def infinite_cause(form: CanonicalForm, floor: Array | None) -> str | None:
    """Why D* is infinite, or None if it is finite."""
    if form.unforgeable() and form.rounding > 1e-12:
        return "within K's rounding x fixes a part of y that z does not reveal; K in double precision may resolve it"
    if form.unforgeable():
        return "x fixes a part of y exactly, and z does not reveal that part"
    if floor is not None and form.strays(floor):
        return "the noise floor reaches a part of y that has no noise when Alice sends"
    return None


def optimal_attack(
    cov: JointCovariance,
    *,
    method: Literal["newton", "fixed-point"] = "newton",
    noise_floor: ArrayLike | None = None,
    max_iterations: int | None = None,
    relative_change: float | None = None,
) -> OptimalAttack:
    """The paper's attack: the forgery with the least divergence from Alice, D* = D(p_xv ‖ p_xy).

    The paper calls it optimal, but it is often not the attack that passes most often. `audit` finds stronger ones.
    The default method reaches a gap of 1e-8 · max(D*, 1), or warns with the gap that it reached.

    Args:
        cov: The joint covariance of x, y and z.
        method: `"newton"` solves the convex problem. `"fixed-point"` is the paper's iteration.
        noise_floor: Covariance N of noise that Eve cannot avoid, so that W ⪰ N: a matrix of shape
            (n, n), or a number for white noise. The paper's method has none.
        max_iterations: The paper's first stopping rule, 100 in the paper. Default 10,000.
        relative_change: Its second: stop once an iteration changes the divergence by less than
            this share of it. Default 1e-13; 0 turns the rule off. With neither rule given, the
            method warns if it has not reached the gap above.

    Returns:
        A `GaussianAttack` with `gain` of shape (n, m) and `noise_covariance` of shape (n, n). It also has D* in nats as
        `divergence`, and `gap`: no attack has a divergence below `divergence - gap`.

    Examples:
        >>> attack = phylink.optimal_attack(phylink.identity_model(4, rho=0.3))
        >>> round(attack.divergence, 3), attack.gap < 1e-7, attack.gain.shape
        (1.788, True, (4, 4))
    """
    form = canonical(cov)
    floor = as_noise_floor(noise_floor, cov.n)
    own_rule = max_iterations is not None or relative_change is not None
    costs: Sequence[float] = ()
    if method == "newton":
        if own_rule:
            raise PhylinkError('max_iterations and relative_change apply to method="fixed-point" only')
        pair, divergence, lower = solve_whitened(form, whitened_floor(form, floor), TOLERANCE)
    elif method == "fixed-point":
        if floor is not None and floor.any():
            raise PhylinkError("the paper's fixed-point method has no noise floor; use the default method")
        iterations = _MAX_ITERATIONS if max_iterations is None else max_iterations
        if not isinstance(iterations, Integral) or iterations < 0 or not (relative_change or 0) >= 0:
            raise PhylinkError("max_iterations (a whole number) and relative_change must be at least 0")
        pair, costs = _iterate(form, iterations, 1e-13 if relative_change is None else relative_change)
        reduction = _Reduction(form, whitened_floor(form, None), TOLERANCE / 100)
        divergence = costs[-1]
        lower = reduction.lower_bound(pair.theta)
    else:
        raise PhylinkError(unknown("method", str(method), ["newton", "fixed-point"]))

    gain, noise = from_whitened(cov, pair.theta, pair.noise, floor)
    attack = OptimalAttack(gain, noise, floor, offset=offset_for(cov, gain))
    attack.divergence = divergence
    attack.gap = max(divergence - max(lower, 0.0), 0.0)
    attack.costs = tuple(costs)
    attack.cause = infinite_cause(form, floor)
    if attack.cause:
        attack.divergence = math.inf
        attack.gap = 0.0
    elif not own_rule and not attack.gap <= TOLERANCE * max(divergence, 1.0):
        warn(
            f"the {method} solver stopped at a gap of {attack.gap:.2g}: D* lies between "
            f"{divergence - attack.gap:.8g} and {divergence:.8g}"
        )
    return attack
