"""Comparing two estimates whatever the phase between them."""

import numpy as np

from phylink.theory.linalg import Array
from phylink.theory.rows import inner


def aligned_difference(x: Array, u: Array) -> Array:
    """u − x, after turning each row of u to the phase of x."""
    return np.asarray(u * np.exp(-1j * np.angle(inner(x, u)))[:, None] - x)
