"""The linear attack with the least Chernoff distance from Alice, which is close to the maximin attack.

For an order s in (0, 1), the distance is −ln ∫ p_xy^s p_xv^(1−s). As s → 0 its minimiser is the paper's
attack. It needs no tail integrals, so a few cheap steps find it.
"""

import numpy as np
from scipy.special import ndtri

from phylink.theory.gaussian.attack import (
    GaussianAttack,
    forged_ratios,
    from_whitened,
    linear_attack,
    whitened_floor,
    whitened_gain,
)
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, adjoint, transformed
from phylink.theory.optimise import minimised
from phylink.theory.solver.fixed_point import Pair

_ORDERS = 0.1, 0.95


def chernoff_attack(cov: JointCovariance, optimal: GaussianAttack, alpha: float) -> GaussianAttack:
    """The attack at the order that suits this α, starting from the paper's."""
    attack = optimal
    for _ in range(2):
        ratios = forged_ratios(cov, attack)
        attack = attack_of_order(cov, attack, order_for(np.ones(1) if ratios is None else ratios, alpha))
    return attack


def order_for(ratios: Array, alpha: float) -> float:
    """The σ at which the guarantee of an attack's likelihood ratio test will be proved, roughly.

    That is the saddle point of the inversion integral for β.
    """
    centre, spread = tilt_for(ratios, alpha)
    return float(np.clip((centre + np.sqrt(centre**2 + 4 / max(spread, 1e-9))) / 2, *_ORDERS))


def tilt_for(ratios: Array, alpha: float) -> tuple[float, float]:
    """The s for which p_xy^s p_xv^(1−s) is centred on the threshold for α, and the log ratio's variance under it.

    `ratios` are the eigenvalues of K_0⁻¹ K_1.
    """
    tilts = np.linspace(0, 1, 101)[:, None]
    variances = ratios / (1 + tilts * (ratios - 1))
    # Alice exceeds each tilt's centre with a probability near Φ(−depth).
    depth = np.sqrt(2 * np.maximum((variances - 1 - np.log(variances)).sum(axis=1), 0.0))
    index = int(np.abs(depth + ndtri(alpha)).argmin())
    return float(tilts[index, 0]), float(np.sum((variances[index] * (1 - 1 / ratios)) ** 2))


def attack_of_order(cov: JointCovariance, start: GaussianAttack, order: float) -> GaussianAttack:
    """The attack with the least Chernoff distance of this order. For each gain the best noise has a closed form."""
    form = canonical(cov)
    floor = start.noise_floor
    first = whitened_gain(cov, start)
    noise_floor = whitened_floor(form, floor)
    seen = len(form.rho)

    def evaluate(theta: Array) -> tuple[float, Array, Pair]:
        mismatch = form.mismatch(theta)
        root = np.linalg.cholesky(np.eye(len(theta)) + order * mismatch @ adjoint(mismatch))
        inverse = np.linalg.inv(root)
        forced, basis = np.linalg.eigh(transformed(inverse, ((theta * form.b) @ adjoint(theta) + noise_floor)))
        total = np.maximum(forced, 1.0)
        mixed = 1 - order + order * total
        view = adjoint(basis) @ inverse
        distance = np.sum(np.log(mixed) - order * np.log(total) + 2 * (1 - order) * np.log(root.diagonal().real))
        slope = (1 - 1 / total)[:, None] * (view @ theta) * form.b + (view @ mismatch[:, :seen]) * form.rho
        pair = Pair(theta, root @ basis * np.sqrt(total - forced))
        return float(distance / (order * (1 - order))), 2 * (adjoint(view) / mixed) @ slope, pair

    best = evaluate(minimised(lambda theta: evaluate(theta)[:2], first, ftol=1e-6, maxfun=60))[2]
    return linear_attack(cov, *from_whitened(cov, *best, floor), floor)
