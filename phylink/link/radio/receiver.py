"""Bob's side of a forged or genuine packet, after the air: impairments and interpolation."""

from functools import cached_property

import numpy as np

from phylink.link.radio.impairments import impairment
from phylink.link.radio.interpolation import data_interpolation_matrix, interpolation_matrix
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array


class BobsReceiver:
    """Moves between LS estimates, of shape (frames, Bob, Alice, estimates), and the rows that Bob scores."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        self._matrix = interpolation_matrix(spec, spec.ofdm.estimator)

    def impairment(self, packets: int, seed: int) -> Array:
        """The impairments of these packets on all subcarriers."""
        return impairment(self._spec.impairments, self._spec.bob, self._spec.ofdm.frequencies, packets, seed)

    def factors(self, packets: int, seed: int) -> Array | None:
        """The impairments of these packets on their LS estimates, if Bob has any.

        LS is linear, so a factor on the received pilots is the same factor on the estimate.
        """
        spec = self._spec
        if not spec.impairments.active:
            return None
        return impairment(spec.impairments, spec.bob, spec.ofdm.estimate_frequencies, packets, seed)

    def impair(self, ls: Array, seed: int) -> Array:
        """LS estimates, with each packet's impairments."""
        factors = self.factors(len(ls), seed)
        return ls if factors is None else np.asarray(ls * factors)

    def estimate(self, ls: Array) -> Array:
        """Bob's estimates, one row per frame, in double precision so that their rank is sharp."""
        rows = ls.astype(complex, copy=False).reshape(-1, ls.shape[-1])
        return (rows if self._spec.ofdm.estimator == "ls" else rows @ self._matrix.T).reshape(len(ls), -1)

    def at_pilots(self, estimate: Array) -> Array:
        """The LS estimate that comes nearest to giving `estimate`."""
        rows = estimate.reshape(-1, len(self._matrix))
        ls = rows if self._spec.ofdm.estimator == "ls" else rows @ self._inverse.T
        return ls.reshape(len(estimate), self._spec.bob.all_antennas, self._spec.alice.antennas, -1)

    def at_data(self, ls: Array) -> Array:
        """Estimates at the pilots, interpolated onto all subcarriers."""
        return ls @ self._data_matrix.T

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self._matrix, rcond=1e-8)

    @cached_property
    def _data_matrix(self) -> Array:
        return data_interpolation_matrix(self._spec)
