"""Newton's method on the convex problem, smoothed by the barrier −τ ln det(S − ĜĜ* − N̂).

For a given Ĝ the best S has the eigenvectors of ĜĜ* + N̂ and eigenvalues s with
(s − 1)(s − e) = τ s. Every iterate gives an upper bound on D* and, through Λ = I − S⁻¹, a lower
one; the loop ends when they meet.
"""

import numpy as np

from phylink.theory.linalg import Array, adjoint, power
from phylink.theory.optimise import conjugate_gradients
from phylink.theory.solver.convex import ConvexProblem, Iterate

_MAX_STEPS = 400
_MAX_INNER_STEPS = 200
_SMALLEST_BARRIER = 1e-17


def minimise(problem: ConvexProblem, tolerance: float, offset: float) -> tuple[Iterate, float]:
    """The best iterate and a lower bound, within `tolerance` · max(cost + offset, 1) if it can."""
    point = problem.evaluate(problem.H * problem.mu / (problem.mu**2 + 1))  # the gain of Λ = I
    lower = 0.0
    best = point
    size = max(len(point.e), 1)
    tau = min(0.1, max(point.cost - lower, 0.0) / size)
    for _ in range(_MAX_STEPS):
        if best.cost - lower <= tolerance * max(best.cost + offset, 1.0) or tau < _SMALLEST_BARRIER:
            break
        step, decrement = _newton_step(problem, point, tau)
        moved = _line_search(problem, point, step, decrement, tau)
        point = moved or point
        best = min(best, point, key=lambda iterate: iterate.cost)
        lower = max(lower, problem.dual(point.basis, point.H, _slacks(point.e, tau)[0]))
        if moved is None or decrement < 0.1 * tau * size:
            tau *= 0.1
    return best, lower


def _slacks(e: Array, tau: float) -> tuple[Array, Array]:
    """s − 1 and s − e, each free of cancellation."""
    root = np.sqrt((e - 1) ** 2 + tau * (2 * (e + 1) + tau))
    larger = (np.abs(e - 1) + tau + root) / 2
    smaller = tau * (np.minimum(e, 1.0) + larger) / larger
    return np.where(e > 1, larger, smaller), np.where(e > 1, smaller, larger)


def _smoothed_cost(point: Iterate, tau: float) -> float:
    excess, slack = _slacks(point.e, tau)
    return point.fit + float(np.sum(excess - np.log1p(excess) - tau * np.log(slack)))


def _newton_step(problem: ConvexProblem, point: Iterate, tau: float) -> tuple[Array, float]:
    """The step in the eigenbasis, by conjugate gradients with the Hessian's diagonal, and its decrement."""
    excess, slack = _slacks(point.e, tau)
    s = 1 + excess
    G = point.G
    G_star = adjoint(point.G)
    curvature = problem.mu**2 + (excess / s)[:, None]
    differences = 1 / (np.outer(s, s) + np.outer(slack, slack) / tau)
    preconditioner = 1 / (curvature + differences @ power(G))
    descent = problem.mu * point.H - curvature * G

    def hessian(direction: Array) -> Array:
        change = direction @ G_star
        return np.asarray(curvature * direction + (differences * (change + adjoint(change))) @ G)

    step = conjugate_gradients(hessian, descent, preconditioner, 3e-3, _MAX_INNER_STEPS)
    return step, float(np.vdot(descent, step).real)


def _line_search(problem: ConvexProblem, point: Iterate, step: Array, decrement: float, tau: float) -> Iterate | None:
    """Backtrack until the smoothed cost falls, or None if rounding hides every gain."""
    start = _smoothed_cost(point, tau)
    length = 1.0
    rounding = 1e-14 * max(abs(start), 1.0)
    while length > 1e-8:
        trial = problem.evaluate(point.basis @ (point.G + length * step))
        rise = _smoothed_cost(trial, tau) - start
        if rise <= rounding - 0.1 * length * decrement:
            return trial
        length *= max(0.1, min(0.5, length * decrement / (rise + 2 * length * decrement)))
    return None
