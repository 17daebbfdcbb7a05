"""Frames of the link, on which Eve can transmit. Bob's own estimator makes every u."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np

from phylink.link.analytic import informative_antennas, plain_routing
from phylink.link.backend import Tensor, compiled, seeded
from phylink.link.eves_estimate import EvesChannelEstimator
from phylink.link.payload import Modem
from phylink.link.precoding import CappedInverse, Precoder, ZeroForcing, relative_power
from phylink.link.receiver import BobsReceiver
from phylink.link.sounding import Sounder
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive


@lru_cache(maxsize=4)
def _forged_sounder(streams: int, pilots: int) -> Callable[..., Tensor]:
    """In double precision, since inverting a faded channel magnifies rounding."""
    return compiled(Sounder(streams, pilots, "double").__call__)


class SharedBlocks:
    """The Sionna blocks and the receiver that all batches of one link share."""

    def __init__(self, spec: LinkSpec) -> None:
        self.spec, self.receiver = spec, BobsReceiver(spec)

    @cached_property
    def forged_sounder(self) -> Callable[..., Tensor]:
        """Sends Eve's precoded pilots."""
        return _forged_sounder(self.spec.alice.antennas, len(self.spec.ofdm.pilots))

    @cached_property
    def eves_estimator(self) -> EvesChannelEstimator:
        """Only a limited Eve needs it."""
        return EvesChannelEstimator(self.spec)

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

    _per_frame: ClassVar[tuple[str, ...]] = ("x", "y", "z", "alice_to_bob", "eve_to_bob")

    def with_eves_channel(self) -> Self:
        """The same frames, with z extended by her channel to Bob. A limited Eve has only her estimate of it."""
        return self._informed

    @cached_property
    def _informed(self) -> Self:
        spec = self.blocks.spec
        if self.capability == "limited":
            channel = self._estimated_channel
        else:
            channel = self._channel_at_pilots[:, :, : informative_antennas(spec)]
        return replace(self, z=np.hstack([self.z[:, : spec.m], channel.reshape(len(self), -1)]))

    @property
    def _estimated_channel(self) -> Array:
        return self.blocks.eves_estimator(self.z[:, : self.blocks.spec.m])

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
        estimator, own = self.blocks.eves_estimator, self._estimated_channel[:, :, : self.blocks.spec.eve.antennas]
        return CappedInverse(interpolate(own), self._cap, estimator.error, estimator.likeness)

    def _plain(self, channel: Array) -> Array:
        """At Alice's power, or at her cap if that is lower."""
        spec = self.blocks.spec
        routing = plain_routing(spec)
        shape = (len(channel), *routing.shape, channel.shape[-1])
        return np.broadcast_to(np.sqrt(min(self._cap, 1.0)) * routing[:, :, None], shape)
