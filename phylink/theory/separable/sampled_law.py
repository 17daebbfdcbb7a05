"""A covariance of summaries that does not split, in the form that a `Stack` solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phylink.theory.linalg import Array
from phylink.theory.separable.law import Separable


@dataclass(frozen=True, eq=False)
class SampledLaw(Separable):
    """It has a single mode, whose covariance is `matrix`."""

    matrix: Array
    ends: tuple[int, int]
    """Of x and of y."""

    @cached_property
    def parts(self) -> tuple[slice, slice, slice]:
        x, y = self.ends
        return slice(0, x), slice(x, y), slice(y, len(self.matrix))

    def covariance(self, power: float) -> Array:
        return self.matrix


def sampled_law(like: Separable, K: Array, x: int, y: int) -> SampledLaw:
    """For summaries of x and y with so many entries, in the noise of another law."""
    return SampledLaw(like.antennas, like.time, np.eye(1), like.window, like.noise, like.references, K, (x, x + y))
