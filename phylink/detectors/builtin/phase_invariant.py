"""The distance at the best common phase."""

import numpy as np

from phylink.detectors.definition import BuiltinDetector
from phylink.theory.linalg import Array
from phylink.theory.rows import energy, inner


def phase_invariant(x: Array, u: Array) -> Array:
    """min over φ of ‖u − exp(jφ) x‖², which ignores a common phase."""
    return np.asarray(energy(x) + energy(u) - 2 * np.abs(inner(x, u)))


BUILTIN = BuiltinDetector(
    name="phase-invariant",
    summary="‖u − x‖² after turning u by the phase that fits best",
    build=lambda bob: phase_invariant,
    reference="Zhang et al., 2008",
    position=5,
)
