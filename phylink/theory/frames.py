"""Batches of frames, and those that a Gaussian model gives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, complex_normal, psd_factor
from phylink.theory.seeds import derive, generator

BATCH_VALUES = 2**19
"""About how many numbers a batch holds, so that memory does not grow with the frames."""


@dataclass(frozen=True)
class Frames:
    """A batch of estimates, one frame per row. Here Eve sets Bob's estimate at will, as in the paper."""

    x: Array
    y: Array
    z: Array

    _per_frame: ClassVar[tuple[str, ...]] = ("x", "y", "z")

    def __len__(self) -> int:
        return len(self.x)

    def part(self, rows: slice) -> Self:
        """Some of the frames."""
        return replace(self, **{name: getattr(self, name)[rows] for name in self._per_frame})

    def with_eves_channel(self) -> "Frames":
        """The same frames, with z extended by what Eve knows of her own channel to Bob, if she has one."""
        return self

    @property
    def labels(self) -> tuple[Array, ...]:
        """For recorded frames, the numbers that say where each stands in its file."""
        return ()

    @property
    def known(self) -> Mapping[str, Array]:
        """On a link with an enrolment, what Eve has worked out from all that she heard, by name."""
        return {}

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array | None]:
        """Bob's estimate u when Eve aims at `target`, and her power over Alice's if that is simulated.

        Each `attempt` meets fresh receiver noise on the same channel. A target of None is plain
        transmission, which only frames with a transmitter can do.
        """
        assert target is not None
        return target, None

    def forge(self, target: Array | None, attempt: int = 0) -> Array:
        """The estimate of `transmit` alone."""
        return self.transmit(target, attempt)[0]

    def with_ideal_eve(self) -> "Frames":
        """The same frames, with the paper's Eve at the transmitter."""
        return Frames(self.x, self.y, self.z)


def spans(frames: int, width: int) -> Iterator[slice]:
    """Batches of rows that hold about `BATCH_VALUES` numbers each."""
    size = max(BATCH_VALUES // width, 256)
    return (slice(start, min(start + size, frames)) for start in range(0, frames, size))


def in_batches(rows: Frames, frames: int) -> Iterator[Frames]:
    """The first `frames` rows, or all if there are fewer, in double precision."""
    for span in spans(min(frames, len(rows)), 2 * rows.x.shape[1] + rows.z.shape[1]):
        yield Frames(*(part[span].astype(complex) for part in (rows.x, rows.y, rows.z)))


def in_parts(batches: Iterable[Frames], size: int) -> list[Frames]:
    """The batches, cut to at most `size` frames each."""
    return [batch.part(slice(start, start + size)) for batch in batches for start in range(0, len(batch), size)]


def first_rows(batches: Sequence[Frames], frames: int) -> Sequence[Frames]:
    """About the first `frames` frames: whole batches, or a part of the first."""
    size = len(batches[0])
    return batches[: round(frames / size)] if frames >= size else [batches[0].part(slice(frames))]


def joined(batches: Iterable[Frames]) -> Frames:
    """The rows of all the batches."""
    return Frames(*map(np.vstack, zip(*((batch.x, batch.y, batch.z) for batch in batches), strict=True)))


def gaussian_batches(cov: JointCovariance, frames: int, seed: int) -> Iterator[Frames]:
    """Frames drawn from a joint covariance. The same seed gives the same ones."""
    rng = generator(seed)
    n = cov.n
    factor = psd_factor(cov.matrix)
    for span in spans(frames, len(factor)):
        rows = complex_normal(rng, span.stop - span.start, factor.shape[1]) @ factor.T + cov.mean
        yield Frames(rows[:, :n], rows[:, n : 2 * n], rows[:, 2 * n :])


@dataclass(frozen=True)
class _NoisyFrames(Frames):
    noise_factor: Array
    seed: int

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, None]:
        white = complex_normal(generator(self.seed, attempt), len(self), self.noise_factor.shape[1])
        return super().transmit(target)[0] + white @ self.noise_factor.T, None


def with_noise_floor(batches: Iterable[Frames], floor: Array | None, seed: int) -> Iterator[Frames]:
    """The same frames, on which Bob's receiver adds noise of covariance `floor` to every forgery."""
    if floor is None:
        yield from batches
        return
    factor = psd_factor(floor)
    for index, batch in enumerate(batches):
        yield _NoisyFrames(batch.x, batch.y, batch.z, factor, derive(seed, "floor", index))


@dataclass(frozen=True)
class _UninformedFrames(Frames):
    informed: Frames

    def part(self, rows: slice) -> "_UninformedFrames":
        return _UninformedFrames(self.x[rows], self.y[rows], self.z[rows], self.informed.part(rows))

    def with_eves_channel(self) -> Frames:
        return self.informed

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array | None]:
        return self.informed.transmit(target, attempt)


def with_the_papers_z(batch: Frames, m: int) -> Frames:
    """Frames whose z may end in Eve's own channel, with that part left to `with_eves_channel`."""
    return batch if batch.z.shape[1] <= m else _UninformedFrames(batch.x, batch.y, batch.z[:, :m], batch)
