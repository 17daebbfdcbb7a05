"""Lists and ranges of values for a key, as people type them."""

import itertools
import math
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from phylink.errors import PhylinkError

MAX_POINTS = 100_000


def parse_values(text: str) -> list[Any]:
    """Values from text such as "0.3,0.7", "0:30:5" (start, stop and step, the stop included) or "ls,lmmse"."""
    values: list[Any] = []
    for part in (part.strip(" \"'") for part in text.strip(" []").split(",")):
        values += _parse_range(part) if ":" in part else [_parse_value(part)]
    return values


def _parse_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _parse_range(text: str) -> list[Any]:
    try:
        start, stop, step = map(Decimal, text.split(":"))
        count = math.floor(float((stop - start) / step)) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        count = 0
    if not 1 <= count <= MAX_POINTS:
        raise PhylinkError(f"{text!r} is not a range start:stop:step of 1 to {MAX_POINTS:,} values")
    if count == 1 and start != stop:
        raise PhylinkError(f"the step in {text!r} is larger than the range; the order is start:stop:step")
    return [_parse_value(str(start + index * step)) for index in range(count)]


def listed(key: str, values: str | Iterable[Any]) -> list[Any]:
    """The values of one key, from text or from any iterable."""
    if not isinstance(values, Iterable):
        raise PhylinkError(f"the values of {key} must be a list, not {values!r}")
    found = parse_values(values) if isinstance(values, str) else list(itertools.islice(values, MAX_POINTS + 1))
    if not found:
        raise PhylinkError(f"{key} has no values")
    return found
