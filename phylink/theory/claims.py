"""Frames in which Bob has an enrolment in place of x, and judges a window of packets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from phylink.theory.frames import Frames
from phylink.theory.linalg import Array


@dataclass(frozen=True, eq=False)
class Enrolment:
    """The packets that Bob keeps of each user, by the user's number. Each array has the shape (packets, n)."""

    packets: Mapping[int, Array]


@dataclass(frozen=True, eq=False)
class Claim:
    """Who the sender of a window claims to be."""

    enrolment: Enrolment
    user: int
    tracked: Array | None = None
    """Her packets between the enrolment and the window, which Bob judges one by one. Shape (packets, n)."""
    gap: int = 0
    """How many packets would have fitted between the enrolment and those."""

    @property
    def packets(self) -> Array:
        """That user's enrolment."""
        return self.enrolment.packets[self.user]


@dataclass(frozen=True)
class Claims(Frames):
    """One window in each row: x holds its `Claim`, and y has the shape (windows, packets, n).

    Eve forges packet by packet. So z, the labels and her targets have a row for each packet of each window.
    """

    sent: Frames
    """The packets, one in each row."""
    where: tuple[Array, ...]
    """The labels."""
    guesses: Mapping[str, Array] = field(default_factory=dict)

    @property
    def labels(self) -> tuple[Array, ...]:
        return self.where

    @property
    def known(self) -> Mapping[str, Array]:
        return self.guesses

    def part(self, rows: slice) -> "Claims":
        start, stop, _ = rows.indices(len(self))
        packets = slice(start * self.y.shape[1], stop * self.y.shape[1])
        where = tuple(label[packets] for label in self.where)
        return replace(
            self, x=self.x[rows], y=self.y[rows], z=self.z[packets], sent=self.sent.part(packets), where=where
        )

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array | None]:
        u, power = self.sent.transmit(target, attempt)
        return u.reshape(self.y.shape), power


def claims_on(claims: Array, sent: Frames, labels: tuple[Array, ...], known: Mapping[str, Array]) -> Claims:
    """The packets as windows of equal length, one for each claim."""
    return Claims(claims, sent.y.reshape(len(claims), -1, sent.y.shape[1]), sent.z, sent, labels, known)


def rows_by_claim(claims: Array) -> list[Array]:
    """The numbers of the rows of each claim."""
    keys = np.fromiter(map(id, claims), np.int64, len(claims))
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(keys[order])))
    return sorted(groups, key=lambda rows: rows[0])
