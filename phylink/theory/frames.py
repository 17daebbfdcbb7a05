"""Frames, and their sources: a Gaussian model and recorded samples here, and the Sionna link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from phylink.theory.covariance import JointCovariance
from phylink.theory.linalg import Array, complex_normal, psd_factor
from phylink.theory.seeds import derive, generator


@dataclass(frozen=True)
class Frames:
    """A batch of estimates, one frame per row."""

    x: Array
    y: Array
    z: Array

    def forge(self, target: Array, attempt: int = 0) -> Array:
        """Bob's estimate u when Eve aims at `target`. Here she sets it at will, as in the paper.

        On a link, each `attempt` meets fresh receiver noise on the same channel.
        """
        return target


class FrameSource(Protocol):
    """Anything that yields frames in batches of bounded size."""

    def batches(self, frames: int, seed: int) -> Iterator[Frames]:
        """`frames` frames in all; the same seed gives the same ones."""


def spans(frames: int, width: int) -> Iterator[slice]:
    """Batches of rows that hold about 2^19 numbers each."""
    size = max(2**19 // width, 256)
    return (slice(start, min(start + size, frames)) for start in range(0, frames, size))


@dataclass(frozen=True)
class _NoisyFrames(Frames):
    noise: Array
    seed: int

    def forge(self, target: Array, attempt: int = 0) -> Array:
        white = complex_normal(generator(self.seed, attempt), len(target), self.noise.shape[1])
        u: Array = target + white @ self.noise.T
        return u


class GaussianSource:
    """Frames drawn from a joint covariance."""

    def __init__(self, cov: JointCovariance) -> None:
        self._n, self._factor = cov.n, psd_factor(cov.matrix)

    def batches(self, frames: int, seed: int) -> Iterator[Frames]:
        """`frames` fresh frames."""
        rng, n = generator(seed), self._n
        for span in spans(frames, len(self._factor)):
            rows = complex_normal(rng, span.stop - span.start, self._factor.shape[1]) @ self._factor.T
            yield Frames(rows[:, :n], rows[:, n : 2 * n], rows[:, 2 * n :])


class NoisySource:
    """Another source, on which Bob's receiver adds noise of covariance `floor` to every forgery."""

    def __init__(self, source: FrameSource, floor: Array) -> None:
        self._source, self._noise = source, psd_factor(floor)

    def batches(self, frames: int, seed: int) -> Iterator[Frames]:
        """The other source's frames."""
        for index, batch in enumerate(self._source.batches(frames, seed)):
            yield _NoisyFrames(batch.x, batch.y, batch.z, self._noise, derive(seed, "floor", index))


@dataclass(frozen=True)
class RecordedSource:
    """Frames that were measured or simulated elsewhere."""

    rows: Frames

    def batches(self, frames: int, seed: int) -> Iterator[Frames]:
        """The first `frames` rows, or all if there are fewer. The seed plays no part."""
        x, y, z = self.rows.x, self.rows.y, self.rows.z
        for span in spans(min(frames, len(x)), 2 * x.shape[1] + z.shape[1]):
            yield Frames(*(part[span].astype(complex) for part in (x, y, z)))
