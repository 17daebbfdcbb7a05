"""Eve's radio on the link. Bob's own estimator makes every u."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from phylink.link.analytic import informative_antennas, plain_routing
from phylink.link.radio.eves_estimate import ChannelEstimator, pair_estimator
from phylink.link.radio.interpolation import data_error_variances
from phylink.link.radio.payload import modem
from phylink.link.radio.pilots import noiseless_estimates, on_the_pilots
from phylink.link.radio.precoding import CappedInverse, Precoder, ZeroForcing, relative_power
from phylink.link.radio.receiver import BobsReceiver
from phylink.link.radio.sounding import sounder
from phylink.link.radio.weighted import WeightedPrecoder, precoding_for
from phylink.link.stream_views import Summaries
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.episodes import EvesRadio, EveView, Rows
from phylink.theory.linalg import Array
from phylink.theory.precoding import Precoding, Turn
from phylink.theory.rows import flat
from phylink.theory.seeds import derive, generator

_SAMPLED_ERRORS = 256
"""Placements from which a limited Eve learns how her estimate of her channel errs."""


class SharedBlocks:
    """What all batches of one link share."""

    def __init__(self, spec: LinkSpec, users: int, summaries: Summaries | None) -> None:
        self.spec = spec
        self.users = users
        self.summaries = summaries
        self.receiver = BobsReceiver(spec)
        self.pilots = spec.ofdm.pilots
        self.forged_sounder = sounder(spec.ofdm, spec.alice.antennas, "double")
        """In double precision, since inverting a faded channel magnifies rounding."""

    @cached_property
    def eves_estimator(self) -> ChannelEstimator:
        """Only a limited Eve needs it."""
        return self.summaries.estimator if self.summaries else pair_estimator(self.spec)

    @cached_property
    def disturbance(self) -> Array:
        """On each data subcarrier: Bob's noise, and the error of his estimate, which he counts as noise too."""
        return self.spec.bob.noise + data_error_variances(self.spec)

    def reception(self, frames: int, variance: float, seed: int, attempt: int) -> tuple[Array | None, Array | None]:
        """Bob's noise on one attempt of Eve's, and his impairments of it. None stands for none."""
        noise = None
        if variance:
            rng = generator(seed, "noise", attempt)
            noise = self.forged_sounder.noise(frames, self.spec.bob.all_antennas, variance, rng)
        return noise, self.receiver.factors(frames, derive(seed, "u", attempt))


@dataclass(frozen=True, eq=False)
class LinkRadio(EvesRadio):
    """What Eve heard in some placements, and the channels of their windows."""

    blocks: SharedBlocks
    seed: int
    capability: str
    """One of the scenario's, or "elsewhere" for an ordinary radio like Alice's."""
    rows: Array
    """The placement of each window."""
    heard: Array
    alice_to_bob: Array
    eve_to_bob: Array
    """Shape (placements, window, Bob, Eve, subcarriers): the pilot subcarriers, or all when there is a message."""
    precoding: Precoding | None = None
    """Without one, she takes least squares on each subcarrier."""

    @cached_property
    def seen(self) -> EveView:
        """A limited Eve has only her estimate of her channel to Bob."""
        own = self._at_pilots(self.eve_to_bob[:, :, :, : informative_antennas(self.blocks.spec)])
        if self.capability == "limited":
            own = self._estimated_channel
        if self.blocks.summaries:
            return self.blocks.summaries.view(self.heard, own, self.rows)
        informed = np.hstack([self.heard[self.rows, 0], flat(own[self.rows])], dtype=complex)
        return EveView(informed[:, : self.heard.shape[2]], informed)

    @cached_property
    def _estimated_channel(self) -> Array:
        return self.blocks.eves_estimator.estimate(self.heard)

    def part(self, rows: Rows) -> "LinkRadio":
        return replace(self, rows=self.rows[rows])

    def switched(self, mode: str) -> "LinkRadio":
        """Other radios have the channels of other placements' Alices: of the next group, or of the next user."""
        if mode == "ideal":
            return self._ideal
        by_group = self.alice_to_bob.reshape(-1, self.blocks.users, *self.alice_to_bob.shape[1:])
        others = np.roll(by_group, 1, axis=("other-place", "other-user").index(mode))
        return replace(self, capability="elsewhere", eve_to_bob=others.reshape(self.alice_to_bob.shape))

    def precoding_for(self, root: Array, turn: Turn | None) -> Precoding:
        spec = self.blocks.spec
        rows = slice(_SAMPLED_ERRORS if self.capability == "limited" else 1)
        errors = self._at_pilots(self.eve_to_bob[rows, :, :, : spec.eve.senders]) - self._known_channel[rows]
        return precoding_for(spec, root, turn, errors, self._at_pilots(self.alice_to_bob[rows]))

    def with_precoding(self, precoding: Precoding) -> "LinkRadio":
        radio = replace(self, precoding=precoding)
        vars(radio)["seen"] = self.seen
        return radio

    @cached_property
    def _known_channel(self) -> Array:
        """At the pilots, from the antennas that she sends from."""
        channel = self._estimated_channel if self.capability == "limited" else self._at_pilots(self.eve_to_bob)
        return channel[:, :, :, : self.blocks.spec.eve.senders].astype(complex)

    @cached_property
    def _weighted(self) -> WeightedPrecoder:
        assert self.precoding
        return WeightedPrecoder(self.blocks.spec, self._known_channel[self.rows], self._cap, self.precoding)

    @cached_property
    def _ideal(self) -> "LinkRadio":
        ideal = replace(self, capability="ideal")
        if not self.blocks.spec.restricted_eve:
            vars(ideal)["_pilot_precoder"] = self._pilot_precoder  # the same inverse, which is slow to take
        return ideal

    def transmit(self, target: Array | None, attempt: int) -> tuple[Array, Array]:
        """Eve precodes her pilots toward `target` and sends them."""
        noise, factors = self._reception(attempt)
        ls, spent = self.pilots_from_eve(target, noise)
        return self.blocks.receiver.estimate(ls if factors is None else ls * factors), spent

    @cached_property
    def _reception(self) -> Callable[[int], tuple[Array | None, Array | None]]:
        """By attempt. All attacks meet the same, so the latest is kept."""
        return lru_cache(maxsize=1)(
            partial(self.blocks.reception, len(self._channel_at_pilots), self._noise, self.seed)
        )

    def pilots_from_eve(self, target: Array | None, noise: Array | None) -> tuple[Array, Array]:
        """Bob's LS estimates with this noise and before his impairments, and her power."""
        channel = self._channel_at_pilots
        blocks = self.blocks
        if target is None:
            precoder = self._plain(channel)
        elif self.precoding and self.capability != "ideal":
            precoder = self._weighted(target)
        else:
            precoder = self._pilot_precoder(on_the_pilots(blocks.spec.ofdm, blocks.receiver.at_pilots(target)))
        return blocks.forged_sounder(channel[:, :, : precoder.shape[1]], noise, precoder), relative_power(precoder)

    def alice_decodes(self, y: Array) -> Array:
        """Whether Bob decodes Alice's message in each packet, with his estimates y."""
        own = replace(self, capability="elsewhere", eve_to_bob=self.alice_to_bob)
        return own.decodes(None, y, derive(self.seed, "y"))

    def decodes(self, target: Array | None, u: Array, packet: int | None = None) -> Array:
        """The same for Eve, with the estimates u that `target` gave him. `packet` is the seed of their impairments."""
        blocks = self.blocks
        receiver = blocks.receiver
        packet = derive(self.seed, "u", 0) if packet is None else packet
        channel = self._by_packet(self.eve_to_bob)
        if target is None:
            precoder = self._plain(channel)
        else:
            precoder = self._precoder(channel, self._onto_data)(receiver.at_data(receiver.at_pilots(target)))
        rows = u.reshape(-1, u.shape[-1])
        return modem(blocks.spec).decodes(
            channel[:, :, : precoder.shape[1]],
            precoder,
            self._noise,
            receiver.impairment(len(rows), packet),
            receiver.at_data(receiver.at_pilots(rows)),
            blocks.disturbance,
            derive(packet, "data"),
        )

    def _onto_data(self, at_pilots: Array) -> Array:
        """A channel at the pilots, interpolated as Bob interpolates."""
        return self.blocks.receiver.at_data(
            noiseless_estimates(self.blocks.spec.ofdm, at_pilots[..., None, :])[..., 0, :]
        )

    @property
    def _noise(self) -> float:
        return 0.0 if self.capability == "ideal" else self.blocks.spec.bob.noise

    @property
    def _cap(self) -> float:
        return float(10 ** (self.blocks.spec.eve.max_power_db / 10)) if self.capability == "limited" else np.inf

    @cached_property
    def _channel_at_pilots(self) -> Array:
        return self._by_packet(self._at_pilots(self.eve_to_bob))

    def _at_pilots(self, channel: Array) -> Array:
        pilots = self.blocks.pilots
        return channel if channel.shape[-1] == len(pilots) else channel[..., pilots]

    def _by_packet(self, channel: Array) -> Array:
        """With a row for each packet of each window."""
        return channel[self.rows].reshape(-1, *channel.shape[2:]).astype(complex)

    @cached_property
    def _pilot_precoder(self) -> Precoder:
        return self._precoder(self._channel_at_pilots, lambda ls: ls)

    def _precoder(self, channel: Array, interpolate: Callable[[Array], Array]) -> Precoder:
        spec = self.blocks.spec
        own = slice(spec.eve.senders)
        if self.capability == "ideal" or not spec.restricted_eve:
            return ZeroForcing(channel)
        if self.capability != "limited":
            return CappedInverse(channel[:, :, own], self._cap, np.zeros((1, 1)), np.zeros((own.stop, 1)))
        _, error, likeness = self.blocks.eves_estimator
        estimate = interpolate(self._by_packet(self._estimated_channel)[:, :, own])
        return CappedInverse(estimate, self._cap, error[own, own], likeness[own])

    def _plain(self, channel: Array) -> Array:
        """At Alice's power, or at her cap if that is lower."""
        spec = self.blocks.spec
        routing = np.eye(spec.alice.antennas, dtype=complex) if self.capability == "elsewhere" else plain_routing(spec)
        shape = (len(channel), *routing.shape, channel.shape[-1])
        return np.broadcast_to(np.sqrt(min(self._cap, 1.0)) * routing[:, :, None], shape)
