"""The Sionna link over time: an enrolment and a later window for each placement."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phylink.link.channels.fading import Fading
from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.channels.three_links import Channels
from phylink.link.radio.sounding import sounder
from phylink.link.radio.transmitter import LinkFrames, SharedBlocks
from phylink.link.stream_law import antenna_pairs, time_covariance
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, psd_factor
from phylink.theory.seeds import derive, generator


class Window(NamedTuple):
    """The true channels in one window, each of shape (placements, packets, receive, transmit antennas, pilots)."""

    alice_to_bob: Array
    eve_to_bob: Array


class Streams:
    """Draws placements, with a window at each of some delays. A user's channel has only the scenario's delay."""

    def __init__(self, spec: LinkSpec, delays_ms: Sequence[float]) -> None:
        self.blocks = SharedBlocks(spec)
        self._delays = delays_ms

    @cached_property
    def _fading(self) -> Fading:
        spec = self.blocks.spec
        enrolment, window = np.split(spec.protocol.times_ms, [spec.protocol.earlier_packets])
        times = np.concatenate([enrolment, *(window - spec.protocol.delay_ms + delay for delay in self._delays)])
        over_time = psd_factor(time_covariance(spec, times))
        return Fading(spec, spec.ofdm.frequencies[spec.ofdm.pilots], True, over_time)

    def draw(self, placements: int, seed: int) -> "Placements":
        """The same seed gives the same ones."""
        spec = self.blocks.spec
        if isinstance(spec, OwnLinkSpec):
            channels = spec.own(placements, seed, spec.ofdm.frequencies[spec.ofdm.pilots], True)
        else:
            channels = self._fading(placements, seed)
        return Placements(self.blocks, channels, seed)


class Placements:
    """The channels of some placements, and what Bob and Eve receive over them."""

    def __init__(self, blocks: SharedBlocks, channels: Channels, seed: int) -> None:
        self._blocks = blocks
        self._spec = spec = blocks.spec
        self._seed = seed
        count = spec.protocol.earlier_packets
        self._earlier = Channels(*(link[:, :count] for link in channels))
        starts = range(count, channels.alice_to_bob.shape[1], spec.protocol.window_packets)
        spans = (slice(start, start + spec.protocol.window_packets) for start in starts)
        self.windows = [Window(channels.alice_to_bob[:, span], channels.eve_to_bob[:, span]) for span in spans]

    def enrolments(self) -> Array:
        """Bob's estimates before the window, of shape (placements, packets, n)."""
        channel = self._earlier.alice_to_bob
        variance = self._spec.bob.noise / self._spec.protocol.averaged_frames
        return self._at_bob("x", channel, variance).reshape(*channel.shape[:2], -1)

    def heard(self) -> Array:
        """Eve's estimates of h_AE and h_BE during the enrolment: (placements, packets, antenna pairs, estimates)."""
        spec = self._spec
        _, ae, eb = self._earlier
        from_bob = eb[:, :, :, : spec.eve.antennas].swapaxes(2, 3).reshape(*eb.shape[:2], -1, 1, eb.shape[-1])
        variance = spec.eve.noise / spec.protocol.averaged_frames
        parts = [self._sounded(f"z {index}", link, variance) for index, link in enumerate((ae, from_bob))]
        return np.concatenate([part.reshape(*ae.shape[:2], -1, part.shape[-1]) for part in parts], axis=2)

    def eves_channel(self) -> Array:
        """Her own channel to Bob in the first window, shaped like `heard`."""
        ab, eb = self.windows[0]
        return antenna_pairs(self._spec, Channels(ab, ab, eb))[3]

    def as_targets(self) -> Array:
        """For each packet of the first window, the target with which Eve would arrive just as that Alice does."""
        variance = self._spec.bob.noise if self._spec.eve.capability == "ideal" else 0.0
        return self._blocks.receiver.estimate(self._sounded("as target", self.windows[0].alice_to_bob, variance))

    def packets(self, window: Window, repeats: int, z: Array) -> LinkFrames:
        """Each placement's window several times over, with fresh noise. `z` has a row for each placement."""
        ab, eb = (np.repeat(link, repeats, axis=0) for link in window)
        y = self._at_bob("y", ab, self._spec.bob.noise)
        channels = (link.reshape(-1, *link.shape[2:]).astype(complex) for link in (ab, eb))
        z = np.repeat(z, repeats * ab.shape[1], axis=0)
        return LinkFrames(y, y, z, self._blocks, self._seed, self._spec.eve.capability, *channels)

    def _at_bob(self, label: str, channel: Array, variance: float) -> Array:
        receiver = self._blocks.receiver
        return receiver.estimate(receiver.impair(self._sounded(label, channel, variance), derive(self._seed, label)))

    def _sounded(self, label: str, channel: Array, variance: float) -> Array:
        """LS estimates, with a row for each packet of each placement."""
        rows = channel.reshape(math.prod(channel.shape[:2]), *channel.shape[2:])
        pilots = sounder(self._spec.ofdm, rows.shape[2])
        return pilots(rows, pilots.noise(len(rows), rows.shape[1], variance, generator(self._seed, label, "noise")))
