"""Channel estimates as packets, and where their entries stood in the user's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phylink.data.readers.layout import StoredFrame
from phylink.findings.finding import Finding
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.rows import flat


def wifi_positions(edge: int, centre: int) -> Array:
    """The subcarriers from −edge to edge, without those closer to DC than `centre`."""
    return np.asarray(np.r_[-edge : 1 - centre, centre : edge + 1])


INTEL_POSITIONS = {20: np.r_[-28:-1:2, -1, 1:28:2, 28], 40: np.r_[-58:59:4]}
"""The 30 subcarriers that an Intel 5300 reports, by bandwidth in MHz."""
_USUAL_POSITIONS = [INTEL_POSITIONS[20], *map(wifi_positions, (26, 28, 58, 122), (1, 1, 2, 2))]


@dataclass(frozen=True)
class Grid:
    """The antennas and subcarriers that are kept, by the file's own numbers."""

    antennas: Array
    subcarriers: Array
    file_shape: tuple[int, int]
    """How many of each the file has."""
    positions: Array | None = None
    """The frequency of each of the file's subcarriers, if its format says."""
    selected: bool = False
    """Whether the user chose the subcarriers."""
    whole_frame: StoredFrame | None = None
    """With all of the file's entries. None if it holds them as antennas × subcarriers."""
    names: tuple[object, ...] | None = None
    """Of each of the file's antennas, such as its receive antenna and stream, if the file tells them apart."""
    centre: int | None = None
    """The frequency of position 0, in subcarrier spacings, if the format says."""
    senders: Sequence[int] | None = None
    """For each of the file's antennas, the sender's antenna behind it, if that is known."""

    @property
    def stored(self) -> StoredFrame:
        """How the file holds the kept entries."""
        shape, places = self.whole_frame or (self.file_shape, np.arange(np.prod(self.file_shape))[:, None])
        return StoredFrame(shape, places[self.columns])

    @property
    def columns(self) -> Array:
        """Where each kept entry stands in one of the file's frames, flattened with subcarriers last."""
        return np.asarray((self.antennas[:, None] * self.file_shape[1] + self.subcarriers).ravel())

    def orderings(self) -> list[Array]:
        """The frequencies that the kept subcarriers may have: rising, in FFT order, or as a Wi-Fi card lists them."""
        indices = self.subcarriers
        count = self.file_shape[1]
        if self.positions is not None:
            return [self.positions[indices]]
        usual = [positions[indices] for positions in _USUAL_POSITIONS if len(positions) == count]
        return [indices, np.where(indices < count / 2, indices, indices - count), *usual]


def whole_grid(packets: Array, **known: Any) -> Grid:
    """The grid that keeps everything. `known` are its other fields."""
    _, antennas, count = packets.shape
    return Grid(np.arange(antennas), np.arange(count), (antennas, count), **known)


@dataclass(frozen=True)
class Capture:
    """A recording as it was read, whether of one device, of Alice and an impostor, or of a survey."""

    packets: Array
    """Shape (packets, antennas, subcarriers). Those of one place and visit are in time order."""
    grid: Grid
    notes: list[str]
    """The first says how it was read."""
    doubts: Sequence[Finding] = ()
    senders: Mapping[bytes, int] = field(default_factory=dict)
    """Of a raw log, the number of packets from each MAC address. That of `packets` comes first."""


@dataclass(frozen=True)
class Packets:
    """x, y and z, each of shape (frames, antennas, subcarriers). `grid` describes x and y."""

    x: Array
    y: Array
    z: Array
    grid: Grid

    def with_subcarriers(self, chosen: Array) -> "Packets":
        """Some of the subcarriers of x and y."""
        grid = replace(self.grid, subcarriers=self.grid.subcarriers[chosen])
        return Packets(self.x[..., chosen], self.y[..., chosen], self.z, grid)

    def with_antennas(self, chosen: Array) -> "Packets":
        """Some of the antennas of x and y."""
        grid = replace(self.grid, antennas=self.grid.antennas[chosen])
        return Packets(self.x[:, chosen], self.y[:, chosen], self.z, grid)

    def rows(self) -> Frames:
        """One frame per row."""
        return Frames(*map(flat, (self.x, self.y, self.z)))

    def views_of_z(self) -> list[Array]:
        """The sets of columns of z that have the shape of x, so that Eve could send them as they are."""
        m = self.z[0].size
        n = self.x[0].size
        width = self.grid.file_shape[0] * self.grid.file_shape[1]
        if m and m % width == 0:
            return [start + self.grid.columns for start in range(0, m, width)]
        return [np.arange(n)] if m == n else []


def no_eve(frames: int) -> Array:
    """The z of an Eve who has observed nothing."""
    return np.zeros((frames, 1, 0), complex)
