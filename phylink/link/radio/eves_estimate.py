"""What a limited Eve can tell about her channel to Bob in phase II, from her noisy estimates of phase I."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phylink.link.analytic import informative_antennas, ls_covariance
from phylink.link.radio.pilots import on_the_pilots
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, regression


class ChannelEstimator(NamedTuple):
    """The linear MMSE estimate ĥ of h_EB, and the statistics of its error Δh, averaged over subcarriers and packets."""

    estimate: Callable[[Array], Array]
    """From all that she heard to ĥ, of shape (placements, window, Bob's antennas, hers, pilots)."""
    error: Array
    """E[Δh* Δh] over her antennas."""
    likeness: Array
    """E[Δh* h_AB]: how the part of her channel that she does not know resembles Alice's."""


def pair_estimator(spec: LinkSpec) -> ChannelEstimator:
    """It is exact for Rayleigh channels. On other built-in ones she treats the taps of the profile as Rayleigh."""
    K = ls_covariance(spec, eves_channel=True)
    y = slice(spec.ls_size, 2 * spec.ls_size)
    z = slice(y.stop, y.stop + spec.m)
    h = slice(z.stop, None)
    gain = regression(K, h, z)
    mean = spec.channel.line_of_sight
    shape = spec.bob.all_antennas, informative_antennas(spec), len(spec.ofdm.pilots)

    def estimate(heard: Array) -> Array:
        return np.asarray(mean + (heard[:, 0] - mean) @ gain.T).reshape(-1, 1, *shape)

    error = K[h, h] - gain @ K[z, h]
    likeness = on_the_pilots(spec.ofdm, K[h, y] - gain @ K[z, y])
    return ChannelEstimator(estimate, by_antenna(error, *shape), by_antenna(likeness, *shape))


def by_antenna(products: Array, bob: int, eve: int, entries: int) -> Array:
    """From E[Δh b*] to E[Δh* b] for each two sending antennas: summed over Bob's, and averaged over the entries."""
    blocks = products.reshape(bob, eve, entries, bob, -1, entries)
    return np.asarray(np.einsum("bekbak->ea", blocks).conj() / entries)
