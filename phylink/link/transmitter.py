"""Frames of the link, on which Eve can transmit. Bob's own estimator makes every u."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phylink.link.backend import Tensor, compiled, seeded
from phylink.link.payload import Modem
from phylink.link.precoding import CappedInverse, Precoder, ZeroForcing, relative_power
from phylink.link.receiver import BobsReceiver
from phylink.link.sounding import Sounder
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive


class SharedBlocks:
    """The Sionna blocks and the receiver that all batches of one link share."""

    def __init__(self, spec: LinkSpec) -> None:
        self.spec, self.receiver = spec, BobsReceiver(spec)

    @cached_property
    def forged_sounder(self) -> Callable[..., Tensor]:
        """In double precision, since inverting a faded channel magnifies rounding."""
        return compiled(Sounder(self.spec.alice.antennas, len(self.spec.ofdm.pilots), "double").__call__)

    @cached_property
    def modem(self) -> Modem:
        """Built on first use, as only a payload needs it."""
        return Modem(self.spec)


@dataclass(frozen=True)
class LinkFrames(Frames):
    """Frames with the phase II channels that they were drawn on.

    A target of None stands for plain transmission: Eve sends like Alice, with no precoding.
    """

    blocks: SharedBlocks
    seed: int
    capability: str
    alice_to_bob: Array
    eve_to_bob: Array
    """Shape (frames, Bob, Eve, subcarriers): the pilot subcarriers, or all when there is a message."""

    def with_ideal_eve(self) -> Self:
        """The same frames, with the paper's Eve at the transmitter."""
        return replace(self, capability="ideal")

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array]:
        """Eve precodes her pilots toward `target` and sends them. Returns u, and her power over Alice's."""
        channel, receiver = self._channel_at_pilots, self.blocks.receiver
        precoder = self._plain(channel) if target is None else self._pilot_precoder(receiver.at_pilots(target))
        with seeded(derive(self.seed, "noise", attempt)):
            ls = self.blocks.forged_sounder(channel[:, :, : precoder.shape[1]], self._noise, precoder).numpy()
        return receiver.estimate(receiver.impair(ls, derive(self.seed, "u", attempt))), relative_power(precoder)

    def alice_decodes(self) -> Array:
        """Whether Bob decodes Alice's message with the estimate y."""
        frames, _, streams, subcarriers = self.alice_to_bob.shape
        plain = np.broadcast_to(np.eye(streams, dtype=complex)[:, :, None], (frames, streams, streams, subcarriers))
        return self._decodes(self.alice_to_bob, plain, self.blocks.spec.bob.noise, self.y, derive(self.seed, "y"))

    def forgery_decodes(self, target: Array | None, u: Array) -> Array:
        """Whether Bob decodes Eve's message with the estimate u that `forge(target)` gave him."""
        receiver, channel = self.blocks.receiver, self.eve_to_bob
        if target is None:
            precoder = self._plain(channel)
        else:
            precoder = self._precoder(channel, receiver.at_data)(receiver.at_data(receiver.at_pilots(target)))
        channel = channel[:, :, : precoder.shape[1]]
        return self._decodes(channel, precoder, self._noise, u, derive(self.seed, "u", 0))

    def _decodes(self, channel: Array, precoder: Array, noise: float | None, u: Array, packet: int) -> Array:
        receiver = self.blocks.receiver
        estimate, distortion = receiver.at_data(receiver.at_pilots(u)), receiver.distortion(len(u), packet)
        return self.blocks.modem.decodes(channel, precoder, noise, distortion, estimate, derive(packet, "data"))

    @property
    def _noise(self) -> float | None:
        return None if self.capability == "ideal" else self.blocks.spec.bob.noise

    @property
    def _cap(self) -> float:
        return float(10 ** (self.blocks.spec.eve.max_power_db / 10)) if self.capability == "limited" else np.inf

    @cached_property
    def _channel_at_pilots(self) -> Array:
        pilots = self.blocks.spec.ofdm.pilots
        return self.eve_to_bob if self.eve_to_bob.shape[-1] == len(pilots) else self.eve_to_bob[..., pilots]

    @cached_property
    def _pilot_precoder(self) -> Precoder:
        return self._precoder(self._channel_at_pilots, lambda ls: ls)

    def _precoder(self, channel: Array, interpolate: Callable[[Array], Array]) -> Precoder:
        if self.capability != "limited":
            return ZeroForcing(channel)
        spec = self.blocks.spec
        heard = self.z.reshape(len(self.z), -1, len(spec.ofdm.pilots))[:, spec.eve.antennas * spec.alice.antennas :]
        from_bob = heard.reshape(len(self.z), spec.eve.antennas, spec.bob.antennas, -1)
        return CappedInverse(interpolate(from_bob.swapaxes(1, 2)), self._cap)

    def _plain(self, channel: Array) -> Array:
        """Stream i leaves Eve's antenna i, counted round her own antennas, at Alice's power or her cap."""
        spec = self.blocks.spec
        routing = np.eye(spec.eve.antennas, dtype=complex)[:, np.arange(spec.alice.antennas) % spec.eve.antennas]
        shape = (len(channel), *routing.shape, channel.shape[-1])
        return np.broadcast_to(np.sqrt(min(self._cap, 1.0)) * routing[:, :, None], shape)
