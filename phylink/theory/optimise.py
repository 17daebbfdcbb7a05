"""Two optimisers over complex matrices."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from phylink.theory.linalg import Array, one_blas_thread


def conjugate_gradients(
    apply: Callable[[Array], Array], target: Array, preconditioner: Array | float, within: float, steps: int
) -> Array:
    """The X with apply(X) = target, until the squared residual is `within` that share of the first.

    `apply` need only be linear over the real numbers, which SciPy's solver does not allow.
    """
    solution = np.zeros_like(target)
    residual = target.copy()
    direction = preconditioner * residual
    norm = first = np.vdot(residual, direction).real
    for _ in range(steps):
        if not norm > max(within * first, 1e-24):
            break
        image = apply(direction)
        length = norm / np.vdot(direction, image).real
        solution += length * direction
        residual -= length * image
        scaled = preconditioner * residual
        previous = norm
        norm = np.vdot(residual, scaled).real
        direction = scaled + (norm / previous) * direction
    return solution


def minimised(cost: Callable[[Array], tuple[float, Array]], start: Array, **options: float) -> Array:
    """By L-BFGS with these options. `cost` gives its value and its gradient."""

    def of_real_parts(vector: Array) -> tuple[float, Array]:
        value, gradient = cost(vector.view(complex).reshape(start.shape))
        return value, gradient.ravel().view(float)

    vector = start.ravel().view(float)
    if start.size:
        with one_blas_thread():
            vector = minimize(of_real_parts, vector, jac=True, method="L-BFGS-B", options=options).x
    return vector.view(complex).reshape(start.shape)
