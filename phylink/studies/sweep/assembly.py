"""From the results of its points to the result of a sweep."""

from collections.abc import Sequence

from pydantic_core import to_jsonable_python

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.report.records import as_rows, flattened
from phylink.scenario.schema import Scenario
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.sweep.charts import Row
from phylink.studies.sweep.grid import GridPoint
from phylink.studies.sweep.result import Failure, Sweep
from phylink.studies.sweep.summary import findings_of


def assemble(
    base: Scenario,
    analytic: bool,
    outcomes: Sequence[tuple[GridPoint, Result | Bound | str]],
    findings: Sequence[Finding],
) -> Sweep:
    """An outcome is a point's result, or the reason why it failed."""
    named = [(to_jsonable_python(point.values), outcome) for point, outcome in outcomes]
    failures = [Failure(point=values, reason=outcome) for values, outcome in named if isinstance(outcome, str)]
    finished = [(values, outcome) for values, outcome in named if not isinstance(outcome, str)]
    mixed = len({outcome.versions.get("phylink") for _, outcome in finished}) > 1
    rows: list[Row] = []
    for values, outcome in finished:
        version = {"phylink_version": outcome.versions.get("phylink")} if mixed else {}
        rows += [{**values, **row, **version} for row in _rows(outcome)]
    unused = {"method"} if all(row.get("method", "count") == "count" for row in rows) else set()
    if not any(finding.code == codes.SEVERAL_PROTOCOLS.name for _, each in finished for finding in each.findings):
        unused.add("protocol")
    rows = [{name: value for name, value in row.items() if name not in unused} for row in rows]
    vary = {key: list(dict.fromkeys(point.values[key] for point, _ in outcomes)) for key in outcomes[0][0].values}
    return Sweep(
        scenario=base,
        analytic=analytic,
        vary=to_jsonable_python(vary),
        rows=tuple(rows),
        failures=tuple(failures),
        findings=(*findings, *findings_of(finished, failures)),
    )


def _rows(outcome: Result | Bound) -> list[Row]:
    shared = {"n", "m", "theory", "divergence"}
    if isinstance(outcome, Bound):
        limits = outcome.limits
        columns: dict[str, Sequence[object]] = {
            "alpha_target": limits.alpha,
            "beta_bound": limits.kl_bound,
            "beta_exact": limits.exact,
        }
        if outcome.band:
            columns |= {"beta_limit": outcome.band.limit, "beta_guarantee": outcome.band.guarantee}
        if limits.coherent and limits.exact_interval:
            low, high = zip(*limits.exact_interval, strict=True)
            columns |= {"beta_exact_low": low, "beta_exact_high": high, "beta_coherent": limits.coherent}
        if outcome.band and outcome.band.detector != "chernoff":
            columns["guarantee_detector"] = (outcome.band.detector,) * len(limits.alpha)
        return [outcome.model_dump(include=shared) | row for row in as_rows(columns)]
    shared |= {"divergence_corrected", "divergence_interval", "block_error_rate", "block_error_rate_interval"}
    common = {**outcome.model_dump(include=shared), "point_seed": outcome.seed}
    unused = {name for name in ("beta_limit", "worst") if not any(getattr(point, name) for point in outcome.points)}
    unused |= set() if outcome.curves.coherent else {"beta_exact_interval", "beta_coherent"}
    return [flattened({**common, **point.model_dump(exclude=unused)}) for point in outcome.points]
