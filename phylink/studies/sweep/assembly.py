"""From the results of its points to the result of a sweep."""

from collections import Counter
from collections.abc import Sequence
from importlib import metadata

from pydantic_core import to_jsonable_python

from phylink.scenario.schema import Scenario
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.stored import flattened
from phylink.studies.sweep.charts import Row
from phylink.studies.sweep.grid import GridPoint, describe
from phylink.studies.sweep.result import Failure, Sweep

_SHOWN_WARNINGS = 20


def assemble(
    base: Scenario, analytic: bool, outcomes: Sequence[tuple[GridPoint, Result | Bound | str]], notes: Sequence[str]
) -> Sweep:
    """An outcome is a point's result, or the reason why it failed."""
    named = [(to_jsonable_python(point.values), outcome) for point, outcome in outcomes]
    failures = [Failure(point=values, reason=outcome) for values, outcome in named if isinstance(outcome, str)]
    finished = [(values, outcome) for values, outcome in named if not isinstance(outcome, str)]
    versions = Counter(outcome.versions.get("phylink", "unknown") for _, outcome in finished)
    on_versions = _on_versions(versions)
    warnings = [*on_versions * (len(versions) > 1)]
    warnings += [f"The point {describe(failure.point)} failed: {failure.reason}" for failure in failures]
    everywhere = [
        text
        for text, count in Counter(t for _, o in finished for t in o.warnings).items()
        if count == len(finished) > 1
    ]
    warnings += everywhere
    rows: list[Row] = []
    for values, outcome in finished:
        version = {"phylink_version": outcome.versions.get("phylink")} if len(versions) > 1 else {}
        rows += [{**values, **row, **version} for row in _rows(outcome)]
        disagreement = [outcome.verdict] if isinstance(outcome, Result) and outcome.agrees is False else []
        doubts = [text for text in (*outcome.warnings, *disagreement) if text not in everywhere]
        warnings += [f"At {describe(values)}: {text}" for text in doubts]
    if all(row.get("method") != "importance" for row in rows):
        rows = [{name: value for name, value in row.items() if name != "method"} for row in rows]
    if len(warnings) > _SHOWN_WARNINGS:
        warnings[_SHOWN_WARNINGS:] = [f"There are {len(warnings) - _SHOWN_WARNINGS} more warnings like these."]
    caveats = [*_caveats(finished), *on_versions]
    of_points = [text for _, outcome in finished for text in outcome.notes if text not in outcome.caveats]
    vary = {key: list(dict.fromkeys(point.values[key] for point, _ in outcomes)) for key in outcomes[0][0].values}
    return Sweep(
        scenario=base,
        analytic=analytic,
        vary=to_jsonable_python(vary),
        rows=tuple(rows),
        failures=tuple(failures),
        notes=tuple(dict.fromkeys([*notes, *of_points, *(text for text in caveats if text not in warnings)])),
        warnings=tuple(warnings),
        caveats=tuple(caveats),
    )


def _on_versions(versions: Counter[str]) -> list[str]:
    current = metadata.version("phylink")
    if not (others := {version: count for version, count in versions.items() if version != current}):
        return []
    return [
        f"{sum(others.values())} of the {versions.total()} points were computed by phylink {' and '.join(others)}, but "
        f"this is {current}, whose numbers may differ. To compute them anew, sweep into another folder."
    ]


def _caveats(finished: Sequence[tuple[Row, Result | Bound]]) -> list[str]:
    """Those that all points share; and of the rest, those of the point that looks safest."""
    counts = Counter(text for _, outcome in finished for text in outcome.caveats)
    shared = [text for text, count in counts.items() if count == len(finished)]
    special = [(values, outcome) for values, outcome in finished if set(outcome.caveats) - set(shared)]
    if not special:
        return shared
    values, safest = max(special, key=lambda point: point[1].divergence)
    more = f" {len(special) - 1} more of the points have such a caveat." * (len(special) > 1)
    return [*shared, f"At {describe(values)}: {' '.join(text for text in safest.caveats if text not in shared)}{more}"]


def _rows(outcome: Result | Bound) -> list[Row]:
    shared = {"n", "m", "theory", "divergence"}
    if isinstance(outcome, Bound):
        limits = outcome.limits
        columns = {"alpha_target": limits.alpha, "beta_bound": limits.kl_bound, "beta_exact": limits.exact}
        if outcome.band:
            columns |= {"beta_limit": outcome.band.limit, "beta_guarantee": outcome.band.guarantee}
        if limits.coherent and limits.exact_interval:
            low, high = zip(*limits.exact_interval, strict=True)
            columns |= {"beta_exact_low": low, "beta_exact_high": high, "beta_coherent": limits.coherent}
        return [
            outcome.model_dump(include=shared) | dict(zip(columns, row, strict=True))
            for row in zip(*columns.values(), strict=True)
        ]
    shared |= {"divergence_corrected", "divergence_interval", "block_error_rate", "block_error_rate_interval"}
    common = {**outcome.model_dump(include=shared), "point_seed": outcome.seed}
    unused = {name for name in ("beta_limit", "worst") if not any(getattr(point, name) for point in outcome.points)}
    unused |= set() if outcome.curves.coherent else {"beta_exact_interval", "beta_coherent"}
    return [flattened({**common, **point.model_dump(exclude=unused)}) for point in outcome.points]
