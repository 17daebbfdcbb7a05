"""Lists and ranges of values for a key, as people type them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding

MAX_POINTS = 100_000


def parse_values(text: str) -> list[Any]:
    """Values from text such as "0.3,0.7", "0:30:5" (start, stop and step, the stop included) or "ls,lmmse"."""
    values: list[Any] = []
    for part in _parts(text):
        values += _parse_range(part) if ":" in part else [_parse_value(part)]
    return values


def _parts(text: str) -> list[str]:
    return [part.strip(" \"'") for part in text.replace("−", "-").strip(" []").split(",")]


def _parse_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _count(start: Decimal, stop: Decimal, step: Decimal) -> int:
    try:
        return max(math.floor(float((stop - start) / step)) + 1, 0)
    except (ValueError, ArithmeticError):
        return 0


def _parse_range(text: str) -> list[Any]:
    try:
        start, stop, step = map(Decimal, text.split(":"))
    except (ValueError, InvalidOperation):
        start = stop = step = Decimal(0)
    count = _count(start, stop, step)
    if not 1 <= count <= MAX_POINTS or (count == 1 and start != stop):
        fault = f"{text!r} is not a range start:stop:step of 1 to {MAX_POINTS:,} values"
        if count == 1:
            fault = f"the step in {text!r} is larger than the range; the order is start:stop:step"
        if _count(start, step, stop) > 1:
            fault += f"; for MATLAB's start:step:stop, write {start}:{step}:{stop}"
        raise PhylinkError(fault)
    return [_parse_value(str(start + index * step)) for index in range(count)]


def range_remarks(values: Mapping[str, Any]) -> Iterator[Finding]:
    """Notes on ranges that also make sense in MATLAB's order, and warnings where that order is the likelier one."""
    for key, text in values.items():
        for part in (part for part in (_parts(text) if isinstance(text, str) else []) if ":" in part):
            start, stop, step = map(Decimal, part.split(":"))
            ours = _count(start, stop, step)
            theirs = _count(start, step, stop)
            if theirs > 1 and stop != step:
                code = codes.RANGE_ORDER if theirs > ours else codes.READING
                yield code(
                    f"{key} = {part} was read as start:stop:step, which gives {ours} "
                    f"{'values' if ours > 1 else 'value'} from {start} to {start + (ours - 1) * step}. "
                    f"MATLAB's order is start:step:stop; for its {theirs} values, write {start}:{step}:{stop}."
                )


def listed(key: str, values: str | Iterable[Any]) -> list[Any]:
    """The values of one key, from text or from any iterable."""
    if not isinstance(values, Iterable):
        raise PhylinkError(f"the values of {key} must be a list, not {values!r}")
    found = parse_values(values) if isinstance(values, str) else list(itertools.islice(values, MAX_POINTS + 1))
    if not found:
        raise PhylinkError(f"{key} has no values")
    return found
