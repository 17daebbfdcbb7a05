"""Error rates: checking one that is given, and the confidence interval of one that is counted."""

import numpy as np
from scipy.special import betaincinv

from phylink.errors import PhylinkError

Interval = tuple[float, float]


def check_rate(rate: float, name: str) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(rate, float | np.floating) or not 0 < rate < 1:
        raise PhylinkError(f"{name} must be a number between 0 and 1, not {rate!r}")


def clopper_pearson(events: float, trials: float, risk: float = 0.05) -> Interval:
    """The exact two-sided binomial interval, which misses the true rate with probability at most `risk`.

    The counts may be fractions, as effective counts of dependent trials are.
    """
    low = betaincinv(events, trials - events + 1, risk / 2) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - risk / 2) if events < trials else 1.0
    return float(low), float(high)
