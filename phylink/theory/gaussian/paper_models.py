"""The paper's two covariance models."""

import math

import numpy as np

from phylink.theory.gaussian.covariance import JointCovariance, check_length
from phylink.theory.linalg import adjoint, complex_normal, gram


def identity_model(
    n: int, rho: complex, *, sigma: complex = math.sqrt(0.5), tau: complex | None = None
) -> JointCovariance:
    """Independent subcarriers of unit power: K_xy = σ I, K_xz = ρ I and K_yz = τ I, with m = n.

    Args:
        n: Length of x, y and z.
        rho: Correlation of x with Eve's z.
        sigma: Correlation of x with y. The paper does not state it; 1/√2 gives its Table I.
        tau: Correlation of y with z, which does not affect D*. The default σ*ρ keeps K valid.

    Returns:
        A `JointCovariance` of size 3n.

    Examples:
        >>> cov = phylink.identity_model(2, rho=0.3)
        >>> cov.matrix.shape, cov.block("x", "z").real.tolist()
        ((6, 6), [[0.3, 0.0], [0.0, 0.3]])
    """
    check_length(n)
    tau = sigma.conjugate() * rho if tau is None else tau
    upper = np.array([[0, sigma, rho], [0, 0, tau], [0, 0, 0]], complex)
    return JointCovariance(np.kron(np.eye(3) + upper + adjoint(upper), np.eye(n)), n)


def wishart_model(n: int, *, seed: int | np.random.Generator, real: bool = True) -> JointCovariance:
    """A random correlation: K = F F*, where F is 3n × 3n with independent unit Gaussian entries.

    Args:
        n: Length of x, y and z.
        seed: A seed or a NumPy generator.
        real: Real entries, as in the paper, or circularly symmetric complex ones.

    Returns:
        A `JointCovariance` of size 3n.

    Examples:
        >>> phylink.wishart_model(3, seed=0)
        JointCovariance(n=3, m=3)
    """
    check_length(n)
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((3 * n, 3 * n)) if real else complex_normal(rng, 3 * n, 3 * n)
    return JointCovariance(gram(factor), n)
