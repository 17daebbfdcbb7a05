"""The Sionna link as a source of episodes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from phylink.link.analytic import informative_antennas
from phylink.link.channels.fading import drawer
from phylink.link.channels.three_links import Channels
from phylink.link.radio.sounding import Sounder, sounder
from phylink.link.radio.transmitter import LinkRadio, SharedBlocks
from phylink.link.stream_views import Summaries, enrolments_of
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.episodes import Episodes, in_whole_groups
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.rows import flat
from phylink.theory.seeds import derive, generator

NoiseSource = Callable[[str, Sounder, int, int, float], Array]
"""noise(label, pilots, packets, receive antennas, variance)."""


def batch_size(spec: LinkSpec, packets: int = 2, message: bool = False) -> int:
    """Placements per batch, if each has so many packets. It follows from the sizes alone, as the samples do from it."""
    nodes = spec.alice.antennas, spec.bob.all_antennas, max(spec.eve.antennas, spec.bob.all_antennas)
    pairs = (nodes[0] * nodes[1] + nodes[0] * nodes[2] + nodes[1] * nodes[2]) / 3
    per_pair = max(4096 if spec.channel.model.startswith("CDL") else 512, 2 * max(nodes) * len(spec.ofdm.pilots))
    size = max(int(2**22 / packets / max(pairs * per_pair, 2 * spec.n)), 4)
    if not message:
        return size
    return max(min(size, 2**18 // (spec.code_size[1] * spec.bob.all_antennas * spec.protocol.window_packets)), 1)


class LinkSimulator:
    """Simulates a link batch by batch. The same seed gives the same frames.

    Args:
        spec: The link.
        users: So many placements are enrolled together.
        summaries: Those of its enrolment, unless it has one pair of packets.
    """

    def __init__(self, spec: LinkSpec, users: int = 1, summaries: Summaries | None = None) -> None:
        self._spec = spec
        self.blocks = SharedBlocks(spec, users, summaries)

    def training(self, frames: int, seed: int, informed: bool = False) -> Iterator[Frames]:
        """Pairs to learn a covariance from, without impairments. An `informed` z ends in Eve's channel to Bob."""
        estimate = self.blocks.receiver.estimate
        for own, channels in self._draws(frames, seed, batch_size(self._spec), informed):
            x, y, heard = self.estimates(channels, partial(_random_noise, own))
            later = channels.eve_to_bob[:, 1:, :, : informative_antennas(self._spec)]
            yield Frames(estimate(x), estimate(y), np.hstack([heard[:, 0], flat(later)], dtype=complex))

    def episodes(
        self,
        placements: int,
        seed: int,
        repeats: int = 1,
        *,
        delays_ms: Sequence[float] = (),
        message: bool = False,
        with_eve: bool = True,
    ) -> Iterator[Episodes]:
        """Batches as Bob receives them, on which Eve can forge.

        Args:
            placements: How many.
            seed: Of all draws.
            repeats: Each window comes so many times, with fresh noise.
            delays_ms: If given, each batch of placements comes once for each, with its windows at that delay.
            message: Draw the channels on all subcarriers, so that a message can follow.
            with_eve: False leaves out what she hears.
        """
        protocol = self._spec.protocol
        packets = protocol.earlier_packets + repeats * protocol.window_packets * (len(delays_ms) or 1)
        size = batch_size(self._spec, packets, message)
        for own, channels in self._draws(placements, seed, size, True, delays_ms, message):
            at_pilots = Channels(*(link[..., self.blocks.pilots] for link in channels)) if message else channels
            estimates = self.estimates(at_pilots, partial(_random_noise, own), repeats, with_eve)
            yield from self.received(own, channels, estimates)

    def _draws(
        self, placements: int, seed: int, size: int, forging: bool, delays: Sequence[float] = (), message: bool = False
    ) -> Iterator[tuple[int, Channels]]:
        parts = 1
        frequencies = self._spec.ofdm.frequencies
        draw = drawer(self._spec, frequencies if message else frequencies[self.blocks.pilots], forging, delays)
        if not self._spec.protocol.one_pair:
            whole = in_whole_groups(size, self.blocks.users)
            parts = max(whole // size, 1)  # many users make a batch that is too large to draw at once
            size = whole
        for start in range(0, placements, size):
            own = derive(seed, start)
            drawn = [draw(math.ceil(size / parts), derive(own, part) if part else own) for part in range(parts)]
            links = drawn[0] if parts == 1 else map(np.concatenate, zip(*drawn, strict=True))
            yield own, Channels(*(link[: min(size, placements - start)] for link in links))

    def estimates(self, channels: Channels, noise: NoiseSource, repeats: int = 1, with_eve: bool = True) -> list[Array]:
        """Bob's LS estimates before and in the windows, with a row for each packet; and what Eve heard."""
        spec = self._spec
        ab, ae, eb = channels
        earlier = spec.protocol.earlier_packets

        def estimated(label: str, channel: Array, variance: float) -> Array:
            rows = channel.reshape(-1, *channel.shape[2:])
            pilots = sounder(spec.ofdm, rows.shape[2])
            return pilots(rows, noise(label, pilots, len(rows), rows.shape[1], variance))

        # The mean of several estimates of one channel is one estimate with less noise.
        averaged = spec.protocol.averaged_frames
        x = estimated("x noise", ab[:, :earlier], spec.bob.noise / averaged)
        y = estimated("y noise", np.repeat(ab[:, earlier:], repeats, axis=0), spec.bob.noise)
        if not with_eve:
            return [x, y, np.zeros((len(ab), earlier, 0))]
        from_bob = eb[:, :earlier, :, : spec.eve.antennas].swapaxes(2, 3)
        one_at_a_time = from_bob.reshape(len(ab), earlier, -1, 1, ab.shape[-1])
        heard = [
            estimated(f"z noise {index}", link, spec.eve.noise / averaged).reshape(len(ab), earlier, -1)
            for index, link in enumerate((ae[:, :earlier], one_at_a_time))
        ]
        return [x, y, np.concatenate(heard, axis=2)]

    def received(self, seed: int, channels: Channels, estimates: list[Array]) -> Iterator[Episodes]:
        """What Bob's receiver makes of some channels and their `estimates`: one batch for each delay."""
        spec = self._spec
        protocol = spec.protocol
        receiver = self.blocks.receiver
        x, y, heard = estimates
        ab = channels.alice_to_bob[:, protocol.earlier_packets :].copy()
        eb = channels.eve_to_bob[:, protocol.earlier_packets :].copy()
        x = receiver.estimate(receiver.impair(x, derive(seed, "x"))).reshape(len(ab), -1, spec.n)
        y = receiver.estimate(receiver.impair(y, derive(seed, "y"))).reshape(-1, ab.shape[1], spec.n)
        enrolments = enrolments_of(spec, x, seed, self.blocks.users)
        claims = np.repeat(np.arange(len(ab)), len(y) // len(ab))
        for start in range(0, ab.shape[1], protocol.window_packets):
            window = np.s_[:, start : start + protocol.window_packets]
            radio = LinkRadio(self.blocks, seed, spec.eve.capability, claims, heard, ab[window], eb[window])
            yield Episodes(enrolments, claims, y[window], radio)


def _random_noise(seed: int, label: str, pilots: Sounder, packets: int, antennas: int, variance: float) -> Array:
    return pilots.noise(packets, antennas, variance, generator(seed, label))
