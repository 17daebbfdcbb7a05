"""Frames of the link, on which Eve can transmit. Bob's own estimator makes every u."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import ClassVar, Self

import numpy as np

from phylink.link.analytic import informative_antennas, plain_routing
from phylink.link.radio.eves_estimate import EvesChannelEstimator
from phylink.link.radio.interpolation import data_error_variances
from phylink.link.radio.payload import modem
from phylink.link.radio.pilots import noiseless_estimates, on_the_pilots
from phylink.link.radio.precoding import CappedInverse, Precoder, ZeroForcing, relative_power
from phylink.link.radio.receiver import BobsReceiver
from phylink.link.radio.sounding import sounder
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive, generator


class SharedBlocks:
    """What all batches of one link share."""

    def __init__(self, spec: LinkSpec) -> None:
        self.spec = spec
        self.receiver = BobsReceiver(spec)
        self.pilots = spec.ofdm.pilots
        self.forged_sounder = sounder(spec.ofdm, spec.alice.antennas, "double")
        """In double precision, since inverting a faded channel magnifies rounding."""

    @cached_property
    def eves_estimator(self) -> EvesChannelEstimator:
        """Only a limited Eve needs it."""
        return EvesChannelEstimator(self.spec)

    @cached_property
    def disturbance(self) -> Array:
        """On each data subcarrier: Bob's noise, and the error of his estimate, which he counts as noise too."""
        return self.spec.bob.noise + data_error_variances(self.spec)

    def reception(self, frames: int, variance: float, seed: int, attempt: int) -> tuple[Array | None, Array | None]:
        """Bob's noise on one attempt of Eve's, and his impairments of it. None stands for none."""
        noise = None
        if variance:
            rng = generator(seed, "noise", attempt)
            noise = self.forged_sounder.noise(frames, self.spec.bob.antennas, variance, rng)
        return noise, self.receiver.factors(frames, derive(seed, "u", attempt))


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
        return self._ideal

    @cached_property
    def _ideal(self) -> Self:
        ideal = replace(self, capability="ideal")
        if self.capability != "limited":
            vars(ideal)["_pilot_precoder"] = self._pilot_precoder  # the same inverse, which is slow to take
        return ideal

    def transmit(self, target: Array | None, attempt: int = 0) -> tuple[Array, Array]:
        """Eve precodes her pilots toward `target` and sends them. Returns u, and her power over Alice's."""
        noise, factors = self._reception(attempt)
        ls, spent = self.pilots_from_eve(target, noise)
        return self.blocks.receiver.estimate(ls if factors is None else ls * factors), spent

    @cached_property
    def _reception(self) -> Callable[[int], tuple[Array | None, Array | None]]:
        """By attempt. All attacks meet the same, so the latest is kept."""
        return lru_cache(maxsize=1)(partial(self.blocks.reception, len(self), self._noise, self.seed))

    def pilots_from_eve(self, target: Array | None, noise: Array | None) -> tuple[Array, Array]:
        """Bob's LS estimates with this noise and before his impairments, and her power."""
        channel = self._channel_at_pilots
        blocks = self.blocks
        if target is None:
            precoder = self._plain(channel)
        else:
            precoder = self._pilot_precoder(on_the_pilots(blocks.spec.ofdm, blocks.receiver.at_pilots(target)))
        return blocks.forged_sounder(channel[:, :, : precoder.shape[1]], noise, precoder), relative_power(precoder)

    def alice_decodes(self) -> Array:
        """Whether Bob decodes Alice's message with the estimate y."""
        frames, _, streams, subcarriers = self.alice_to_bob.shape
        plain = np.broadcast_to(np.eye(streams, dtype=complex)[:, :, None], (frames, streams, streams, subcarriers))
        return self._decodes(self.alice_to_bob, plain, self.blocks.spec.bob.noise, self.y, derive(self.seed, "y"))

    def forgery_decodes(self, target: Array | None, u: Array) -> Array:
        """Whether Bob decodes Eve's message with the estimate u that `forge(target)` gave him."""
        receiver = self.blocks.receiver
        channel = self.eve_to_bob
        if target is None:
            precoder = self._plain(channel)
        else:
            precoder = self._precoder(channel, self._onto_data)(receiver.at_data(receiver.at_pilots(target)))
        channel = channel[:, :, : precoder.shape[1]]
        return self._decodes(channel, precoder, self._noise, u, derive(self.seed, "u", 0))

    def _onto_data(self, at_pilots: Array) -> Array:
        """A channel at the pilots, interpolated as Bob interpolates."""
        return self.blocks.receiver.at_data(
            noiseless_estimates(self.blocks.spec.ofdm, at_pilots[..., None, :])[..., 0, :]
        )

    def _decodes(self, channel: Array, precoder: Array, noise: float, u: Array, packet: int) -> Array:
        receiver = self.blocks.receiver
        estimate = receiver.at_data(receiver.at_pilots(u))
        impairment = receiver.impairment(len(u), packet)
        disturbance = self.blocks.disturbance
        seed = derive(packet, "data")
        return modem(self.blocks.spec).decodes(channel, precoder, noise, impairment, estimate, disturbance, seed)

    @property
    def _noise(self) -> float:
        return 0.0 if self.capability == "ideal" else self.blocks.spec.bob.noise

    @property
    def _cap(self) -> float:
        return float(10 ** (self.blocks.spec.eve.max_power_db / 10)) if self.capability == "limited" else np.inf

    @cached_property
    def _channel_at_pilots(self) -> Array:
        pilots = self.blocks.pilots
        return self.eve_to_bob if self.eve_to_bob.shape[-1] == len(pilots) else self.eve_to_bob[..., pilots]

    @cached_property
    def _pilot_precoder(self) -> Precoder:
        return self._precoder(self._channel_at_pilots, lambda ls: ls)

    def _precoder(self, channel: Array, interpolate: Callable[[Array], Array]) -> Precoder:
        if self.capability != "limited":
            return ZeroForcing(channel)
        estimator = self.blocks.eves_estimator
        own = self._estimated_channel[:, :, : self.blocks.spec.eve.antennas]
        return CappedInverse(interpolate(own), self._cap, estimator.error, estimator.likeness)

    def _plain(self, channel: Array) -> Array:
        """At Alice's power, or at her cap if that is lower."""
        spec = self.blocks.spec
        routing = plain_routing(spec)
        shape = (len(channel), *routing.shape, channel.shape[-1])
        return np.broadcast_to(np.sqrt(min(self._cap, 1.0)) * routing[:, :, None], shape)
