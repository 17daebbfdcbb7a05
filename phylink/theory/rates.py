"""Error rates: checking one that is given, and the confidence interval of one that is counted."""

from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from phylink.errors import PhylinkError

Interval = tuple[float, float]

RISK = 0.05
"""How often an interval may miss the truth."""
Z_95 = float(ndtri(1 - RISK / 2))
"""Half of such an interval, in standard deviations."""


class BestBeta(NamedTuple):
    """β of the best detector against one attack at one α."""

    beta: float
    interval: Interval | None = None
    """With impairments β is sampled, and this is its 95% interval."""
    coherent: float | None = None
    """With impairments, the same β without them."""


def check_rate(rate: float, name: str) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(rate, float | np.floating) or not 0 < rate < 1:
        raise PhylinkError(f"{name} must be a number between 0 and 1, not {rate!r}")


def clopper_pearson(events: float, trials: float, risk: float = RISK) -> Interval:
    """The exact two-sided binomial interval, which misses the true rate with probability at most `risk`.

    The counts may be fractions, as effective counts of dependent trials are.
    """
    low = betaincinv(events, trials - events + 1, risk / 2) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - risk / 2) if events < trials else 1.0
    return float(low), float(high)


def wilson(rate: float, trials: float) -> Interval:
    """Wilson's 95% interval. It stays clear of 0 even where the trials are worth very few."""
    weight = Z_95**2 / trials
    centre = (rate + weight / 2) / (1 + weight)
    margin = float(np.sqrt(weight * rate * (1 - rate) + weight**2 / 4)) / (1 + weight)
    return centre - margin, centre + margin


def rounded_up(rate: float, digits: int) -> float:
    """To so many significant digits, for an upper bound."""
    return float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(float(rate))))
