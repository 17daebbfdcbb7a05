"""Statistics that tell proper, zero-mean Gaussian frames from others.

Each test passes unless its effect is both beyond chance and large enough to matter, so that sound
data passes at any size. Where chance has no formula, a Gaussian twin of the data shows it: frames
drawn with the data's own mean and covariance.
"""

from collections.abc import Callable

import numpy as np

from phylink.theory.frames import spans
from phylink.theory.linalg import Array, power, psd_factor
from phylink.theory.rows import energy, flat, gaussian_rows, inner, rms

_SIGMAS = 4.5
_COMPARED_ROWS = 2000
_NEIGHBOURS = 10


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
    """Two sets of packets, row by row, beside their Gaussian twin."""

    def __init__(self, first: Array, second: Array, independent: float) -> None:
        self.independent = min(independent, len(first))
        self.data = tuple(part / (rms(part) or 1.0) for part in (first, second))
        rows = np.hstack([flat(part) for part in self.data])
        mean = rows.mean(axis=0)
        factor = psd_factor((rows - mean).T @ (rows - mean).conj() / len(rows))
        drawn = mean + gaussian_rows(np.random.default_rng(0), len(rows), factor)
        self.twin = tuple(map(np.reshape, np.split(drawn, [first[0].size], axis=1), (first.shape, second.shape)))

    def compare(self, statistic: Callable[[Array, Array], Array]) -> tuple[float, float] | None:
        """The means of a per-row statistic in the data and in the twin, if they differ beyond chance."""
        data = statistic(*self.data)
        twin = statistic(*self.twin)
        error = np.sqrt((data.var() * len(self.data[0]) / self.independent + twin.var()) / len(data))
        return (float(data.mean()), float(twin.mean())) if abs(data.mean() - twin.mean()) > _SIGMAS * error else None

    def tails(self) -> float | None:
        """The spread of the packets' log power over the twin's, if it clearly differs.

        The power is taken as it is, and then whitened, which shows a varying noise level or speed.
        """

        def joined(first: Array, second: Array) -> Array:
            return np.hstack([flat(first), flat(second)])

        def whitened(first: Array, second: Array) -> Array:
            rows = joined(first, second)
            return np.linalg.qr(rows[:, :: 1 + 8 * rows.shape[1] // len(rows)])[0]

        rows = joined(*self.data)
        full_rank = np.linalg.matrix_rank(rows, rtol=1e-5) == rows.shape[1]
        ratios = (self.spread_of_power(view) for view in [joined, whitened][: 1 + full_rank])
        return next(filter(None, ratios), None)

    def repeats(self, first: Array) -> float | None:
        """The share of pairs of distant rows that are as close as x is to its y, if the twin has far fewer.

        `first` holds all the packets of which the data's first set is a sample. Distances ignore a packet's phase.
        """
        x, y = map(flat, self.data)
        close = np.median(energy(x) + energy(y) - 2 * np.abs(inner(x, y)))
        count = min(len(x), _COMPARED_ROWS)
        chosen = np.sort(np.random.default_rng(0).choice(len(first), count, replace=False))

        def close_pairs(packets: Array) -> int:
            rows = flat(packets).astype(complex)
            rows /= rms(rows) or 1.0
            halves = energy(rows) / 2 - close / 4
            early, late = np.nonzero(np.sqrt(power(rows @ rows.conj().T)) - halves > halves[:, None])
            return int(np.sum(chosen[late] - chosen[early] >= _NEIGHBOURS))

        found = close_pairs(first[chosen])
        return 2 * found / count**2 if found > 20 and found > 20 + 5 * close_pairs(self.twin[0][:count]) else None

    def spread_of_power(self, view: Callable[[Array, Array], Array]) -> float | None:
        """How widely the log power of some rows spreads, over the same in the twin, if that clearly differs."""

        def spread(first: Array, second: Array) -> Array:
            logs = np.log(energy(view(first, second)).clip(1e-300))
            return np.asarray((logs - logs.mean()) ** 2)

        means = self.compare(spread)
        return float(np.sqrt(means[0] / means[1])) if means and not 0.6 * means[1] < means[0] < 1.6 * means[1] else None
