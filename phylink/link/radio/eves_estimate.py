"""What a limited Eve can tell about her channel to Bob in phase II, from her noisy estimates of phase I."""

import numpy as np

from phylink.link.analytic import informative_antennas, ls_covariance
from phylink.link.radio.pilots import on_the_pilots
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, adjoint


class EvesChannelEstimator:
    """The linear MMSE estimate ĥ of h_EB from z, and the statistics of its error Δh.

    It is exact for Rayleigh channels. On other built-in ones she treats the taps of the profile as Rayleigh.
    """

    def __init__(self, spec: LinkSpec) -> None:
        K = ls_covariance(spec, eves_channel=True)
        size = spec.ls_size
        y = slice(size, 2 * size)
        z = slice(2 * size, 2 * size + spec.m)
        h = slice(2 * size + spec.m, None)
        self._gain = adjoint(np.linalg.solve(K[z, z], K[z, h]))
        self._mean = np.sqrt(1 - spec.channel.scattered_share)
        self._shape = spec.bob.antennas, informative_antennas(spec), len(spec.ofdm.pilots)

        def moment(other: slice) -> Array:
            products = K[h, other] - self._gain @ K[z, other]
            products = on_the_pilots(spec.ofdm, products) if other is y else products
            blocks = products.reshape(*self._shape, self._shape[0], -1, self._shape[2])
            return np.asarray(np.einsum("bekbak->ea", blocks).conj()[: spec.eve.antennas] / self._shape[2])

        self.error: Array = moment(h)[:, : spec.eve.antennas]
        """E[Δh* Δh] over her own antennas, averaged over the subcarriers."""
        self.likeness: Array = moment(y)
        """E[Δh* h_AB]: how the part of her channel that she does not know resembles Alice's."""

    def __call__(self, z: Array) -> Array:
        """ĥ, of shape (frames, Bob, Eve, pilots)."""
        return np.asarray(self._mean + (z - self._mean) @ self._gain.T).reshape(len(z), *self._shape)
