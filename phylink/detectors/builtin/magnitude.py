"""The distance between the magnitudes."""

import numpy as np

from phylink.detectors.definition import BuiltinDetector
from phylink.theory.linalg import Array


def magnitude(x: Array, u: Array) -> Array:
    """‖|u| − |x|‖², which ignores every phase, and so timing offsets too."""
    return np.asarray(((np.abs(u) - np.abs(x)) ** 2).sum(axis=1))


BUILTIN = BuiltinDetector(
    name="magnitude",
    summary="‖ |u| − |x| ‖², which ignores the phase of every entry",
    build=lambda bob: magnitude,
    reference="Patwari and Kasera, 2011",
    position=6,
)
