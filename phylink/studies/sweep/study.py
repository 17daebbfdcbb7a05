"""Run a scenario over a grid of values."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.progress import report_progress, watched
from phylink.report.records import check_result_path, file_suffix
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.scenario.values import range_remarks
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.stored import announce, save_folder
from phylink.studies.sweep.assembly import assemble
from phylink.studies.sweep.cluster import check_executor
from phylink.studies.sweep.execution import compute, forecast
from phylink.studies.sweep.folder import PointStore, former_scenario
from phylink.studies.sweep.grid import expand
from phylink.studies.sweep.result import Sweep
from phylink.studies.user_code import code_fingerprint
from phylink.trial.selection import Selection, selection_of

_FORMER_SCENARIO = codes.FORMER_SCENARIO(
    "An earlier phylink began this folder, when the shipped scenario had other pilots or fewer frames. The sweep goes "
    "on with the scenario that the folder stores. For today's scenario of that name, choose another folder."
)


@watched()
def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, str | Iterable[Any]],
    *,
    out: PathLike | None = None,
    analytic: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    detectors: Any = None,
    attacks: Any = None,
    effort: float = 1,
    threshold: float | None = None,
) -> Sweep:
    """Run a scenario at every combination of some keys' values.

    All points are validated before the first one runs. A point that fails is listed in `.failures`,
    and the others finish. The table is the same for any number of workers.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        vary: Dotted keys with their values, as lists or as text: `{"bob.snr_db": "0:30:5"}`.
        out: A folder for the table, the report and each finished point. A later sweep of the same
            scenario into it reuses the points that it has. A file name, as `save` takes it, gets that file alone.
        analytic: Take D*, the limits and the guarantee from the analytic covariance, and simulate nothing.
        workers: Start a local Dask cluster of this many processes. A script must then call `sweep`
            under `if __name__ == "__main__":`. By default points run in this process.
        scheduler: The address of your own Dask scheduler, or a `distributed.Client`.
        detectors: In place of the scenario's: your own or built-in ones, as `audit` takes them. One that has
            `fit` is copied and fitted anew at each point.
        attacks: In place of the scenario's, likewise. `"worst"` tries all the built-in attacks, and reports the
            strongest at each point.
        effort: A factor on the budget of Eve's search, as in `audit`.
        threshold: The first detector's own, as in `audit`. Each point then has the α that it gives there.

    Returns:
        A `Sweep`, whose table has a row for each point, target α, detector and attack.

    Examples:
        >>> result = phylink.sweep("ofdm", {"bob.snr_db": [0, 10]}, analytic=True)
        >>> result.to_pandas().query("alpha_target == 0.01")["beta_limit"].round(2).tolist()
        [0.84, 0.45]
    """
    base = load_scenario(scenario)
    selection = selection_of(detectors, attacks, effort, threshold)
    if analytic and selection != Selection():
        raise PhylinkError("an analytic sweep simulates nothing, so it takes no detectors, attacks or effort")
    check_executor(workers, scheduler)
    if out is not None:
        check_result_path(out)
    folder = None if out is None or file_suffix(out) else out
    former = None if folder is None else former_scenario(folder, base)
    base = former or base
    points = expand(base, vary, analytic, selection, partial(forecast, analytic=analytic, selection=selection))
    findings = list(range_remarks(vary))
    if former:
        findings.append(_FORMER_SCENARIO)
    first = points[0].scenario
    store = (
        None if folder is None else PointStore(folder, base, analytic, code_fingerprint(selection, first.n, first.m))
    )
    done: dict[str, Result | Bound | str] = {p.name: found for p in points if store and (found := store.get(p.name))}
    missing = [point for point in points if point.name not in done]
    if store and (stale := store.made_with_others(point.name for point in missing)):
        text = (
            f"The folder held {stale} of these points for other detectors, attacks or effort, or for another "
            "version of their code. They were computed anew."
        )
        findings.append(codes.METHOD(text))
    even = len({_work_of(point.scenario) for point in missing}) == 1
    report_progress("Points", len(done), len(points), even=even)
    with closing(compute(missing, analytic, selection, workers, scheduler)) as finished:
        for point, outcome in finished:
            if store and not isinstance(outcome, str):
                store.put(point.name, outcome)
            done[point.name] = outcome
            report_progress("Points", len(done), len(points), even=even)
    result = assemble(base, analytic, [(point, done[point.name]) for point in points], findings)
    if store and folder is not None:
        save_folder(result, folder, replaces_earlier=store.can_rebuild_summary())
    elif out is not None:
        result.save(out)
    announce(result)
    return result


def _work_of(scenario: Scenario) -> tuple[int, ...]:
    """Points that differ in these differ in length, so that one does not forecast the next."""
    simulation = scenario.simulation
    frames = simulation.training_frames + simulation.test_frames
    return scenario.n, scenario.m, frames, scenario.protocol.earlier_packets, simulation.placements
