"""Three lower limits on β for a given attack: the paper's bound, its reverse and the exact curve."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from phylink.errors import PhylinkError, warn
from phylink.theory.gaussian.attack import GaussianAttack, forged_ratios, has_alices_mean
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array
from phylink.theory.quadform import QuadraticForm

_SMALLEST_LOG = -745.0


class ErrorRegion:
    """What no detector can reach against one attack. `error_region` makes it.

    Each method maps a false alarm rate α, a number or an array, to the least missed detection
    rate β. A weaker attack may well be detected better.
    """

    def __init__(self, ratios: Array | None) -> None:
        """`ratios` are the eigenvalues of K_0⁻¹ K_1, or None if the two laws do not overlap."""
        self._ratios = None if ratios is None else ratios[np.abs(ratios - 1) > 1e-12]
        self.divergence = math.inf
        """D(p_xv ‖ p_xy) in nats."""
        self.reverse_divergence = math.inf
        """D(p_xy ‖ p_xv) in nats."""
        if self._ratios is not None:
            logs = np.log(self._ratios)
            self.divergence = float(np.sum(np.expm1(logs) - logs))
            self.reverse_divergence = float(np.sum(np.expm1(-logs) + logs))

    def kl_bound(self, alpha: ArrayLike) -> float | Array:
        """The paper's bound: the least β with f(β, α) ≤ D(p_xv ‖ p_xy). It is 0 once α ≥ exp(−D)."""

        def cost(log_beta: Array, a: Array) -> Array:
            return _binary_divergence(log_beta, np.log1p(-a))

        return self._curve(alpha, lambda a: _invert(cost, a, self.divergence), 1.0)

    def reverse_kl_bound(self, alpha: ArrayLike) -> float | Array:
        """The least β with f(α, β) ≤ D(p_xy ‖ p_xv). It is never empty, but loose."""

        def cost(log_beta: Array, a: Array) -> Array:
            return _binary_divergence(np.log1p(-a), log_beta)

        at_zero = math.exp(-self.reverse_divergence)
        return self._curve(alpha, lambda a: _invert(cost, a, self.reverse_divergence), at_zero)

    def exact(self, alpha: ArrayLike) -> float | Array:
        """β of the Neyman–Pearson detector for this attack, which is the best there is."""
        return self._curve(alpha, lambda a: exact_curves(np.asarray(self._ratios), a), 1.0)

    def _curve(self, alpha: ArrayLike, inside: Callable[[Array], Array], at_zero: float) -> float | Array:
        try:
            rates = np.asarray(alpha, float)
        except (TypeError, ValueError) as error:
            raise PhylinkError(f"alpha must be a number or an array of numbers, not {alpha!r}") from error
        if not np.all((rates >= 0) & (rates <= 1)):
            raise PhylinkError("alpha must lie between 0 and 1")
        beta = np.zeros(rates.shape)
        if self._ratios is not None and not len(self._ratios):
            beta[...] = 1 - rates
        elif self._ratios is not None:
            interior = (rates > 0) & (rates < 1)
            beta[rates == 0] = at_zero
            beta[interior] = np.minimum(inside(rates[interior]), 1 - rates[interior])
        return float(beta) if beta.ndim == 0 else beta

    def __repr__(self) -> str:
        return f"ErrorRegion(divergence={self.divergence:.6g}, reverse_divergence={self.reverse_divergence:.6g})"


def exact_curves(ratios: Array, alphas: Array) -> Array:
    """β of the Neyman–Pearson test for these eigenvalues of K_0⁻¹ K_1, or for each row of them and of `alphas`."""
    return QuadraticForm(ratios - 1).cdf(QuadraticForm(1 - 1 / ratios).isf(alphas))


def _binary_divergence(log_p: Array, log_q: Array) -> Array:
    """D(Bernoulli(p) ‖ Bernoulli(q)), accurate for p and q near 0 and near 1."""
    p_bar = -np.expm1(log_p)
    q_bar = -np.expm1(log_q)
    return np.asarray(np.exp(log_p) * (log_p - log_q) + p_bar * (np.log(p_bar) - np.log(q_bar)))


def _invert(cost: Callable[[Array, Array], Array], alpha: Array, divergence: float) -> Array:
    """The β below 1 − α at which cost(ln β, α) equals the divergence, or 0 if it never does."""
    root = find_root(lambda b, a: cost(b, a) - divergence, (_SMALLEST_LOG, np.log1p(-alpha)), args=(alpha,))
    return np.where(root.status == -1, 0.0, np.exp(root.x))


def error_region(cov: JointCovariance, attack: GaussianAttack) -> ErrorRegion:
    """The limits on (α, β) that hold for every detector against a Gaussian attack.

    Args:
        cov: The joint covariance of x, y and z.
        attack: Any `GaussianAttack`, such as the one from `optimal_attack`.

    Returns:
        An `ErrorRegion`. Its `exact(alpha)` is the least β of any detector against this attack, and `kl_bound(alpha)`
        is the paper's lower bound on that. Both take a number or an array, and return the same shape.

    Examples:
        >>> cov = phylink.identity_model(4, rho=0.3)
        >>> region = phylink.error_region(cov, phylink.optimal_attack(cov))
        >>> round(region.exact(0.01), 3), round(region.kl_bound(0.01), 3)
        (0.659, 0.463)
    """
    ratios = forged_ratios(cov, attack)
    if not has_alices_mean(cov, attack):
        warn(
            "the model has a mean that this attack misses; the limits are for the attack with the offset E[y] − G E[z]"
        )
    return ErrorRegion(ratios)
