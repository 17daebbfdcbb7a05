"""The path loss in a channel model's draws, which the draws that are mixed into one frame must share.

A draw's power is its path loss times a fading gain, and only the product is seen. The gain is taken to be gamma
distributed, as for Rayleigh fading on k equal modes, and the path loss to be log-normal. Arrays of draws have the shape
(frames, phases, receive antennas, transmit antennas, subcarriers).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from phylink.theory.gaussian.covariance import scatter
from phylink.theory.linalg import Array, power
from phylink.theory.rows import flat, thinned

_SMALLEST_SPREAD = np.log(10) / 10
"""Path loss counts from a standard deviation of 1 dB."""
_CANDIDATES = 32
_MOST_ENTRIES = 256


@dataclass(frozen=True)
class PathLoss:
    """The number of modes k, and the mean and the variance of the path loss's natural logarithm."""

    modes: float
    mean: float
    variance: float

    def of(self, drawn: Array, rng: np.random.Generator) -> Array:
        """For each frame, a path loss from its posterior: one of some candidates, picked by how likely each is."""
        candidates = _powers(drawn)[:, None] / self._gains((len(drawn), _CANDIDATES), rng)
        misfit = (np.log(candidates + 1e-300) - self.mean) ** 2 / (2 * self.variance)
        picked = np.argmax(rng.gumbel(size=misfit.shape) - misfit, axis=1)
        return np.asarray(candidates[np.arange(len(drawn)), picked])

    def imposed(self, losses: Array, drawn: Array, rng: np.random.Generator) -> Array:
        """The draws at these path losses, each with a fading gain of its own. An empty one stays empty.

        Equal powers would not do: the weak and the strong fades are what lets Eve pass.
        """
        own = _powers(drawn)
        wanted = losses * self._gains(own.shape, rng)
        factors = np.sqrt(np.divide(wanted, own, out=np.zeros_like(wanted), where=own > 0))
        return np.asarray(drawn * factors[:, None, None, None, None])

    def _gains(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.gamma(self.modes, 1 / self.modes, shape)


def unshared_path_loss(one: Array, other: Array) -> PathLoss | None:
    """From two draws of the same rows. None unless they differ in power by clearly more than fading explains."""
    heard = (_powers(one) > 0) & (_powers(other) > 0)
    if heard.sum() < 2:
        return None
    modes = _modes(one[heard])
    first, second = (np.log(_powers(drawn[heard])) for drawn in (one, other))
    of_fading = float(polygamma(1, modes))
    variance = float(np.var(first - second)) / 2 - of_fading
    if variance < max(of_fading / 2, _SMALLEST_SPREAD**2):
        return None
    return PathLoss(modes, float(first.mean() - digamma(modes) + np.log(modes)), variance)


def _modes(drawn: Array) -> float:
    """The smaller of two estimates of k, since too large a k would make the link look safer.

    The covariance overstates it where each draw has delays of its own. The kurtosis within a draw, 2k / (k + 1), does
    so where the antennas differ in power.
    """
    rows = thinned(flat(drawn[:, 0]).T, _MOST_ENTRIES).T / np.sqrt(_powers(drawn))[:, None]
    products = scatter(rows)
    by_covariance = np.trace(products).real ** 2 / power(products).sum()
    kurtosis = np.mean(power(rows) ** 2)
    by_kurtosis = kurtosis / (2 - kurtosis) if kurtosis < 2 else np.inf
    return float(max(min(by_covariance, by_kurtosis), 1.0))


def _powers(drawn: Array) -> Array:
    """Of each frame in phase I."""
    return np.asarray(power(drawn[:, 0]).mean(axis=(1, 2, 3)), float)
