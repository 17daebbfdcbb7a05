"""The distance between the two estimates."""

import numpy as np

from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.quadratic import QuadraticDetector, from_factors


def distance(n: int) -> QuadraticDetector:
    """The plain squared distance ‖u − x‖²."""
    return from_factors(np.ones(n), np.hstack([-np.eye(n), np.eye(n)]))


BUILTIN = BuiltinDetector(
    name="distance",
    summary="‖u − x‖²",
    build=lambda bob: distance(bob.model.cov.n),
    position=4,
    quadratic=True,
)
