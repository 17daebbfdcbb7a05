"""Batches of frames, and those that a Gaussian model gives."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, psd_factor
from phylink.theory.rows import gaussian_rows
from phylink.theory.seeds import generator

BATCH_VALUES = 2**19
"""About how many numbers a batch holds, so that memory does not grow with the frames."""


@dataclass(frozen=True)
class Frames:
    """Bob's two estimates and Eve's, one frame per row."""

    x: Array
    y: Array
    z: Array

    def __len__(self) -> int:
        return len(self.x)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.x, self.y, self.z))

    def part(self, rows: slice) -> "Frames":
        """Some of the frames."""
        return Frames(*(each[rows] for each in self))


def spans(frames: int, width: int) -> Iterator[slice]:
    """Batches of rows that hold about `BATCH_VALUES` numbers each."""
    size = max(BATCH_VALUES // width, 256)
    return (slice(start, min(start + size, frames)) for start in range(0, frames, size))


def batch_sizes(frames: int, width: int) -> Iterator[int]:
    """The lengths of those."""
    return (span.stop - span.start for span in spans(frames, width))


def in_batches(rows: Frames, frames: int) -> Iterator[Frames]:
    """The first `frames` rows, or all if there are fewer, in double precision."""
    for span in spans(min(frames, len(rows)), 2 * rows.x.shape[1] + rows.z.shape[1]):
        yield Frames(*(part[span].astype(complex) for part in rows))


def joined(batches: Iterable[Frames]) -> Frames:
    """The rows of all the batches."""
    return Frames(*map(np.vstack, zip(*batches, strict=True)))


def gaussian_batches(cov: JointCovariance, frames: int, seed: int) -> Iterator[Frames]:
    """Frames drawn from a joint covariance. The same seed gives the same ones."""
    rng = generator(seed)
    n = cov.n
    factor = psd_factor(cov.matrix)
    for count in batch_sizes(frames, len(factor)):
        rows = gaussian_rows(rng, count, factor) + cov.mean
        yield Frames(rows[:, :n], rows[:, n : 2 * n], rows[:, 2 * n :])
