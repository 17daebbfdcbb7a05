"""Newton's method on the dual problem. It solves the sample covariance of an OFDM link in about five steps.

Λ gives the gain Ĝ_j = μ_j (μ_j² + Λ)⁻¹ h_j. It is optimal if the slack Z = (I − Λ)⁻¹ − ĜĜ* − N̂ has Z ⪰ 0 and Z Λ = 0.
Both are held in one Hermitian matrix X = Λ − c Z, as its positive and its negative part. The method can stall far
from the optimum. It then gives up, and the barrier method takes over.
"""

import numpy as np

from phylink.theory.linalg import Array, adjoint, gram, power
from phylink.theory.optimise import conjugate_gradients
from phylink.theory.solver.convex import ConvexProblem, Iterate

_MAX_STEPS = 12
_MAX_INNER_STEPS = 20
_HIGHEST = 1 - 1e-12


def maximise(problem: ConvexProblem, tolerance: float, offset: float) -> tuple[Iterate, float] | None:
    """An iterate and a lower bound within `tolerance` · max(cost + offset, 1) of its cost, or None."""
    if not problem.H.size:
        return None
    with np.errstate(all="ignore"):
        try:
            return _maximise(problem, tolerance, offset)
        except np.linalg.LinAlgError:
            return None


def _maximise(problem: ConvexProblem, tolerance: float, offset: float) -> tuple[Iterate, float] | None:
    mu = problem.mu
    squares = problem.mu**2
    has_floor = problem.floor.any()
    basis = np.linalg.qr(problem.H, mode="complete")[0]
    c = 0.3 * squares[len(squares) // 2]
    x = np.zeros(len(basis))
    duals = [-np.inf, -np.inf]
    for step in range(_MAX_STEPS):
        rotate = adjoint(basis)
        H = rotate @ problem.H
        floor = rotate @ problem.floor @ basis if has_floor else problem.floor
        lam = _best_eigenvalues(squares, power(H), floor.diagonal().real, _allowed(x), 2 if step else 8)
        lower = problem.dual(basis, H, lam / (1 - lam))
        allowed = tolerance * max(lower + offset, 1.0)
        if not lower > duals[-2] - allowed:  # one step may overshoot a little, which the next mends
            return None
        duals.append(lower)
        inverse = 1 / (squares + lam[:, None])
        G = H * (mu * inverse)
        residual = gram(G) + floor
        if not step:
            x = c * (residual.diagonal().real - 1)
        x = np.where(lam > 0, lam, np.minimum(x, -1e-3 * c))
        residual.flat[:: len(x) + 1] += (lam - x) / c - 1 / (1 - lam)
        change, moved, rise = _newton_step(G, inverse, x, c, residual)
        if rise < allowed:
            point = problem.evaluate(basis @ moved)
            if point.cost - lower <= allowed:
                return point, lower
        x, rotation = np.linalg.eigh(np.diag(x) + change)
        basis = basis @ rotation
    return None


def _allowed(lam: Array) -> Array:
    return np.minimum(np.maximum(lam, 0.0), _HIGHEST)


def _best_eigenvalues(squares: Array, powers: Array, floor: Array, lam: Array, steps: int) -> Array:
    """The eigenvalues of Λ that maximise the dual while its eigenvectors stay. Each is a scalar problem.

    It asks for e(λ) (1 − λ) = 1, where e is a diagonal entry of ĜĜ* + N̂. Each step takes e^(-1/2) as linear in λ.
    """
    weights = squares * powers
    for _ in range(steps):
        inverse = 1 / (squares + lam[:, None])
        terms = weights * inverse * inverse
        e = terms.sum(axis=1) + floor + 1e-100
        slope = np.einsum("ij,ij->i", terms, inverse) / e
        b = 2 * slope + e
        miss = 1 - e * (1 - lam)
        lam = _allowed(lam - 2 * miss / (b + np.sqrt(np.maximum(b * b - 4 * slope**2 * miss, 0.0))))
    return lam


def _newton_step(G: Array, inverse: Array, x: Array, c: float, residual: Array) -> tuple[Array, Array, float]:
    """The change of X in its own eigenbasis, Ĝ after it, and the dual's expected rise. By conjugate gradients."""
    lam = np.maximum(x, 0.0)
    G_star = adjoint(G)
    share = np.add.outer(lam, lam) / np.add.outer(np.abs(x), np.abs(x))  # of a change of X, the part that goes to Λ
    free = share > 0
    per_share = 1 / np.where(free, share, 1.0)
    stiffness = (per_share - 1) / c + 1 / np.outer(1 - lam, 1 - lam)
    diagonal = inverse @ power(G).T
    preconditioner = free / (diagonal + diagonal.T + stiffness)

    def hessian(direction: Array) -> Array:
        image = ((direction @ G) * inverse) @ G_star
        return np.asarray(image + adjoint(image) + stiffness * direction)

    step = conjugate_gradients(hessian, residual, preconditioner, 1e-2, _MAX_INNER_STEPS)
    change = np.where(free, step * per_share, c * (residual - hessian(step)))
    return change, G - (step @ G) * inverse, float(np.vdot(residual, step).real) / 2
