"""What a receiver does to each packet, as a set of transformations with a prior."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from phylink.theory.frames import Frames
from phylink.theory.linalg import Array, complex_normal, hermitian_part, on_both, transformed
from phylink.theory.seeds import generator

NEPERS_PER_DB = np.log(10) / 20


def slope_grid(reach: float, count: int) -> Array:
    """The centres of so many equal cells from −reach to reach."""
    return reach * ((2 * np.arange(count) + 1) / count - 1)


@dataclass(frozen=True, eq=False)
class ImpairmentModel:
    """Each packet's entries are multiplied by gain · exp(j phase − 2πj slope · position).

    Entries are ordered by antenna and then by position.

    Args:
        positions: Of one antenna pair's entries, in any unit of frequency.
        pairs: Antenna pairs.
        phases: 0 for none, or the number of equal runs of entries that each get a uniform phase.
        slope: It is uniform within ± this, in turns per unit of position.
        gain_db: The standard deviation of a gain that is normal in dB.
        estimator: The map from the entries to the estimate that Bob scores, if he interpolates.
        noise: The variance of his noise in an entry. It stands in for what the estimator drops.
        sites: So many equal runs of entries each get a slope and a gain.
    """

    positions: Array
    pairs: int = 1
    phases: int = 0
    slope: float = 0.0
    gain_db: float = 0.0
    estimator: Array | None = None
    noise: float = 0.0
    sites: int = 1

    @property
    def of_one_site(self) -> "ImpairmentModel":
        """That of each run."""
        sites = self.sites
        estimator = (
            None if self.estimator is None else self.estimator[: len(self.estimator) // sites, : self.size // sites]
        )
        return replace(self, pairs=self.pairs // sites, phases=self.phases // sites, estimator=estimator, sites=1)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.pairs * len(self.positions)

    @cached_property
    def same_phase(self) -> Array:
        """For each two entries, whether they share their phase."""
        run = np.arange(self.size) * self.phases // self.size
        return np.asarray(run[:, None] == run)

    @property
    def gain(self) -> float:
        """The standard deviation of the gain's natural logarithm."""
        return float(self.gain_db * NEPERS_PER_DB)

    @cached_property
    def turn_rates(self) -> Array:
        """A slope s multiplies each entry by the exponential of s times this."""
        return np.tile(-2j * np.pi * self.positions, self.pairs)

    def on_estimates(self, factors: Array) -> Array:
        """The matrix that multiplies the entries behind an estimate by these."""
        return (
            np.diag(factors) if self.estimator is None else np.asarray(self.estimator * factors @ self.from_estimates)
        )

    def draw(self, packets: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Each packet's phases; and for each site, its slope and the natural logarithm of its gain."""
        slope, gain = rng.standard_normal((packets, 2, self.sites)).swapaxes(0, 1)
        phases = np.angle(complex_normal(rng, packets, self.phases)) if self.phases else np.zeros((packets, 1))
        return phases, (2 * ndtr(slope) - 1) * self.slope, gain * self.gain

    def factors(self, phases: Array, slopes: Array, log_gains: Array) -> Array:
        """What these impairments multiply each entry by, of shape (packets, entries)."""
        packets = len(phases)
        turned = np.repeat(np.exp(1j * phases), self.size // phases.shape[1], axis=1)
        by_site = np.exp(log_gains.reshape(packets, -1, 1, 1))
        if slopes.any():
            by_site = by_site * np.exp(-2j * np.pi * slopes.reshape(packets, -1, 1, 1) * self.positions)
        return np.asarray(turned.reshape(packets, self.sites, -1, len(self.positions)) * by_site).reshape(packets, -1)

    def apply(self, estimates: Array, rng: np.random.Generator) -> Array:
        """The estimates as the receiver would distort them."""
        entries = self.entries(estimates)
        if self.rank < self.size:  # a slope turns some of the noise that the estimator drops into its range
            entries = entries + np.sqrt(self.noise) * complex_normal(rng, len(entries), self.size) @ self._dropped.T
        impaired = entries * self.factors(*self.draw(len(estimates), rng))
        return impaired if self.estimator is None else impaired @ self.estimator.T

    def entries(self, estimates: Array) -> Array:
        """The entries behind some estimates."""
        return estimates if self.estimator is None else np.asarray(estimates @ self.from_estimates.T)

    @cached_property
    def from_estimates(self) -> Array:
        """The matrix of `entries`. It leaves out directions that the estimator damps until they near rounding."""
        if self.estimator is None:
            return np.eye(self.size)
        return np.linalg.pinv(self.estimator, rcond=np.clip(np.sqrt(1e-9 / self.noise), 1e-4, 0.3))

    @cached_property
    def _dropped(self) -> Array:
        """The projector onto the directions of the entries that `entries` cannot recover."""
        return np.eye(self.size) - (
            np.eye(self.size) if self.estimator is None else self.from_estimates @ self.estimator
        )

    @cached_property
    def rank(self) -> int:
        """The number of directions that it can."""
        return self.size - round(float(np.trace(self._dropped).real))

    def on_entries(self, K: Array, mean: Array) -> tuple[Array, Array]:
        """The covariance and the mean of (x, u), as those of their entries. The covariance is never singular."""
        both = on_both(self.from_estimates)
        result = transformed(both, K) + self.noise * on_both(hermitian_part(self._dropped))
        powers = result.diagonal().real.reshape(2, -1).mean(axis=1)
        return result + 1e-11 * np.diag(powers.repeat(self.size)), both @ mean


def with_impairments(batches: Iterable[Frames], impairments: ImpairmentModel | None, seed: int) -> Iterator[Frames]:
    """The same frames as a receiver with these impairments gives them."""
    for index, batch in enumerate(batches):
        if impairments is None:
            yield batch
            continue
        rng = generator(seed, "distortions", index)
        yield Frames(impairments.apply(batch.x, rng), impairments.apply(batch.y, rng), batch.z)
