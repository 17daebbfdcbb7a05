"""The Sionna link as a source of frames."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import numpy as np

from phylink.link.analytic import informative_antennas
from phylink.link.channels.fading import Fading
from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.channels.three_links import Channels, Drawer
from phylink.link.radio.sounding import Sounder, sounder
from phylink.link.radio.transmitter import LinkFrames, SharedBlocks
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive, generator

_Purpose = Literal["training", "forging", "message"]


def batch_size(spec: LinkSpec, purpose: _Purpose) -> int:
    """Frames per batch, from the link's size alone, since the samples depend on it."""
    nodes = spec.alice.antennas, spec.bob.antennas, max(spec.eve.antennas, spec.bob.antennas)
    pairs = (nodes[0] * nodes[1] + nodes[0] * nodes[2] + nodes[1] * nodes[2]) / 3
    per_pair = max(4096 if spec.channel.model.startswith("CDL") else 512, 2 * max(nodes) * len(spec.ofdm.pilots))
    size = max(int(2**21 / max(pairs * per_pair, 2 * spec.n)), 4)
    return max(min(size, 2**18 // (spec.code_size[1] * spec.bob.antennas)), 1) if purpose == "message" else size


class LinkSimulator:
    """Simulates a link batch by batch. The same seed gives the same frames."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        self.blocks = SharedBlocks(spec)

    def training(self, frames: int, seed: int) -> Iterator[Frames]:
        """Frames to learn the covariance from: without impairments, and without Eve's transmitter."""
        estimate = self.blocks.receiver.estimate
        for _, _, (x, y, z) in self._draws("training", frames, seed):
            yield Frames(estimate(x), estimate(y), z)

    def training_with_eves_channel(self, frames: int, seed: int) -> Iterator[Frames]:
        """Like `training`, with z extended by her true channel to Bob in phase II."""
        estimate = self.blocks.receiver.estimate
        antennas = informative_antennas(self._spec)
        for _, channels, (x, y, z) in self._draws("forging", frames, seed):
            own = channels.eve_to_bob[:, 1, :, :antennas].reshape(len(z), -1)
            yield Frames(estimate(x), estimate(y), np.hstack([z, own]))

    def batches(self, frames: int, seed: int) -> Iterator[LinkFrames]:
        """Frames as Bob receives them, on which Eve can forge."""
        return self._received("forging", frames, seed)

    def messages(self, frames: int, seed: int) -> Iterator[LinkFrames]:
        """Like `batches`, with the channels on all subcarriers so that a message can follow."""
        return self._received("message", frames, seed)

    def _received(self, purpose: _Purpose, frames: int, seed: int) -> Iterator[LinkFrames]:
        return itertools.starmap(self.received, self._draws(purpose, frames, seed))

    def received(self, seed: int, channels: Channels, estimates: list[Array]) -> LinkFrames:
        """The frames that Bob's receiver makes of some channels and their `estimates`."""
        receiver = self.blocks.receiver
        x, y, z = estimates
        x = receiver.estimate(receiver.impair(x, derive(seed, "x")))
        y = receiver.estimate(receiver.impair(y, derive(seed, "y")))
        later = (link[:, 1].astype(complex) for link in (channels.alice_to_bob, channels.eve_to_bob))
        return LinkFrames(x, y, z, self.blocks, seed, self._spec.eve.capability, *later)

    def _draws(self, purpose: _Purpose, frames: int, seed: int) -> Iterator[tuple[int, Channels, list[Array]]]:
        spec = self._spec
        size = batch_size(self._spec, purpose)
        pilots = self.blocks.pilots
        frequencies = spec.ofdm.frequencies if purpose == "message" else spec.ofdm.frequencies[pilots]
        draw: Drawer = Fading(spec, frequencies, purpose != "training")
        if isinstance(spec, OwnLinkSpec):
            draw = partial(spec.own, frequencies=frequencies, forging=purpose != "training")
        for start in range(0, frames, size):
            own = derive(seed, start)
            channels = Channels(*(link[: frames - start] for link in draw(size, own)))
            at_pilots = Channels(*(link[..., pilots] for link in channels)) if purpose == "message" else channels
            yield own, channels, self.estimates(at_pilots, partial(_random_noise, len(channels[0]), own))

    def estimates(self, channels: Channels, noise: Callable[[str, Sounder, int, float], Array]) -> list[Array]:
        """Bob's LS estimates in both phases, and z. `noise` is given a label, the pilots, antennas and a variance."""
        spec = self._spec
        ab, ae, eb = channels
        averaged = self._spec.protocol.averaged_frames
        frames = len(ab)
        pilots = ab.shape[-1]

        def estimated(label: str, channel: Array, variance: float) -> Array:
            pilots_of = sounder(spec.ofdm, channel.shape[2])
            return pilots_of(channel, noise(label, pilots_of, channel.shape[1], variance))

        # The mean of L estimates of one channel is one estimate with 1/L of the noise.
        x = estimated("x noise", ab[:, 0], spec.bob.noise / averaged)
        y = estimated("y noise", ab[:, 1], spec.bob.noise)
        from_bob = eb[:, 0, :, : spec.eve.antennas].swapaxes(1, 2).reshape(frames, -1, 1, pilots)  # one at a time
        heard = [
            estimated(f"z noise {i}", link, spec.eve.noise / averaged) for i, link in enumerate((ae[:, 0], from_bob))
        ]
        return [x, y, np.hstack([part.reshape(frames, -1) for part in heard], dtype=complex)]


def _random_noise(frames: int, seed: int, label: str, pilots: Sounder, antennas: int, variance: float) -> Array:
    return pilots.noise(frames, antennas, variance, generator(seed, label))
