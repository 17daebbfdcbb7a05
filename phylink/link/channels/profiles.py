"""Power delay profiles and the correlations that follow from them, without loading TensorFlow."""

import json
from functools import cache

import numpy as np

from phylink.link.installation import sionna_folder
from phylink.scenario.link_keys import Bob, Channel, Node
from phylink.theory.linalg import Array, gram


@cache
def _sionna_table(model: str) -> tuple[Array, Array]:
    path = sionna_folder() / "phy" / "channel" / "tr38901" / "models" / f"{model}.json"
    table = json.loads(path.read_text())
    return np.array(table["delays"]), np.array(table["powers"])


def tap_response(channel: Channel, frequencies: Array) -> Array:
    """The matrix from independent unit taps to the channel at these frequencies: (frequencies, taps)."""
    if channel.model == "independent":
        return np.eye(len(frequencies), dtype=complex)
    if channel.model == "flat":
        delays_ns = np.zeros(1)
        powers_db = np.zeros(1)
    elif channel.model == "custom":
        delays_ns = np.array(channel.delays_ns)
        powers_db = np.array(channel.powers_db)
    else:
        delays, powers_db = _sionna_table(channel.model)
        delays_ns = delays * channel.delay_spread_ns
    powers = 10 ** (powers_db / 10)
    return np.asarray(steering(frequencies, delays_ns * 1e-9) * np.sqrt(powers / powers.sum()))


def steering(frequencies: Array, delays: Array) -> Array:
    """exp(−2πj f τ), of shape (frequencies, delays)."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequencies, delays)))


def summed_paths(taps: Array, response: Array) -> Array:
    """The channel at some frequencies, from taps along the last axis and a `response` of shape (frequencies, taps)."""
    rows = taps.reshape(-1, taps.shape[-1]) @ response.T
    return rows.reshape(*taps.shape[:-1], -1)


def frequency_covariance(channel: Channel, frequencies: Array) -> Array:
    """E[h h*] over these frequencies."""
    return gram(tap_response(channel, frequencies))


def spatial_factor(node: Node, antennas: int | None = None) -> Array:
    """The lower triangular L for which L L* has the entries correlation^|i − j|. Bob has a block for each site."""
    index = np.arange(antennas or node.antennas)
    factor = np.linalg.cholesky(node.correlation ** np.abs(index[:, None] - index))
    if not isinstance(node, Bob):
        return factor
    return np.kron(np.diag(10 ** (np.array(node.receiver_gains_db or [0] * node.receivers) / 20)), factor)


def pairing(rho: float, own: int, other: int) -> tuple[Array, Array]:
    """How Eve's `own` antennas see the channels of the `other` antennas of the node that she is near.

    Her antenna i pairs with that node's antenna i; those left over see independent channels.
    Returns the (own, other) mixing matrix, and the weight of each antenna's independent part.
    """
    mixing = rho * np.eye(own, other)
    return mixing, np.sqrt(1 - (mixing**2).sum(axis=1))
