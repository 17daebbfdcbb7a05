"""What the pilots make of a channel, as linear maps. `sounding` sends them through Sionna, and tests compare the two.

On a comb, each antenna sends in an OFDM symbol of its own, and each pilot gives an estimate. The 5G DMRS lets two
antennas share each pair of pilots, with the signs (+, +) and (+, −). An estimate is then the mean of the antenna's
channel over the pair, plus half of the change in its partner's.
"""

import numpy as np

from phylink.errors import PhylinkError
from phylink.scenario.link_keys import Ofdm
from phylink.theory.linalg import Array

DMRS_PORTS = (0, 1, 4, 5)
"""These share the even subcarriers. The last two need a second DMRS symbol."""
_DMRS_BOOST = 2
"""The odd subcarriers of a DMRS symbol carry no data, and their power goes to the pilots."""
_MOST_RESOURCE_BLOCKS = 275


def check_slot(ofdm: Ofdm) -> None:
    """Refuse to simulate a DMRS that is wider than the standard's, since Sionna has none. It has an analytic model."""
    if ofdm.dmrs and (blocks := len(ofdm.frequencies) // 12) > _MOST_RESOURCE_BLOCKS:
        raise PhylinkError(
            f"nr-dmrs has at most {_MOST_RESOURCE_BLOCKS} resource blocks, but this grid has {blocks}; use at most "
            f"{12 * _MOST_RESOURCE_BLOCKS} ofdm.subcarriers"
        )


def dmrs_symbols(streams: int) -> int:
    """OFDM symbols that the DMRS of so many antennas takes."""
    return 1 if streams <= 2 else 2


def error_share(ofdm: Ofdm, streams: int) -> float:
    """An estimate's error variance over the noise variance. With DMRS the antennas share their power, as data does."""
    return streams / (_DMRS_BOOST * 2 * dmrs_symbols(streams)) if ofdm.dmrs else 1.0


def own_and_partners(ofdm: Ofdm, streams: int) -> tuple[Array, Array]:
    """The maps to an antenna's estimates from its own channel at the pilots, and from its partner's."""
    identity = np.eye(len(ofdm.estimates))
    if not ofdm.dmrs:
        return identity, 0 * identity
    return np.kron(identity, [0.5, 0.5]), np.kron(identity, [0.5, -0.5]) * (streams > 1)


def noiseless_estimates(ofdm: Ofdm, channels: Array) -> Array:
    """The estimates of channels whose last two axes are the sending antennas and the pilots."""
    if not ofdm.dmrs:
        return channels
    streams = channels.shape[-2]
    first = channels[..., ::2]
    second = channels[..., 1::2]
    leak = (first - second)[..., np.arange(streams) ^ 1, :] if streams > 1 else 0
    return np.asarray((first + second + leak) / 2)


def on_the_pilots(ofdm: Ofdm, estimates: Array) -> Array:
    """The channel at the pilots that gives these estimates, and is the same on both pilots of a pair."""
    return np.repeat(estimates, 2, axis=-1) if ofdm.dmrs else estimates
