"""An enrolment and a window on a channel whose covariance is antennas ⊗ time ⊗ frequency, in white noise.

The stacked vectors are large, and two steps make them small. Each eigenmode of the frequency covariance is a problem
of its own. And of L packets only a few linear combinations matter. Their values in each mode are called a summary.

Packets have the shape (rows, times, antenna pairs, subcarriers). A summary has the shape (rows, modes, entries), and
its entries are ordered by antenna pair and then by time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from phylink.theory.linalg import Array, adjoint, deviations, transformed
from phylink.theory.rows import flat

_NEGLIGIBLE = 1e-8
"""Of a combination's amplitude beside the largest, and of a mode's power beside the noise."""
_POLES_PER_DECADE = 3


class Antennas(NamedTuple):
    """The covariance of all antenna pairs at one time and frequency, and how many of them each link has."""

    covariance: Array
    bob: int
    heard: int
    """Those of Eve's estimates during the enrolment."""
    own: int
    """Those of her own channel to Bob, which she knows without noise during the window."""


class Noise(NamedTuple):
    """The variance in one entry of a packet."""

    enrolment: float
    window: float
    heard: float
    forgery: float
    """What Bob's receiver adds to Eve's packets."""


@dataclass(frozen=True, eq=False)
class Separable:
    """`time` is the covariance over the enrolment's packets and then the `window`'s."""

    antennas: Antennas
    time: Array
    frequency: Array
    window: int
    noise: Noise
    references: Array
    """Each column weights the enrolment's packets, as Bob may for his reference. The first is their mean."""

    @property
    def enrolment(self) -> int:
        """The number of packets in it."""
        return len(self.time) - self.window

    def without_eves_channel(self) -> "Separable":
        """With the paper's z. Its summary is the start of this one's."""
        covariance, bob, heard, _ = self.antennas
        return replace(self, antennas=Antennas(covariance[: bob + heard, : bob + heard], bob, heard, 0))

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The power of each mode, and the modes as columns. Powers are rounded, so that equal modes are solved once."""
        powers, shapes = np.linalg.eigh(self.frequency)
        powers[powers * self.enrolment < _NEGLIGIBLE * min(self.noise.enrolment, self.noise.heard)] = 0.0
        return np.array([float(f"{value:.12g}") for value in powers]), shapes

    @cached_property
    def combinations(self) -> Array:
        """Orthonormal columns that span every Wiener filter of the enrolment for the window or for a reference.

        Every best guess, attack and detector is such a filter, or a sum of them for several noise levels σ. So the
        span of (T + σ)⁻¹ over a dense grid of σ holds them all, to within `_NEGLIGIBLE`.
        """
        count = self.enrolment
        powers, shapes = np.linalg.eigh(self.time[:count, :count])
        wanted = adjoint(shapes) @ np.column_stack([self.time[:count, count:], self.references])
        sounded = self.antennas.bob + self.antennas.heard
        strongest = self.modes[0].max() * np.linalg.norm(self.antennas.covariance[:sounded, :sounded], 2)
        lowest = min(self.noise.enrolment, self.noise.heard, strongest) / strongest / 10
        highest = 10 * powers.max()
        levels = np.geomspace(lowest, highest, 2 + int(_POLES_PER_DECADE * np.log10(highest / lowest)))
        filters = np.hstack([wanted, *(wanted / (powers.clip(0) + level)[:, None] for level in levels)])
        basis, strengths, _ = np.linalg.svd(filters / np.linalg.norm(filters, axis=0).clip(1e-300), False)
        return np.asarray(shapes @ basis[:, strengths > _NEGLIGIBLE * strengths[0]])

    @cached_property
    def parts(self) -> tuple[slice, slice, slice]:
        """Where the summaries of x, y and z stand in a mode's covariance. z is what Eve heard, then her own channel."""
        kept = self.combinations.shape[1]
        x = self.antennas.bob * kept
        y = x + self.antennas.bob * self.window
        z = y + self.antennas.heard * kept + self.antennas.own * self.window
        return slice(0, x), slice(x, y), slice(y, z)

    @property
    def sizes(self) -> list[int]:
        """The lengths of those."""
        return [part.stop - part.start for part in self.parts]

    @cached_property
    def covariances(self) -> Array:
        """That of each mode."""
        return np.array([self.covariance(power) for power in self.modes[0]])

    def covariance(self, power: float) -> Array:
        """Of the three summaries in a mode of this power."""
        signal, noise = self._signal_and_noise
        return np.asarray(power * signal + np.diag(noise))

    @cached_property
    def _signal_and_noise(self) -> tuple[Array, Array]:
        antennas = self.antennas
        count, kept = self.combinations.shape
        summing = np.zeros((count + self.window, kept + self.window), complex)
        summing[:count, :kept] = self.combinations
        summing[count:, kept:] = np.eye(self.window)
        time = adjoint(summing) @ self.time @ summing
        bob, heard, own = np.split(np.arange(len(antennas.covariance)), np.cumsum([antennas.bob, antennas.heard]))
        earlier, later = np.split(np.arange(len(time)), [kept])
        blocks = (bob, earlier), (bob, later), (heard, earlier), (own, later)
        pair = np.concatenate([np.repeat(pairs, len(times)) for pairs, times in blocks])
        when = np.concatenate([np.tile(times, len(pairs)) for pairs, times in blocks])
        variances = self.noise.enrolment, self.noise.window, self.noise.heard, 0.0
        noise = np.repeat(variances, [len(pairs) * len(times) for pairs, times in blocks])
        return antennas.covariance[np.ix_(pair, pair)] * time[np.ix_(when, when)], noise

    def of_window(self, packets: Array) -> Array:
        """The summary of packets in the window."""
        in_modes = packets @ self.modes[1].conj()
        return flat(in_modes.transpose(0, 3, 2, 1), 2)

    def of_enrolment(self, packets: Array) -> Array:
        """The summary of packets in the enrolment."""
        combined = adjoint(self.combinations) @ flat(packets, 2)
        return self.of_window(combined.reshape(len(packets), -1, *packets.shape[2:]))

    def as_packets(self, summary: Array, pairs: int = 0) -> Array:
        """The inverse of `of_window`, for so many antenna pairs, and by default for Bob's."""
        in_modes = summary.reshape(*summary.shape[:2], pairs or self.antennas.bob, -1).transpose(0, 3, 2, 1)
        return in_modes @ self.modes[1].T

    def mean_of(self, pairs: int, reference: int = 0) -> Array:
        """The map from the summary of an enrolment on so many antenna pairs to its mean, or to another reference."""
        return np.kron(np.eye(pairs), self.references[:, reference] @ self.combinations)

    def covariance_of_means(self, heard_as: int = 0) -> Array:
        """Of four packets: the means of the enrolment, of the window and of what Eve heard, and her guess of the first.

        That is the paper's model for a score of one pair, with all that Eve knows of its x. `heard_as` numbers the
        reference by which she weights what she heard.
        """
        bob, heard, own = self.antennas[1:]
        of_x = self.mean_of(bob)
        of_y = np.kron(np.eye(bob), np.full(self.window, 1 / self.window))
        of_heard = np.pad(self.mean_of(heard, heard_as), ((0, 0), (0, own * self.window)))
        powers, shapes = self.modes
        blocks = {}
        for power in set(powers):
            view = block_diag(of_x, of_y, np.vstack([of_heard, of_x @ self.guess(power, self.parts[0])]))
            blocks[power] = transformed(view, self.covariance(power))
        by_mode = np.array([blocks[power] for power in powers])
        K = np.einsum("fab,if,jf->aibj", by_mode, shapes, shapes.conj(), optimize=True)
        return np.asarray(K.reshape(-1, K.shape[2] * K.shape[3]))

    def guess(self, power: float, part: slice) -> Array:
        """The map from Eve's summary to her best guess of another part, in a mode of this power."""
        K = self.covariance(power)
        z = self.parts[2]
        scale = deviations(K[z, z])
        inverse = np.linalg.pinv(K[z, z] / np.outer(scale, scale), 1e-12, hermitian=True)
        return (K[part, z] / scale) @ inverse / scale


def in_each_mode(matrices: Array, summary: Array) -> Array:
    """Apply matrices of shape (modes, outputs, entries) to a summary."""
    return (summary.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)
