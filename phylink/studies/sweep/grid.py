"""The points of a sweep, each a whole scenario with a seed of its own."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from phylink.errors import PhylinkError
from phylink.link.description import Link
from phylink.progress import report_progress
from phylink.scenario.schema import Scenario, known_key, ready_to_vary, value_of
from phylink.scenario.values import MAX_POINTS, listed
from phylink.studies.run import prepared
from phylink.theory.seeds import derive
from phylink.trial.selection import Selection

_CHECKED_AT_ONCE = 1000
_SLOW_TO_CHECK = 20_000


class GridPoint(NamedTuple):
    """`name` and the seed follow from the point's scenario alone, not from its place in any grid."""

    values: dict[str, Any]
    name: str
    scenario: Scenario


def fingerprint(scenario: Scenario) -> str:
    """A name for a scenario. Keys at their defaults are left out, so keys added later do not change it."""
    keys = json.dumps(scenario.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return hashlib.sha256(keys.encode()).hexdigest()[:24]


def expand(
    base: Scenario,
    vary: Mapping[str, str | Iterable[Any]],
    analytic: bool,
    selection: Selection,
    forecast: Callable[[Scenario, int], None],
) -> list[GridPoint]:
    """Every combination, each validated. The last key changes fastest.

    If validating them is itself a long wait, `forecast` is first called with one point and their number.
    """
    if not isinstance(vary, Mapping) or not vary:
        raise PhylinkError('vary at least one key, as in {"bob.snr_db": [0, 10]} or --vary bob.snr_db=0,10')
    axes = {known_key(key): listed(key, values) for key, values in vary.items()}
    if len(axes) < len(vary):
        raise PhylinkError("a key is varied twice")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise PhylinkError(f"the grid has {size:,} points, past the limit of {MAX_POINTS:,}")
    base = ready_to_vary(base, axes)
    points = {}
    for done, combination in enumerate(itertools.product(*axes.values())):
        if size > _CHECKED_AT_ONCE:
            report_progress("Checking the points", done, size)
        changes = dict(zip(axes, combination, strict=True))
        try:
            scenario = base.replace(changes)
            if analytic and not scenario.gaussian_channel:
                raise PhylinkError(f"{scenario.channel.model} has no analytic covariance; simulate it")
            for source, _ in () if analytic else prepared(Link(scenario), selection):
                if "protocol.window_packets" in axes:
                    source.check_window_is(scenario.protocol.window_packets)
        except PhylinkError as error:
            raise PhylinkError(f"at {describe(changes)}: {error}") from None
        if not done and size > _SLOW_TO_CHECK:
            forecast(scenario, size)
        name = fingerprint(scenario)
        seeded = scenario.model_copy(update={"seed": derive(scenario.seed, "point", name)})
        points[name] = GridPoint({key: value_of(scenario, key) for key in axes}, name, seeded)
    return list(points.values())


def describe(values: Mapping[str, Any]) -> str:
    """A point as its keys and values."""
    return ", ".join(f"{key} = {value}" for key, value in values.items())
