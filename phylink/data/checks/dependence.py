"""How many independent frames a series of rows is worth, and whether its statistics drift."""

import numpy as np

from phylink.theory.linalg import Array, power
from phylink.theory.rows import energy, inner, thinned

_COLUMNS = 24


def some_columns(rows: Array) -> Array:
    """A spread of columns, in double precision and with unit mean power overall."""
    chosen = thinned(rows.T, _COLUMNS).T
    chosen /= np.linalg.norm(chosen) / np.sqrt(chosen.size) or 1.0
    return chosen


def _autocorrelation(series: Array) -> Array:
    """Of the centred columns together, at the lags up to a third of the length."""
    spectrum = np.zeros(2 ** int(np.ceil(np.log2(1.5 * len(series)))))
    for column in series.T:
        spectrum += power(np.fft.fft(column - column.mean(), len(spectrum)))
    lags: Array = np.fft.ifft(spectrum)[: len(series) // 3 + 1]
    return lags / lags[0].real if lags[0].real > 1e-20 * series.size else np.ones(1)


def _correlation_time(correlations: Array, noise: float) -> float:
    """1 + 2 Σ ρ(k), up to the first lag that is lost in noise; 1 unless the first stands well clear of it."""
    if len(correlations) < 2 or correlations[1] < 4 * noise:
        return 1.0
    lost = np.append(correlations[1:] < noise, True).argmax()
    return float(1 + 2 * correlations[1 : lost + 1].sum())


def correlation_time(rows: Array) -> float:
    """Rows per independent row, as far as a covariance estimate is concerned.

    Products of Gaussian entries correlate over time as |ρ(k)|² does. Their powers show the same even
    when a random phase per packet hides ρ.
    """
    series = some_columns(rows)
    noise = 1 / np.sqrt(len(rows))
    by_value = _correlation_time(power(_autocorrelation(series)), 3 * noise**2)
    return max(by_value, _correlation_time(_autocorrelation(power(series)).real, noise))


def drift(x: Array, y: Array) -> str | None:
    """What differs beyond chance between the first third of the rows and the last, if anything."""
    x = some_columns(x)
    y = some_columns(y)
    powers = power(x) + 1e-6
    third = len(x) // 3
    if third < 10:
        return None
    likeness = inner(x, y) / np.sqrt(powers.sum(axis=1) * (energy(y) + 1e-6))
    features = {
        "the power": (np.log(np.column_stack([powers, powers.sum(axis=1)])), 0.2),
        "the correlation of x and y": (np.column_stack([likeness.real, likeness.imag]), 0.05),
    }
    for name, (values, material) in features.items():
        parts = [values[:third], values[third:-third], values[-third:]]
        within = np.vstack([part - part.mean(axis=0) for part in parts])
        rows_each = _correlation_time(_autocorrelation(within).real, 1 / np.sqrt(len(x)))
        error = within.std(axis=0) * np.sqrt(2 * rows_each / third)
        if np.any(np.abs(parts[0].mean(axis=0) - parts[2].mean(axis=0)) > np.maximum(5 * error, material)):
            return name
    return None
