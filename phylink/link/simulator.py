"""The Sionna link as a source of frames."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

import numpy as np

from phylink.link.analytic import informative_antennas
from phylink.link.backend import Tensor, compiled, seeded, tf
from phylink.link.fading import Fading
from phylink.link.sounding import Sounder
from phylink.link.transmitter import LinkFrames, SharedBlocks
from phylink.scenario.link_keys import Impairments, LinkSpec, Payload
from phylink.theory.frames import Frames
from phylink.theory.seeds import derive

_Purpose = Literal["training", "forging", "message"]


def batch_size(spec: LinkSpec) -> int:
    """Frames per batch, from the link's size alone, since the samples depend on it."""
    nodes = spec.alice.antennas, spec.bob.antennas, max(spec.eve.antennas, spec.bob.antennas)
    pairs = (nodes[0] * nodes[1] + nodes[0] * nodes[2] + nodes[1] * nodes[2]) / 3
    per_pair = max(4096 if spec.channel.model.startswith("CDL") else 512, 2 * max(nodes) * len(spec.ofdm.pilots))
    return max(int(2**21 / max(pairs * per_pair, 2 * spec.n)), 4)


class _Draw:
    """One compiled pass of a batch through both phases."""

    def __init__(self, spec: LinkSpec, purpose: _Purpose) -> None:
        ofdm, self._spec, self._purpose = spec.ofdm, spec, purpose
        self.size = batch_size(spec)
        if purpose == "message":
            self.size = max(min(self.size, 2**18 // (spec.code_size[1] * spec.bob.antennas)), 1)
        frequencies = ofdm.frequencies if purpose == "message" else ofdm.frequencies[ofdm.pilots]
        with seeded(0):
            self._fading = Fading(spec, frequencies, forging=purpose != "training")
        sounders = {
            streams: Sounder(streams, len(ofdm.pilots), "single")
            for streams in (spec.alice.antennas, spec.bob.antennas)
        }
        self._from_alice, self._from_bob = sounders[spec.alice.antennas], sounders[spec.bob.antennas]
        self.graph = compiled(self._pass)

    def _pass(self) -> list[Tensor]:
        spec, channels = self._spec, self._fading(self.size)
        step = spec.ofdm.pilot_spacing if self._purpose == "message" else 1
        ab, ae, eb = (channel[..., ::step] for channel in channels)
        be = tf.transpose(eb[:, 0, :, : spec.eve.antennas], [0, 2, 1, 3])
        # The mean of L estimates of one channel is one estimate with 1/L of the noise.
        averaged = spec.protocol.averaged_frames
        x = self._from_alice(ab[:, 0], spec.bob.noise / averaged)
        y = self._from_alice(ab[:, 1], spec.bob.noise)
        heard = (self._from_alice(ae[:, 0], spec.eve.noise / averaged), self._from_bob(be, spec.eve.noise / averaged))
        z = tf.concat([tf.reshape(part, [self.size, -1]) for part in heard], axis=1)
        later = [] if self._purpose == "training" else [channels.alice_to_bob[:, 1], channels.eve_to_bob[:, 1]]
        return [tf.cast(part, tf.complex128) for part in (x, y, z, *later)]


class LinkSimulator:
    """Simulates a link batch by batch. The same seed gives the same frames."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec, self._blocks = spec, SharedBlocks(spec)

    def training(self, frames: int, seed: int) -> Iterator[Frames]:
        """Frames to learn the covariance from: without impairments, and without Eve's transmitter."""
        estimate = self._blocks.receiver.estimate
        for _, (x, y, z) in _draws(_draw_for(self._spec, "training"), frames, seed):
            yield Frames(estimate(x), estimate(y), z)

    def training_with_eves_channel(self, frames: int, seed: int) -> Iterator[Frames]:
        """Like `training`, with z extended by her true channel to Bob in phase II."""
        estimate, antennas = self._blocks.receiver.estimate, informative_antennas(self._spec)
        for _, (x, y, z, _, channel) in _draws(_draw_for(self._spec, "forging"), frames, seed):
            yield Frames(estimate(x), estimate(y), np.hstack([z, channel[:, :, :antennas].reshape(len(z), -1)]))

    def batches(self, frames: int, seed: int) -> Iterator[LinkFrames]:
        """Frames as Bob receives them, on which Eve can forge."""
        return self._received(_draw_for(self._spec, "forging"), frames, seed)

    def messages(self, frames: int, seed: int) -> Iterator[LinkFrames]:
        """Like `batches`, with the channels on all subcarriers so that a message can follow."""
        return self._received(_draw_for(self._spec, "message"), frames, seed)

    def _received(self, draw: _Draw, frames: int, seed: int) -> Iterator[LinkFrames]:
        receiver = self._blocks.receiver
        for own, (x, y, z, *channels) in _draws(draw, frames, seed):
            x = receiver.estimate(receiver.impair(x, derive(own, "x")))
            y = receiver.estimate(receiver.impair(y, derive(own, "y")))
            yield LinkFrames(x, y, z, self._blocks, own, self._spec.eve.capability, *channels)


@lru_cache(maxsize=8)
def _compiled_draw(spec: LinkSpec, purpose: _Purpose) -> _Draw:
    return _Draw(spec, purpose)


def _draw_for(spec: LinkSpec, purpose: _Purpose) -> _Draw:
    """Links that differ only in what happens after the air share one graph, because compiling takes seconds."""
    eve = spec.eve.model_copy(update={"capability": "ideal", "max_power_db": 0.0})
    payload = spec.payload if purpose == "message" else Payload()
    return _compiled_draw(
        spec.model_copy(update={"eve": eve, "impairments": Impairments(), "payload": payload}), purpose
    )


def _draws(draw: _Draw, frames: int, seed: int) -> Iterator[tuple[int, list[Tensor]]]:
    for start in range(0, frames, draw.size):
        own = derive(seed, start)
        with seeded(own):
            parts = draw.graph()
        yield own, [part.numpy()[: frames - start] for part in parts]


@lru_cache(maxsize=2)
def _cached_link(spec: LinkSpec) -> LinkSimulator:
    return LinkSimulator(spec)


def link_for(spec: LinkSpec) -> LinkSimulator:
    """The link of a scenario. The last ones are kept."""
    return _cached_link(LinkSpec(**{name: getattr(spec, name) for name in LinkSpec.model_fields}))
