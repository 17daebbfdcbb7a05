"""Eve's posterior of every packet of Alice's, on a channel whose covariance is antennas ⊗ time ⊗ frequency.

Packets have the shape (rows, times, antenna pairs, subcarriers). In the sums, r counts rows, f modes, s subcarriers,
t and w times, i and o antenna pairs, and a and k the eigenvectors of the covariances over her antennas and over time.
"""

from functools import cached_property, partial

import numpy as np

from phylink.theory.linalg import Array, complex_normal, psd_factor
from phylink.theory.rows import flat
from phylink.theory.separable.law import Separable

_sum = partial(np.einsum, optimize=True)
_NEGLIGIBLE = 1e-10
"""Of an eigenvalue, beside the largest."""


class PacketPosterior:
    """She first conditions on what she heard, whose covariance in a mode is a Kronecker product plus white noise.

    Then she conditions on what that leaves unknown of her own channel to Bob.
    """

    def __init__(self, law: Separable) -> None:
        self._law = law
        antennas, bob, heard, _ = law.antennas
        powers = law.modes[0]
        self._heard = slice(bob, bob + heard)
        self._own = slice(bob + heard, None)
        self._window = slice(law.enrolment, None)
        pair_powers, self._pairs = np.linalg.eigh(antennas[self._heard, self._heard])
        time_powers, times = np.linalg.eigh(law.time[: law.enrolment, : law.enrolment])
        kept = time_powers > _NEGLIGIBLE * time_powers.max()
        self._times = times[:, kept]
        signal = _sum("f,a,k->fak", powers, pair_powers.clip(0), time_powers[kept])
        self._gains = powers[:, None, None] / (signal + law.noise.heard)
        self._to_pairs = antennas[:, self._heard] @ self._pairs
        self._to_times = law.time[:, : law.enrolment] @ self._times

        prior = _sum("io,tw->itow", antennas[:, self._own], law.time[:, self._window])
        of_own = self._to_pairs[self._own].conj(), self._to_times[self._window].conj()
        explained = _sum("fak,ia,tk,oa,wk->fitow", self._gains, self._to_pairs, self._to_times, *of_own)
        unknown = _sum("f,fitow->fitow", powers, prior - explained).reshape(*explained.shape[:3], -1)
        within_own = unknown[:, self._own, self._window].reshape(len(powers), unknown.shape[3], -1)
        self._own_gains = unknown[:, :bob] @ np.linalg.pinv(within_own, _NEGLIGIBLE, hermitian=True)[:, None]

    def mean(self, heard: Array, own: Array) -> Array:
        """E[Alice's channel to Bob | z] at the times of the enrolment and then of the window."""
        shapes = self._law.modes[1]
        rotated = _sum("rtis,sf,ia,tk->rfak", heard, shapes.conj(), self._pairs.conj(), self._times.conj())
        first = _sum("rfak,ia,tk->rfit", self._gains * rotated, self._to_pairs, self._to_times)
        surprise = _sum("rwos,sf->rfow", own, shapes.conj()) - first[:, :, self._own, self._window]
        second = _sum("fitq,rfq->rfit", self._own_gains, flat(surprise, 2))
        return np.asarray(_sum("rfit,sf->rtis", first[:, :, : self._law.antennas.bob] + second, shapes))

    def errors(self, rows: int, rng: np.random.Generator) -> Array:
        """Draws of that channel less its `mean`. They are independent of z, so they serve for every placement."""
        law = self._law
        white = complex_normal(rng, rows, *(factor.shape[1] for factor in self._factors))
        channels = _sum("rkaf,tk,ia,sf->rtis", white, *self._factors)
        heard = channels[:, : law.enrolment, self._heard]
        heard = heard + np.sqrt(law.noise.heard) * complex_normal(rng, *heard.shape)
        return np.asarray(channels[:, :, : law.antennas.bob] - self.mean(heard, channels[:, self._window, self._own]))

    @cached_property
    def _factors(self) -> list[Array]:
        return [psd_factor(K) for K in (self._law.time, self._law.antennas.covariance, self._law.frequency)]
