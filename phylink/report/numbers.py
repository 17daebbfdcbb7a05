"""Numbers as they appear in tables and sentences."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from phylink.theory.rates import Interval, rounded_up

NO_VALUE = "–"
_MOST_DIGITS = 6
_WIDE = 0.15
"""A sentence also gives the upper end of a rate's interval, if that lies so far above the rate."""
_WIDE_FACTOR = 3
"""It does so too if the upper end is this many times the rate."""


def rate(value: float | None) -> str:
    """A probability to four digits, or more where fewer would round it to 1."""
    if value is None or math.isnan(value):
        return NO_VALUE
    if 0 < value < 1e-3:
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:.7g}" if value > 0.999 else f"{value:.4g}"


def upper_rate(value: float | None) -> str:
    """Like `rate`, but never rounded down, for a guarantee."""
    if not value or value > 0.999:
        return rate(value)
    return rate(rounded_up(value, 3 if value < 1e-3 else 4))


def estimate(value: float | None, interval: Interval | None) -> str:
    """A measured rate, to two digits of its interval's width. No event is "below" its upper end, never 0."""
    if value is None or interval is None:
        return NO_VALUE
    if value == 0:
        return f"below {_rounded(interval[1], _leading(interval[1]) - 1, interval[1] < 1e-3, ROUND_CEILING)}"
    low, high = interval
    last = min(_leading(high - low or value / 1000) - 1, _leading(min(value, 1 - value) or 1.0))
    last = max(last, _leading(value) - _MOST_DIGITS)
    tiny = value < 1e-3
    low_end = _rounded(low, last, tiny, ROUND_FLOOR)
    high_end = _rounded(high, max(last, _leading(high or 1.0) - _MOST_DIGITS), high < 1e-3, ROUND_CEILING)
    return f"{_rounded(value, last, tiny)} [{low_end}, {high_end}]"


def _leading(value: float) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(value))


def _rounded(value: float, last: int, scientific: bool, rounding: str = ROUND_HALF_EVEN) -> str:
    """To the digit of this power of ten."""
    number = Decimal(f"{value:.12g}").quantize(Decimal(10) ** last, rounding)
    return format(number, "e" if scientific else "f") if number else "0"


def printed(value: float | None, interval: Interval | None = None) -> str:
    """Like `estimate`, with the fewer digits of a paper."""
    if value is None:
        return ""
    shown = value or (interval[1] if interval else 0.0)
    width = interval[1] - interval[0] if interval else 0.0
    last = min(-3, _leading(max(min(shown, 1 - shown), width / 10) or 1.0) - 1)
    tiny = 0 < shown < 1e-3

    def short(number: float, rounding: str = ROUND_HALF_EVEN) -> str:
        if not number:
            return "0" if tiny else f"{0:.{-last}f}"
        return _rounded(number, _leading(number) - 1 if tiny else last, tiny and number < 1e-3, rounding)

    if interval is None:
        return short(value)
    high = short(interval[1], ROUND_CEILING)
    return f"{short(value)} [{short(interval[0], ROUND_FLOOR)}, {high}]" if value else f"< {high}"


def nats(value: float | None) -> str:
    """A divergence as text, without its unit."""
    if value is None or math.isnan(value):
        return NO_VALUE
    return "infinite" if math.isinf(value) else f"{value:.6g}"


def percent(value: float, up: bool = False) -> str:
    """A probability as people say it: 45%, 0.34%, 99.7%, or 2.6e-13. With `up`, it is never rounded down."""
    if 0 < value < 1e-4:
        return (upper_rate if up else rate)(value)
    digits = 2 if value < 0.985 else 3 if value < 0.9985 else 4
    rounded = Context(prec=digits, rounding=ROUND_CEILING if up else None).create_decimal(f"{100 * value:.10g}")
    return f"{float(rounded):g}%"


def is_on_target(target: float, interval: Interval) -> bool:
    """Whether a rate with this interval is sure to be near its target."""
    return target / 1.5 < interval[0] <= target <= interval[1] < 1.5 * target


def at_false_alarms(target: float | None, measured: float, interval: Interval | None = None) -> str:
    """To follow how often Eve passes. The target stands for the measured rate only if that is sure to be near it."""
    if target is None:
        return f"at its own threshold, which gives {percent(measured) if measured else 'no'} false alarms"
    if interval and is_on_target(target, interval):
        return f"at {percent(target)} false alarms"
    found = percent(measured) if measured else "none"
    if found == percent(target):
        return f"at {found} false alarms"
    return f"with the threshold set for {percent(target)} false alarms ({found} measured)"


def at_least(value: float) -> str:
    """Like `how_often`, for a limit."""
    return (
        f"with a probability of at least {percent(value)}" if value < 1e-4 else f"at least {percent(value)} of the time"
    )


def how_often(value: float, interval: Interval | None = None) -> str:
    """To follow "Eve passes". No event at all is "less than" the interval's upper end."""
    if value == 0 and interval:
        if interval[1] > 0.5:
            return "in none of the frames tried, which are too few to bound her rate"
        if interval[1] < 1e-4:
            return f"with a probability below {upper_rate(interval[1])}"
        return f"less than {percent(interval[1], up=True)} of the time"
    words = f"with a probability of {percent(value)}" if value < 1e-4 else f"{percent(value)} of the time"
    if interval and interval[1] > min(value + _WIDE, value * _WIDE_FACTOR):
        return f"{words} (or up to {percent(interval[1], up=True)}, on so little data)"
    return words
