"""The distance at the best common phase."""

import numpy as np

from phylink.detectors.common_phase import inner
from phylink.detectors.definition import BuiltinDetector
from phylink.theory.linalg import Array, power


def phase_invariant(x: Array, u: Array) -> Array:
    """min over φ of ‖u − exp(jφ) x‖², which ignores a common phase."""
    scores: Array = power(x).sum(axis=1) + power(u).sum(axis=1) - 2 * np.abs(inner(x, u))
    return scores


BUILTIN = BuiltinDetector(
    name="phase-invariant",
    summary="‖u − x‖² after turning u by the phase that fits best",
    build=lambda bob: phase_invariant,
    reference="Zhang et al., 2008",
    position=5,
)
