"""Packets from several places, each recorded in several visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

_FEW_PLACES = 256


class Trials(NamedTuple):
    """For each row, the numbers of Alice's and Eve's places, and of the visits in which Bob enrols and tests."""

    alice: Array
    eve: Array
    enrolled: Array
    tested: Array

    def part(self, rows: slice | Array) -> "Trials":
        """Some of the rows."""
        return Trials(*(labels[rows] for labels in self))


@dataclass(frozen=True, eq=False)
class Survey:
    """`rows` holds one packet each, sorted by visit and then by place."""

    rows: Array
    counts: Array
    """Packets, by visit and place."""
    places: tuple[str, ...]
    visits: tuple[str, ...]
    """In time order."""
    positions: Array | None = None
    """Of each place, in metres."""
    impostor: bool = False
    """Whether the last place is a recorded impostor, whom Bob never enrols."""

    heard: Array | None = None
    """In a survey of one place, Eve's z beside each packet. In any other, her z is a packet from her own place."""

    @cached_property
    def enrolled_places(self) -> Array:
        """For each place, whether it is ever Alice's."""
        return np.arange(len(self.places)) < len(self.places) - self.impostor

    @cached_property
    def _starts(self) -> Array:
        return np.asarray(np.cumsum(self.counts).reshape(self.counts.shape) - self.counts)

    def recording(self, visit: int, place: int) -> Array:
        """The packets of one place in one visit."""
        return self.rows[self._starts[visit, place] :][: self.counts[visit, place]]

    def of_alice(self, place: int, first: int, visits: int) -> Array:
        """The packets of one place in so many visits. An impostor has none."""
        recordings = [self.recording(visit, place) for visit in range(len(self.visits))[first : first + visits]]
        return np.vstack([self.rows[:0], *recordings]) if self.enrolled_places[place] else self.rows[:0]

    def draw(self, visits: Array, places: Array, rng: np.random.Generator, packets: int = 1) -> Array:
        """For each visit and place, so many successive packets from a random start: (rows, packets, n)."""
        return self.rows[self._drawn(visits, places, rng, packets)].astype(complex)

    def _drawn(self, visits: Array, places: Array, rng: np.random.Generator, packets: int) -> Array:
        first = self._starts[visits, places] + rng.integers(self.counts[visits, places] - packets + 1)
        return np.asarray(first[:, None] + np.arange(packets))

    def windows(self, trials: Trials, rng: np.random.Generator, packets: int = 1, last: bool = False) -> list[Array]:
        """Alice's packets in the tested visit, and Eve's z for each. With `last`, it is the visit's last packet."""
        rows = self._drawn(trials.tested, trials.alice, rng, packets)
        if last:
            rows = (self._starts + self.counts - 1)[trials.tested, trials.alice, None]
        z = self.draw(trials.tested, trials.eve, rng, packets) if self.heard is None else self.heard[rows]
        return [self.rows[rows].astype(complex), z.astype(complex)]

    def trials(self, tested: Sequence[int], age: int, most: int, rng: np.random.Generator) -> Trials:
        """About `most` rows at most, in time order, spread evenly over the visits and the pairs of places.

        Bob enrols `age` visits before he tests. Places that were not recorded in both visits are left out.
        """
        present = self.counts > 0
        visits = [visit for visit in tested if visit >= age]
        alices = present & self.enrolled_places
        cells = [
            (v, a)
            for v in visits
            if present[v].sum() >= min(len(self.places), 2)
            for a in np.flatnonzero(alices[v] & alices[v - age])
        ]
        others = max(len(self.places) - 1, 1)
        each = max(min(most // max(len(cells), 1), others * int(np.median(self.counts[present]))), 1)
        if each > others:
            each -= each % others
        recorded = [np.flatnonzero(row) for row in present]
        eves = [_some_others(recorded[v], int(a), each, rng) for v, a in cells]
        visit, alice = np.repeat(np.array(cells, int).reshape(-1, 2), each, axis=0).T
        return Trials(alice, np.ravel(eves).astype(int), visit - age, visit)

    def frames(self, trials: Trials, rng: np.random.Generator) -> Frames:
        """x from the enrolment, y from the test, and as z a packet from Eve's place at the time of the test."""
        x = self.draw(trials.enrolled, trials.alice, rng)
        return Frames(*(part[:, 0] for part in (x, *self.windows(trials, rng))))


def _some_others(places: Array, own: int, count: int, rng: np.random.Generator) -> Array:
    """So many of the sorted places but `own`. None comes again before all have come."""
    others = len(places) - 1
    if not others:
        return np.full(count, own)
    drawn = rng.permutation(others) if others <= max(count, _FEW_PLACES) else rng.choice(others, count, replace=False)
    return np.resize(places[drawn + (places[drawn] >= own)], count)
