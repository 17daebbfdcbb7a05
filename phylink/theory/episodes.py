"""What a trial runs on: Bob's enrolments, the windows that he judges, and Eve's side of each.

A pair is an enrolment of one packet and a window of one packet. Windows have the shape (rows, packets, n).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phylink.theory.frames import Frames
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power, psd_factor
from phylink.theory.precoding import Precoding, Turn
from phylink.theory.rows import gaussian_rows
from phylink.theory.seeds import generator

Rows = slice | Array


class Protocol(NamedTuple):
    """What Bob keeps and judges. It is settled once for each detector."""

    enrolled: bool = False
    """Whether he has more than one pair of packets."""
    tracked: bool = False
    """Whether tracked packets of Alice's follow each enrolment. α is then the share of those that is rejected."""
    window: int = 1
    several_users: bool = False

    def stacked(self, parts: Iterable[Array]) -> Array:
        """Arrays of shape (rows, packets, entries) as users get them: one pair has no axis for its packets."""
        rows = np.concatenate(list(parts), dtype=complex)
        return rows if self.enrolled else rows[:, 0]

    def __str__(self) -> str:
        if self.tracked:
            return "tracked packets"
        if not self.enrolled:
            return "one pair"
        who = "several users" if self.several_users else "enrolment"
        return f"{who}, window of {self.window}"


@dataclass(frozen=True, eq=False)
class Enrolments:
    """The packets that Bob has of some Alices before he judges a window. Each Alice is a placement."""

    packets: Array | list[Array]
    """Shape (placements, packets, n). In a survey their numbers differ, so there it is a list."""
    alignment: Alignment | None = None
    """Takes the receiver's phase and slope out of packets that are to be averaged."""
    key: object = None
    """Equal keys mean equal packets, so a trained model can serve again. Without one it is not kept."""
    users: int = 1
    """So many successive placements are enrolled together, by a detector for several users."""
    tracked: Array | Sequence[Array] = ()
    """Each Alice's packets between the enrolment and the window, which Bob judges one by one."""
    gap: int = 0
    """How many packets would have fitted between the enrolment and those."""

    @cached_property
    def means(self) -> Array:
        """The mean of each enrolment, of shape (placements, n)."""
        if isinstance(self.packets, list):
            return np.vstack([self.mean_of(each[None]) for each in self.packets], dtype=complex)
        return self.mean_of(self.packets)

    @cached_property
    def without_each(self) -> "Enrolments":
        """Each group of users comes once for each of its members, who is then left out."""
        groups = np.arange(len(self.packets)).reshape(-1, self.users)
        packets = [
            self.packets[each][: 0 if each == out else None] for group in groups for out in group for each in group
        ]
        return replace(self, packets=packets, key=(self.key, "without"))

    def mean_of(self, windows: Array) -> Array:
        """The mean of each row's packets, once they are turned to agree."""
        if windows.shape[1] == 1:
            return windows[:, 0]
        assert self.alignment
        return self.alignment.means(windows)


class PlacementView(NamedTuple):
    """What Eve knows on a link with an enrolment. Each array has a row for each placement."""

    heard: Array
    """Her estimates of all earlier packets: (placements, packets, m)."""
    own_channel: Array
    """What she knows of her channel to Bob: (placements, window, Bob's antennas, hers, pilots)."""
    summary: Array
    """Both in the few numbers that the theory needs: (placements, modes, entries)."""
    expected: Array
    """Her best guess of each earlier packet of Alice's, and then of the window: (placements, packets, n)."""


@dataclass(frozen=True)
class EveView:
    """All that an attack is given, with one row for each window. It never holds x or y."""

    z: Array
    informed: Array | None = None
    """z with all else that the source's informed model lets her know, such as her own channel to Bob."""
    labels: tuple[Array, ...] = ()
    """Whole numbers for each row: on a link its placement, in a capture its row, in a survey its places and visits."""
    window: int = 1
    """The number of packets that she has to forge."""
    own_packets: Array | None = None
    """In a survey, her z for each of those. `z` is the first."""
    placements: PlacementView | None = None

    def part(self, rows: Rows) -> "EveView":
        """Some of the rows."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, labels=tuple(label[rows] for label in self.labels), **arrays)

    def deaf(self) -> "EveView":
        """The view of an attack that is said to need no z."""
        return EveView(np.zeros_like(self.z), labels=self.labels, window=self.window)

    def knowing(self, informed: bool) -> "EveView":
        """The view of an attack that takes the paper's z, or the `informed` one."""
        return replace(self, z=self.informed) if informed and self.informed is not None else self

    @property
    def z_by_packet(self) -> Array:
        """Shape (rows, window, m)."""
        return np.repeat(self.z[:, None], self.window, axis=1) if self.own_packets is None else self.own_packets

    @property
    def all_heard(self) -> Array:
        """Every packet that she received, of shape (rows, packets, m)."""
        return self.placements.heard[self.labels[0]].astype(complex) if self.placements else self.z_by_packet


class EvesRadio(ABC):
    """What Eve receives in some episodes, and what Bob gets when she sends."""

    @property
    @abstractmethod
    def seen(self) -> EveView:
        """All that she knows in these episodes."""

    @abstractmethod
    def transmit(self, target: Array | None, attempt: int) -> tuple[Array, Array | None]:
        """As in `Episodes.transmit`, with a row for each packet."""

    @abstractmethod
    def part(self, rows: Rows) -> "EvesRadio":
        """That of some of the episodes."""

    def switched(self, mode: str) -> "EvesRadio":
        """On a link: the "ideal" radio, or an ordinary one at an "other-place" or that of an "other-user"."""
        return self

    def precoding_for(self, root: Array, turn: Turn | None) -> Precoding:
        """On a link whose Eve is restricted. Her errors are learned from these episodes."""
        raise NotImplementedError

    def with_precoding(self, precoding: Precoding) -> "EvesRadio":
        """A radio that makes every estimate has no use for one."""
        return self


Step = Callable[[Array, np.random.Generator], Array]
"""Something that Bob's receiver does to each packet."""


def noise_steps(floor: Array | None) -> list[Step]:
    """The step that adds noise of this covariance, if there is any."""
    if floor is None:
        return []
    factor = psd_factor(floor)
    return [lambda rows, rng: rows + gaussian_rows(rng, len(rows), factor)]


@dataclass(frozen=True)
class PapersRadio(EvesRadio):
    """Eve sets Bob's estimate at will, as in the paper. Then his receiver takes its `steps`."""

    view: EveView
    steps: Sequence[Step] = ()
    seed: int = 0

    @property
    def seen(self) -> EveView:
        return self.view

    def transmit(self, target: Array | None, attempt: int) -> tuple[Array, None]:
        assert target is not None
        rng = generator(self.seed, attempt)
        for step in self.steps:
            target = step(target, rng)
        return target, None

    def part(self, rows: Rows) -> "PapersRadio":
        return replace(self, view=self.view.part(rows))


@dataclass(frozen=True, eq=False)
class Episodes:
    """A batch of windows, one in each row, whose sender claims to be one of the enrolled Alices."""

    enrolments: Enrolments
    claims: Array
    """For each row, the number of her placement."""
    y: Array
    """The window when she sends it herself."""
    radio: EvesRadio
    informed: bool = False
    """Whether Eve's z is the informed one."""
    ceiling: float = math.inf
    """A packet that Eve aims at is turned down to this mean power."""

    def __len__(self) -> int:
        return len(self.claims)

    @property
    def seen(self) -> EveView:
        """Eve's view."""
        return self.radio.seen.knowing(self.informed)

    @property
    def pairs(self) -> Frames:
        """As a score of one pair meets them: the mean of each enrolment, the mean of each window, and z."""
        return Frames(self.enrolments.means[self.claims], self.enrolments.mean_of(self.y), self.seen.z)

    @property
    def earlier(self) -> Array:
        """Each row's enrolment and tracked packets. Those of a survey are cut to the last that all of them have."""
        packets = self.enrolments.packets
        tracked = self.enrolments.tracked
        each = [np.vstack([packets[claim], *tracked[claim : claim + 1]]) for claim in self.claims]
        shortest = min(map(len, each))
        return np.array([rows[-shortest:] for rows in each])

    def part(self, rows: Rows) -> "Episodes":
        """Some of the rows."""
        return replace(self, claims=self.claims[rows], y=self.y[rows], radio=self.radio.part(rows))

    def claiming(self, claims: Array) -> "Episodes":
        """The same enrolments, for scoring other windows against these placements."""
        return replace(self, claims=claims)

    def with_precoding(self, precoding: Precoding | None) -> "Episodes":
        """The same episodes, in which Eve's antennas are driven in this way."""
        return replace(self, radio=self.radio.with_precoding(precoding)) if precoding else self

    def without_the_sender(self) -> "Episodes":
        """In a survey: each row meets the model of all places but Eve's."""
        users = self.enrolments.users
        first, alice = np.divmod(self.claims, users)
        claims = (first * users + self.seen.labels[1]) * users + alice
        return replace(self, enrolments=self.enrolments.without_each, claims=claims)

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array | None]:
        """Bob's windows when Eve aims at `target`, and her power over Alice's if that is simulated.

        A target has one packet for each row, which she repeats, or a whole window. None is plain transmission, which
        only a link has. Each `attempt` meets fresh receiver noise on the same channel.
        """
        if target is not None and self.ceiling < math.inf:
            target = target / np.sqrt(np.maximum(power(target).mean(axis=-1, keepdims=True) / self.ceiling, 1))
        u, spent = self.radio.transmit(self.by_packet(target), attempt)
        return u.reshape(self.y.shape), spent

    def forge(self, target: Array | None, attempt: int = 0) -> Array:
        """The windows of `transmit` alone."""
        return self.transmit(target, attempt)[0]

    def by_packet(self, target: Array | None) -> Array | None:
        """A target with a row for each packet of each window."""
        if target is None:
            return None
        rows, _, n = self.y.shape
        return np.broadcast_to(target.reshape(rows, -1, n), self.y.shape).reshape(-1, n)


def pair_episodes(rows: Frames, steps: Sequence[Step] = (), seed: int = 0, view: EveView | None = None) -> Episodes:
    """Frames of x, y and z, on which Eve has the paper's radio. By default she sees z alone."""
    radio = PapersRadio(view or EveView(rows.z), steps, seed)
    return Episodes(Enrolments(rows.x[:, None]), np.arange(len(rows)), rows.y[:, None], radio)


def in_whole_groups(placements: float, users: int) -> int:
    """Rounded up to pairs of groups of users, so that each group has another to play an unrelated radio."""
    return 2 * users * math.ceil(placements / (2 * users))


def in_parts(batches: Iterable[Episodes], size: int) -> list[Episodes]:
    """The batches, cut to at most `size` rows each."""
    return [
        batch if len(batch) <= size else batch.part(slice(start, start + size))
        for batch in batches
        for start in range(0, len(batch), size)
    ]


def first_rows(batches: Sequence[Episodes], rows: int) -> Sequence[Episodes]:
    """About the first `rows` rows: whole batches, or a part of the first."""
    size = len(batches[0])
    return batches[: round(rows / size)] if rows >= size else [batches[0].part(slice(rows))]
