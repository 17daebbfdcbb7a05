"""The points of a sweep, each a whole scenario with a seed of its own."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from phylink.errors import PhylinkError
from phylink.experiment.run import check_runnable
from phylink.experiment.scenario import Scenario, known_key, value_of
from phylink.theory.seeds import derive

MAX_POINTS = 100_000


class GridPoint(NamedTuple):
    """`name` and the seed follow from the point's scenario alone, not from its place in any grid."""

    values: dict[str, Any]
    name: str
    scenario: Scenario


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


def fingerprint(scenario: Scenario) -> str:
    """A name for a scenario. Keys at their defaults are left out, so keys added later do not change it."""
    keys = json.dumps(scenario.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return hashlib.sha256(keys.encode()).hexdigest()[:24]


def expand(base: Scenario, vary: Mapping[str, str | Iterable[Any]], analytic: bool) -> list[GridPoint]:
    """Every combination, each validated. The last key changes fastest."""
    if not isinstance(vary, Mapping) or not vary:
        raise PhylinkError('vary at least one key, as in {"bob.snr_db": [0, 10]} or --vary bob.snr_db=0,10')
    axes = {known_key(key): listed(key, values) for key, values in vary.items()}
    if len(axes) < len(vary):
        raise PhylinkError("a key is varied twice")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise PhylinkError(f"the grid has {size:,} points, past the limit of {MAX_POINTS:,}")
    points = {}
    for combination in itertools.product(*axes.values()):
        changes = dict(zip(axes, combination, strict=True))
        try:
            scenario = base.replace(changes)
            if analytic and not scenario.gaussian_channel:
                raise PhylinkError(f"{scenario.channel.model} has no analytic covariance; simulate it")
            if not analytic:
                check_runnable(scenario)
        except PhylinkError as error:
            raise PhylinkError(f"at {describe(changes)}: {error}") from None
        name = fingerprint(scenario)
        seeded = scenario.model_copy(update={"seed": derive(scenario.seed, "point", name)})
        points[name] = GridPoint({key: value_of(scenario, key) for key in axes}, name, seeded)
    return list(points.values())


def describe(values: Mapping[str, Any]) -> str:
    """A point as its keys and values."""
    return ", ".join(f"{key} = {value}" for key, value in values.items())
