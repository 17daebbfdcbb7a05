"""Confidence intervals for rates."""

from scipy.special import betaincinv

Interval = tuple[float, float]


def clopper_pearson(events: float, trials: float, risk: float = 0.05) -> Interval:
    """The exact two-sided binomial interval, which misses the true rate with probability at most `risk`.

    The counts may be fractions, as effective counts of dependent trials are.
    """
    low = betaincinv(events, trials - events + 1, risk / 2) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - risk / 2) if events < trials else 1.0
    return float(low), float(high)
