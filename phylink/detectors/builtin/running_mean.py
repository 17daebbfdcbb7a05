"""The simplest tracker."""

from typing import cast

from phylink.detectors.definition import BuiltinDetector
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array
from phylink.theory.rows import energy


class RunningMean:
    """Each packet is first turned to the reference, if the receiver has impairments."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment

    def enrol(self, packets: Array) -> None:
        """The reference starts as their mean."""
        self._reference = self._alignment.mean(packets, rounds=2)
        self._reference = self._alignment.rows(self._reference[None], self._reference)[0]

    def score(self, packets: Array) -> Array:
        """The squared distance to the reference."""
        return energy(self._alignment.rows(packets, self._reference) - self._reference)

    def update(self, packet: Array) -> None:
        """The reference moves halfway to it."""
        self._reference = (self._reference + self._alignment.rows(packet[None], self._reference)[0]) / 2


BUILTIN = BuiltinDetector(
    name="running-mean",
    summary="a [tracker](trackers.md): the squared distance to a reference that moves halfway to each accepted packet",
    position=12,
    build=lambda bob: RunningMean(cast(Alignment, bob.alignment)),
    tracker=True,
)
