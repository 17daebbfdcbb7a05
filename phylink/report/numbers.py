"""Numbers as they appear in tables and sentences."""

import math
from decimal import ROUND_CEILING, Context

from phylink.theory.rates import Interval


def rate(value: float | None) -> str:
    """A probability to four digits, or more where fewer would round it to 1."""
    if value is None:
        return "–"
    if 0 < value < 1e-3:
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:.7g}" if value > 0.999 else f"{value:.4g}"


def upper_rate(value: float | None) -> str:
    """Like `rate`, but never rounded down, for a guarantee."""
    if not value or value > 0.999:
        return rate(value)
    digits = Context(prec=3 if value < 1e-3 else 4, rounding=ROUND_CEILING)
    return rate(float(digits.create_decimal(repr(float(value)))))


def estimate(value: float | None, interval: Interval | None) -> str:
    """A measured rate with its interval. No event at all is "below" the interval's upper end, never 0."""
    if value is None or interval is None:
        return "–"
    if value == 0:
        return f"below {rate(interval[1])}"
    return f"{rate(value)} [{rate(interval[0])}, {rate(interval[1])}]"


def nats(value: float | None) -> str:
    """A divergence."""
    if value is None:
        return "–"
    return "infinite" if math.isinf(value) else f"{value:.6g}"
