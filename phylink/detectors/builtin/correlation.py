"""The normalised correlation of the two estimates."""

import numpy as np

from phylink.detectors.definition import BuiltinDetector
from phylink.theory.linalg import Array
from phylink.theory.rows import energy, inner


def correlation(x: Array, u: Array) -> Array:
    """1 − |x* u| / (‖x‖ ‖u‖), which ignores a common phase and gain. It is 1 for an empty estimate."""
    norms = np.sqrt(energy(x)) * np.sqrt(energy(u))
    return 1 - np.abs(inner(x, u)) / np.where(norms > 0, norms, 1.0)


BUILTIN = BuiltinDetector(
    name="correlation",
    summary="1 − |x* u| / (‖x‖ ‖u‖)",
    build=lambda bob: correlation,
    position=7,
)
