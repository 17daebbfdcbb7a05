"""Statistics that tell proper, zero-mean Gaussian frames from others.

Each test passes unless its effect is both beyond chance and large enough to matter, so that sound
data passes at any size. Where chance has no formula, a Gaussian twin of the data shows it: frames
drawn with the data's own mean and covariance.
"""

from collections.abc import Callable

import numpy as np

from phylink.data.cleaning import best_slopes
from phylink.theory.frames import spans
from phylink.theory.linalg import Array, complex_normal, power, psd_factor

_SIGMAS = 4.5


def mean_power(rows: Array) -> Array:
    """Of each column, in double precision, so that single-precision values of any scale can be squared."""
    sums = (power(rows[span].astype(complex)).sum(axis=0) for span in spans(len(rows), rows.shape[1]))
    return sum(sums, np.zeros(rows.shape[1])) / len(rows)


def mean_share(rows: Array, independent: float) -> float | None:
    """The share of the power that the mean holds, if it is clearly not zero."""
    share = float(power(rows.mean(axis=0, dtype=complex)).sum() / (mean_power(rows).sum() or 1.0))
    return share if share > max(9 / independent * (1 - share), 0.01) else None


def improperness(rows: Array, independent: float) -> float | None:
    """‖E[s sᵀ]‖ / ‖E[s s*]‖, which is 0 for proper vectors and 1 for real ones, if clearly above 0."""
    centred = rows - rows.mean(axis=0)
    covariance = centred.T @ centred.conj()
    size = power(covariance).sum() or 1.0
    excess = (power(centred.T @ centred).sum() - np.trace(covariance).real ** 2 / independent) / size
    return float(np.sqrt(min(excess, 1.0))) if excess > max(20 / independent, 0.01) else None


class GaussianTwin:
    """Pairs of packets (x, y), of shape (packets, antennas, subcarriers), beside their Gaussian twin."""

    def __init__(self, x: Array, y: Array, independent: float) -> None:
        self._shape, self._independent = x.shape, independent
        self._data = np.hstack([part.reshape(len(x), -1) / np.sqrt(power(part).mean()) for part in (x, y)])
        mean = self._data.mean(axis=0)
        factor = psd_factor((self._data - mean).T @ (self._data - mean).conj() / len(x))
        self._twin = mean + complex_normal(np.random.default_rng(0), len(x), factor.shape[1]) @ factor.T

    def _compare(self, statistic: Callable[[Array], Array]) -> tuple[float, float] | None:
        """The means of a per-row statistic in the data and in the twin, if they differ beyond chance."""
        data, twin = statistic(self._data), statistic(self._twin)
        error = np.sqrt(data.var() / self._independent + twin.var() / len(twin))
        return (float(data.mean()), float(twin.mean())) if abs(data.mean() - twin.mean()) > _SIGMAS * error else None

    def _products(self, rows: Array) -> Array:
        """conj(x) y per subcarrier, scaled so that a row's sum is the cosine between x and y."""
        x, y = (part.reshape(self._shape) for part in np.split(rows, 2, axis=1))
        norms = np.sqrt(power(x).sum(axis=(1, 2)) * power(y).sum(axis=(1, 2)))
        products: Array = (x.conj() * y).sum(axis=1) / norms.clip(1e-300)[:, None]
        return products

    def random_phase(self) -> bool:
        """Whether x and y are more alike, up to a phase of their own, than their covariance allows."""
        if self._shape[1] * self._shape[2] == 1:  # one entry each: only their powers can be alike
            means = self._compare(lambda rows: 2 * np.abs(rows).prod(axis=1) / power(rows).sum(axis=1).clip(1e-300))
        else:
            means = self._compare(lambda rows: power(self._products(rows).sum(axis=1)))
        return means is not None and 1 - means[0] < 0.85 * (1 - means[1])

    def timing_offset(self, positions: Array) -> bool:
        """Whether removing a phase slope from each pair gains more than it does in the twin."""

        def gain(rows: Array) -> Array:
            products = self._products(rows)
            turned = products * np.exp(-1j * np.outer(best_slopes(products, positions), positions))
            before, after = ((1 - power(p.sum(axis=1))).clip(1e-9) for p in (products, turned))
            ratio: Array = np.log(before / after)
            return ratio

        means = self._compare(gain) if len(positions) > 3 else None
        return means is not None and means[0] > means[1] + 0.1

    def tails(self) -> float | None:
        """The spread of the packets' log power over the twin's, if it clearly differs.

        The power is taken as it is, and then whitened, which shows a varying noise level or speed.
        """

        def whitened(rows: Array) -> Array:
            return np.linalg.qr(rows[:, :: 1 + 8 * rows.shape[1] // len(rows)])[0]

        def spread(rows: Array) -> Array:
            logs = np.log(power(rows).sum(axis=1).clip(1e-300))
            squares: Array = (logs - logs.mean()) ** 2
            return squares

        full_rank = np.linalg.matrix_rank(self._data, rtol=1e-5) == self._data.shape[1]
        for statistic in [spread, lambda rows: spread(whitened(rows))][: 1 + full_rank]:
            means = self._compare(statistic)
            if means and not 0.6 * means[1] < means[0] < 1.6 * means[1]:
                return float(np.sqrt(means[0] / means[1]))
        return None
