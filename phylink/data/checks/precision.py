"""How coarsely a file has rounded K, and whether that matters."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, deviations
from phylink.theory.rows import energy

_NUMBER = re.compile(r"(\d*)[.,]?(\d*)(e[+-]?\d+)?")
_COARSEST = 5e-3
_SINGLE = float(np.finfo(np.float32).eps)


def text_rounding(cells: Sequence[str], values: Array) -> float:
    """The error of an entry relative to its row's and column's power, from a sample of the cells.

    Writers drop trailing zeros, so the longest entries show how many digits, or places, were kept.
    A few short numbers without such zeros were typed, and are exact.
    """
    numbers = {parts for parts in _NUMBER.findall(" ".join(cells)) if (parts[0] + parts[1]).strip("0")}
    digits = max((len((whole + fraction).lstrip("0")) for whole, fraction, _ in numbers), default=0)
    padded = any(len(fraction) > 1 and fraction.endswith("0") for _, fraction, _ in numbers)
    if not np.isfinite(values).all() or (digits <= 3 and not padded and len(numbers) <= 12):
        return 0.0
    finest = min(int(exponent[1:] or 0) - len(fraction) for _, fraction, exponent in numbers)
    by_place = 0.5 * 10.0 ** min(finest, 300) / deviations(values).min() ** 2
    with np.errstate(all="ignore"):
        single = digits <= 9 or np.array_equal(values, values.astype(np.complex64))
    return float(min(max(5 * 10.0**-digits, by_place, _SINGLE * single), _COARSEST))


def precision_warning(cov: JointCovariance) -> Iterator[Finding]:
    """A warning if K's smallest eigenvalue comes near what its rounding can do."""
    if cov.rounding < 1e-12:
        return
    scale = deviations(cov.matrix)
    used = cov.matrix.any(axis=0)
    correlation = (cov.matrix / np.outer(scale, scale))[np.ix_(used, used)]
    smallest = np.linalg.eigvalsh(correlation)[0]
    error = cov.rounding * np.sqrt(energy(correlation).max())
    if smallest > 20 * error:
        return
    yield codes.ROUNDED_COVARIANCE(
        f"K is rounded too coarsely: its smallest eigenvalue is {smallest:.1e} of an entry's power, and the file's "
        f"rounding errors reach {error:.0e}. Parts of K weaker than that are left out, and D* may be far off. "
        "Save K in double precision."
    )
