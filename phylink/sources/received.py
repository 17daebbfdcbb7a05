"""Recorded frames on which Bob treats a forgery as he treated Alice's packets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phylink.data.channel_data import Recording
from phylink.theory.frames import Frames, with_noise_floor
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive, generator


@dataclass(frozen=True)
class ReceivedFrames(Frames):
    """A forgery meets the noise floor, the radio's random common phase, and then whatever Bob removes.

    Eve is spared the radio's other offsets, since a wrong guess at their law could only hurt her.
    """

    sent: Frames
    recording: Recording
    seed: int
    where: tuple[Array, ...]
    """The labels."""

    @property
    def labels(self) -> tuple[Array, ...]:
        return self.where

    def part(self, rows: slice) -> "ReceivedFrames":
        sent = self.sent.part(rows)
        where = tuple(label[rows] for label in self.where)
        return ReceivedFrames(sent.x, sent.y, sent.z, sent, self.recording, derive(self.seed, rows.start), where)

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, None]:
        u = self.sent.forge(target, attempt)
        cleaning = self.recording.cleaning
        if "phase" in self.recording.alignment.steps:
            turns = generator(self.seed, attempt).random((len(u), 1))
            u = (u + cleaning.mean) * np.exp(2j * np.pi * turns) - cleaning.mean
        return cleaning(u), None


def as_received(
    batches: Iterable[Frames], recording: Recording, floor: Array | None, seed: int, first: int = 0
) -> Iterator[ReceivedFrames]:
    """The batches, with forgeries that pass through Bob's receiver. `first` is the number of their first row."""
    for index, batch in enumerate(with_noise_floor(batches, floor, seed)):
        labels = (first + np.arange(len(batch)),)
        first += len(batch)
        yield ReceivedFrames(batch.x, batch.y, batch.z, batch, recording, derive(seed, "received", index), labels)
