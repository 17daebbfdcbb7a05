"""The paper's check that a solution is a local minimum."""

import numpy as np

from phylink.theory.gaussian.attack import GaussianAttack, linear_attack, own_noise, with_floor
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.region import error_region
from phylink.theory.linalg import Array, complex_normal, gram


def perturbation_analysis(
    cov: JointCovariance, attack: GaussianAttack, *, trials: int = 100, size: float = 0.01, seed: int = 0
) -> Array:
    """Divergences of random neighbours of an attack. At a minimum none is below the attack's own.

    As in the paper, Z = G K_zz and C, with C C* = W, each move in a Gaussian direction by `size`
    times their own Frobenius norm. A noise floor stays as it is.

    Args:
        cov: The joint covariance of x, y and z.
        attack: The attack to perturb.
        trials: Number of neighbours.
        size: Relative size of a perturbation.
        seed: Seed of the directions.

    Returns:
        The divergences in nats, of shape (trials,).

    Examples:
        >>> cov = phylink.identity_model(4, rho=0.3)
        >>> attack = phylink.optimal_attack(cov)
        >>> bool(phylink.perturbation_analysis(cov, attack, trials=20).min() > attack.divergence)
        True
    """
    rng = np.random.default_rng(seed)
    Z = attack.gain @ cov.block("z", "z")
    C = own_noise(attack)
    inverse = np.linalg.pinv(cov.block("z", "z"), hermitian=True)

    def nudge(matrix: Array) -> Array:
        direction = complex_normal(rng, *matrix.shape)
        return np.asarray(direction * (size * np.linalg.norm(matrix) / (np.linalg.norm(direction) or 1.0)))

    def neighbour() -> float:
        noise = C + nudge(C)
        moved = linear_attack(cov, attack.gain + nudge(Z) @ inverse, with_floor(gram(noise), attack.noise_floor), None)
        return error_region(cov, moved).divergence

    return np.array([neighbour() for _ in range(trials)])
