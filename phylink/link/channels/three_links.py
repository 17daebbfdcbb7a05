"""One draw of the three links, and how Eve's are mixed from independent ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phylink.link.channels.profiles import pairing, spatial_factor
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array


class Channels(NamedTuple):
    """Each has the shape (frames, packets in time, receive antennas, transmit antennas, subcarriers)."""

    alice_to_bob: Array
    alice_to_eve: Array
    eve_to_bob: Array
    """By reciprocity also Bob's channel to Eve, transposed."""


Drawer = Callable[[int, int], Channels]
"""draw(frames, seed)."""


def eves_senders(spec: LinkSpec, forging: bool) -> int:
    """To invert her channel, Eve is lent as many antennas as Bob has."""
    return max(spec.eve.antennas, spec.bob.all_antennas) if forging else spec.eve.antennas


def link_shapes(spec: LinkSpec, forging: bool, windows: int = 1) -> list[tuple[int, int, int]]:
    """The packets, receive antennas and transmit antennas of each link. Only forging needs Eve's phase II."""
    alice = spec.alice.antennas
    bob = spec.bob.all_antennas
    eve = spec.eve.antennas
    earlier = spec.protocol.earlier_packets
    both = earlier + windows * spec.protocol.window_packets
    return [(both, bob, alice), (earlier, eve, alice), (both if forging else earlier, bob, eves_senders(spec, forging))]


def with_eves_correlation(spec: LinkSpec, ab: Array, own_ae: Array, own_eb: Array) -> Channels:
    """Mix independent draws. Sionna's own arguments for correlation fail silently at ρ = 1."""
    near_bob, rest_ae = pairing(spec.rhos[0], own_ae.shape[2], spec.bob.all_antennas)
    near_alice, rest_eb = pairing(spec.rhos[1], own_eb.shape[3], spec.alice.antennas)
    return Channels(
        ab,
        along(near_bob, ab[:, : own_ae.shape[1]], 2) + along(np.diag(rest_ae), own_ae, 2),
        along(near_alice, ab[:, : own_eb.shape[1]], 3) + along(np.diag(rest_eb), own_eb, 3),
    )


def with_spatial_correlation(spec: LinkSpec, channels: Channels) -> Channels:
    """Apply each node's correlation between its antennas."""
    alice = spatial_factor(spec.alice)
    bob = spatial_factor(spec.bob)
    ab, ae, eb = channels
    return Channels(
        along(bob, along(alice, ab, 3), 2),
        along(spatial_factor(spec.eve), along(alice, ae, 3), 2),
        along(bob, along(spatial_factor(spec.eve, eb.shape[3]), eb, 3), 2),
    )


def along(matrix: Array, channel: Array, axis: int) -> Array:
    """Apply a real matrix along the receive (2) or the transmit (3) antennas."""
    if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))):
        return channel if matrix[0, 0] == 1 else channel * float(matrix[0, 0])
    parts = (
        np.ascontiguousarray(channel)
        .view(channel.real.dtype)
        .reshape(-1, channel.shape[axis], 2 * np.prod(channel.shape[axis + 1 :]))
    )
    mixed = (matrix.astype(parts.dtype) @ parts).view(channel.dtype)
    return np.asarray(mixed.reshape(*channel.shape[:axis], len(matrix), *channel.shape[axis + 1 :]))
