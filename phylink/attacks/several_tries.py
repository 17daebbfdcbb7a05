"""Several tries on one channel. They share x and z, so they succeed or fail together far more than chance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from phylink.detectors.definition import Score
from phylink.theory.covariance import JointCovariance, canonical
from phylink.theory.frames import Frames
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.linalg import Array, adjoint, complex_normal

Strategy = Literal["repeated", "independent", "spread"]

RADII = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5)
"""Sizes of the offsets worth trying, in standard deviations of Eve's uncertainty."""


@dataclass(frozen=True)
class Tries:
    """k guesses built on one linear attack.

    `repeated` sends one target k times. The other two draw the attack anew for each try and add an
    offset, `radius` times as large as Eve's uncertainty about E[y|x]. With `independent` the offsets
    are random. With `spread` they are the corners of a regular simplex in the directions that she
    knows least, or as near to one as k allows.
    """

    cov: JointCovariance
    attack: GaussianAttack
    strategy: Strategy
    count: int
    radius: float = 0.0

    def targets(self, z: Array, rng: np.random.Generator) -> Iterator[Array]:
        """One batch of targets per try."""
        if self.strategy == "repeated":
            yield from [self.attack(z, rng)] * self.count
            return
        doubt = self.radius * _uncertainty(self.cov)
        for corner in _corners(self.count, doubt.shape[1]):
            offset = corner if self.strategy == "spread" else complex_normal(rng, len(z), len(corner))
            yield self.attack(z, rng) + offset @ doubt.T

    def best_scores(self, score: Score, batches: Iterable[Frames], rng: np.random.Generator) -> Iterator[Array]:
        """For each batch, every channel's lowest score over the tries."""
        for batch in batches:
            best = np.full(len(batch.x), np.inf)
            for attempt, target in enumerate(self.targets(batch.z, rng)):
                best = np.minimum(best, score(batch.x, batch.forge(target, attempt)))
            yield best


def _uncertainty(cov: JointCovariance) -> Array:
    """A factor of Cov(E[y|x] | z), with the directions that matter most to the residual first."""
    form = canonical(cov)
    root = np.sqrt(form.hidden)
    factor: Array = (form.predictor * root) @ adjoint(np.linalg.svd(form.H * root)[2])
    return factor


def _corners(count: int, size: int) -> Array:
    """`count` points of C^size around zero, evenly spread, with unit power in the directions used."""
    used = min(count - 1, 2 * size)
    harmonics = np.arange(1, used // 2 + used % 2 + 1)
    corners = np.zeros((count, size), complex)
    corners[:, : len(harmonics)] = np.exp(2j * np.pi * np.outer(np.arange(count), harmonics) / count)
    if 2 * len(harmonics) == count:
        corners[:, len(harmonics) - 1] /= np.sqrt(2)  # this harmonic is real, so it spans one dimension
    return corners
