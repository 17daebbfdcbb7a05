"""The channels of Alice, Bob and Eve, drawn by Sionna and evaluated at the subcarriers in use.

Channels have shape (frames, phases, receive antennas, transmit antennas, subcarriers).
"""

import math
from typing import NamedTuple

import numpy as np

from phylink.link.backend import Tensor, phy, tf
from phylink.link.profiles import pairing, spatial_factor, steering, tap_response
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array


class _Standard:
    """A TDL or CDL channel. Both phases come from one call, since separate calls are independent."""

    def __init__(self, spec: LinkSpec, rx: int, tx: int, frequencies: Array) -> None:
        channel, models = spec.channel, phy.channel.tr38901
        self._direct_path, self._antennas = None, [rx, tx]
        self._needs_phase = channel.model.startswith("CDL") and channel.turning_line_of_sight
        carrier = channel.carrier_ghz * 1e9
        profile = (channel.model[-1], channel.delay_spread_ns * 1e-9, carrier)
        # A range of speeds would make (x, y) a mixture of Gaussians.
        fixed = {"min_speed": channel.speed_mps, "max_speed": channel.speed_mps, "precision": "single"}
        if channel.model.startswith("TDL"):
            self._model = models.TDL(*profile, num_rx_ant=rx, num_tx_ant=tx, **fixed)
            if self._model.los:
                # Sionna has no switch for either part alone, so each of two models has the other's power at zero.
                self._direct_path = models.TDL(*profile, num_sinusoids=1, **fixed)
                self._direct_path._mean_powers *= 0
                self._model._los_power *= 0
            delays = self._model.delays
        else:
            sender, receiver = (
                models.AntennaArray(1, count, "single", "V", "omni", carrier, precision="single") for count in (tx, rx)
            )
            self._model = models.CDL(*profile, sender, receiver, "uplink", **fixed)
            delays = self._model(1, 1, 1.0)[1][0, 0, 0]  # in the order in which it returns its taps
        self._rate = 1e3 / spec.protocol.delay_ms if spec.protocol.delay_ms else math.inf
        self.response = steering(frequencies, delays.numpy().astype(float))

    def taps(self, frames: int, phases: int) -> Tensor:
        taps, _ = self._model(frames, phases, self._rate)
        if self._needs_phase:
            # Sionna gives every draw the same line-of-sight phase, which would make independent links alike.
            phase = phy.config.tf_rng.uniform([frames, 1, 1, 1, 1, 1, 1], -np.pi, np.pi)
            taps *= tf.exp(tf.complex(0.0, phase))
        return tf.transpose(taps[:, 0, :, 0], [0, 4, 1, 2, 3])

    def line_of_sight(self, frames: int, phases: int) -> Tensor:
        """That of a TDL, which `taps` leaves out. It is the same on all antennas and subcarriers."""
        assert self._direct_path is not None
        path = self._direct_path(frames, phases, self._rate)[0][:, 0, 0, 0, 0, 0, :, None, None, None]
        return tf.broadcast_to(path, [frames, phases, *self._antennas, 1])


class _Rayleigh:
    """Independent Rayleigh taps on the channel's profile, which age by J0."""

    def __init__(self, spec: LinkSpec, rx: int, tx: int, frequencies: Array) -> None:
        self.response = tap_response(spec.channel, frequencies)
        self._model = phy.channel.RayleighBlockFading(rx, tx, 1, self.response.shape[1], precision="single")
        self._ageing = spec.ageing

    def taps(self, frames: int, phases: int) -> Tensor:
        first, *rest = (self._model(frames, 1)[0][:, :, :, 0, :, 0, 0] for _ in range(phases))
        aged = [self._ageing * first + math.sqrt(1 - self._ageing**2) * fresh for fresh in rest]
        return tf.stack([first, *aged], axis=1)


class Channels(NamedTuple):
    """One draw of the three links."""

    alice_to_bob: Tensor
    alice_to_eve: Tensor
    eve_to_bob: Tensor
    """By reciprocity also Bob's channel to Eve, transposed."""


class Fading:
    """Draws the three links with Eve's correlation and each node's spatial correlation.

    Both correlations are applied here to independent draws: Sionna's own arguments for them fail
    silently at ρ = 1. A node's spatial correlation applies to the scattered part alone.

    Args:
        spec: The link.
        frequencies: Where to evaluate the channels.
        forging: Also draw what Eve's transmitter needs: phase II of her channel to Bob, from at
            least as many antennas as he has.
    """

    def __init__(self, spec: LinkSpec, frequencies: Array, forging: bool) -> None:
        alice, bob, eve = spec.alice.antennas, spec.bob.antennas, spec.eve.antennas
        self._spec, self._phases = spec, 2 if forging else 1
        self._senders = max(eve, bob) if forging else eve
        direct = _Standard if spec.channel.model.startswith(("TDL", "CDL")) else _Rayleigh
        # Without line of sight a TDL is Rayleigh taps on its profile. Drawing Eve's independent parts
        # as such costs a tenth of summing sinusoids for them.
        own = _Rayleigh if spec.gaussian_channel else _Standard
        links = (direct, bob, alice), (own, eve, alice), (own, bob, self._senders)
        self._links = [kind(spec, rx, tx, frequencies) for kind, rx, tx in links]

    def __call__(self, frames: int) -> Channels:
        spec, links = self._spec, list(zip(self._links, (2, 1, self._phases), strict=True))
        ab, ae, eb = self._with_eves_correlation(
            *(_to_frequency(link.taps(frames, phases), link.response) for link, phases in links)
        )
        alice, bob = spatial_factor(spec.alice), spatial_factor(spec.bob)
        scattered = Channels(
            _mix(bob, _mix(alice, ab, 3), 2),
            _mix(spatial_factor(spec.eve), _mix(alice, ae, 3), 2),
            _mix(bob, _mix(spatial_factor(spec.eve, self._senders), eb, 3), 2),
        )
        if spec.channel.model in ("TDL-D", "TDL-E"):
            direct = self._with_eves_correlation(
                *(link.line_of_sight(frames, phases) for link, phases in links if isinstance(link, _Standard))
            )
            return Channels(*map(tf.add, scattered, direct))
        if (share := spec.channel.scattered_share) < 1:
            return Channels(*(math.sqrt(share) * channel + math.sqrt(1 - share) for channel in scattered))
        return scattered

    def _with_eves_correlation(self, ab: Tensor, own_ae: Tensor, own_eb: Tensor) -> Channels:
        spec = self._spec
        near_bob, rest_ae = pairing(spec.rhos[0], spec.eve.antennas, spec.bob.antennas)
        near_alice, rest_eb = pairing(spec.rhos[1], self._senders, spec.alice.antennas)
        return Channels(
            ab,
            _mix(near_bob, ab[:, :1], 2) + _mix(np.diag(rest_ae), own_ae, 2),
            _mix(near_alice, ab[:, : self._phases], 3) + _mix(np.diag(rest_eb), own_eb, 3),
        )


def _to_frequency(taps: Tensor, response: Array) -> Tensor:
    return tf.tensordot(taps, tf.constant(response.T, tf.complex64), axes=1)


def _mix(matrix: Array, channel: Tensor, axis: int) -> Tensor:
    """Apply a matrix along the receive (2) or the transmit (3) antennas."""
    if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))):
        return channel if matrix[0, 0] == 1 else channel * complex(matrix[0, 0])
    equation = "ir,bprtk->bpitk" if axis == 2 else "it,bprtk->bprik"
    return tf.einsum(equation, tf.constant(matrix, tf.complex64), channel)
