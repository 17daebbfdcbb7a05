"""Run a scenario over a grid of values."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

from pydantic_core import to_jsonable_python

from phylink.files import PathLike
from phylink.progress import report_progress
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.stored import announce, flattened
from phylink.studies.sweep.execution import check_executor, compute
from phylink.studies.sweep.folder import PointStore
from phylink.studies.sweep.grid import GridPoint, describe, expand
from phylink.studies.sweep.result import Failure, Row, Sweep

_SHOWN_WARNINGS = 20


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, str | Iterable[Any]],
    *,
    out: PathLike | None = None,
    analytic: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
) -> Sweep:
    """Run a scenario at every combination of some keys' values.

    All points are validated before the first one runs. A point that fails is listed in `.failures`,
    and the others finish. The table is the same for any number of workers.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        vary: Dotted keys with their values, as lists or as text: `{"bob.snr_db": "0:30:5"}`.
        out: A folder for the table, the report and each finished point. A later sweep of the same
            scenario into it reuses the points that it has.
        analytic: Take D*, the limits and the guarantee from the analytic covariance, and simulate nothing.
        workers: Start a local Dask cluster of this many processes. A script must then call `sweep`
            under `if __name__ == "__main__":`. By default points run in this process.
        scheduler: The address of your own Dask scheduler, or a `distributed.Client`.
    """
    base = load_scenario(scenario)
    points = expand(base, vary, analytic)
    check_executor(workers, scheduler)
    store = None if out is None else PointStore(out, base, analytic)
    done: dict[str, Result | Bound | str] = {p.name: found for p in points if store and (found := store.get(p.name))}
    missing = [point for point in points if point.name not in done]
    report_progress("Points", len(done), len(points))
    with closing(compute(missing, analytic, workers, scheduler)) as finished:
        for point, outcome in finished:
            if store and not isinstance(outcome, str):
                store.put(point.name, outcome)
            done[point.name] = outcome
            report_progress("Points", len(done), len(points))
    result = _assemble(base, analytic, [(point, done[point.name]) for point in points])
    if out is not None:
        result.save(out)
    announce(result)
    return result


def _assemble(base: Scenario, analytic: bool, outcomes: list[tuple[GridPoint, Result | Bound | str]]) -> Sweep:
    rows: list[Row] = []
    failures, doubts = [], []
    notes: dict[str, None] = {}
    for point, outcome in outcomes:
        values = to_jsonable_python(point.values)
        if isinstance(outcome, str):
            failures.append(Failure(point=values, reason=outcome))
            continue
        rows += [{**values, **row} for row in _rows(outcome)]
        notes |= dict.fromkeys(outcome.notes)
        disagreement = [outcome.verdict] if isinstance(outcome, Result) and outcome.agrees is False else []
        doubts += [f"At {describe(values)}: {text}" for text in (*outcome.warnings, *disagreement)]
    warnings = [f"The point {describe(failure.point)} failed: {failure.reason}" for failure in failures] + doubts
    if len(warnings) > _SHOWN_WARNINGS:
        warnings[_SHOWN_WARNINGS:] = [f"There are {len(warnings) - _SHOWN_WARNINGS} more warnings like these."]
    vary = {key: list(dict.fromkeys(point.values[key] for point, _ in outcomes)) for key in outcomes[0][0].values}
    return Sweep(
        scenario=base,
        analytic=analytic,
        vary=to_jsonable_python(vary),
        rows=tuple(rows),
        failures=tuple(failures),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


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
    unused = set() if outcome.curves.coherent else {"beta_exact_interval", "beta_coherent"}
    return [flattened({**common, **point.model_dump(exclude=unused)}) for point in outcome.points]
