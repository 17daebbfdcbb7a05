"""Computing points: in this process, or on a Dask cluster."""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from importlib import metadata
from typing import Any

from phylink.errors import PhylinkError
from phylink.link.description import Link
from phylink.progress import LOG, duration, one_step
from phylink.scenario.schema import Scenario
from phylink.sources.link import LinkSource
from phylink.studies.bound import Bound, compute_bound
from phylink.studies.run import Result, simulate
from phylink.studies.sweep.cluster import client_for, distributed
from phylink.studies.sweep.grid import GridPoint
from phylink.studies.user_code import packed, unpacked
from phylink.theory.linalg import one_blas_thread
from phylink.trial.selection import Selection

Finished = tuple[GridPoint, Result | Bound | str]
"""A point with its result, or with the reason why it failed."""


def evaluate(scenario: Scenario, analytic: bool, selection: Selection | bytes) -> Result | Bound | str:
    """One point. BLAS runs on one thread, so that rounding is the same for any number of workers."""
    try:
        with one_blas_thread(), one_step():
            if analytic:
                return compute_bound(LinkSource(scenario), scenario.simulation.alphas, curves=False)
            return simulate(Link(scenario), unpacked(selection) if isinstance(selection, bytes) else selection.fresh())
    except Exception as error:
        return _reason(error)


def forecast(scenario: Scenario, points: int, analytic: bool, selection: Selection) -> None:
    """Log how long so many points like this one take. It is timed on a second go, since the first loads libraries."""
    evaluate(scenario, analytic, selection)
    began = time.monotonic()
    if not isinstance(evaluate(scenario, analytic, selection), str):
        total = duration(points * (time.monotonic() - began))
        LOG.warning(f"Going by the first of them, all {points:,} points will take about {total} on one worker.")


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, PhylinkError) else f"{type(error).__name__}: {str(error).strip():.300}"


def _task(analytic: bool, selection: bytes) -> Callable[[bytes], Any]:
    """`evaluate` for a pickled scenario. It travels with its code, so a late worker without phylink can say so."""
    ours = metadata.version("phylink")

    def point(scenario: bytes) -> Any:
        try:
            from phylink.memory import keep_freed_memory
            from phylink.studies.sweep.execution import evaluate
        except ImportError as error:
            return f"its worker cannot import phylink {ours} ({error})"
        if (theirs := metadata.version("phylink")) != ours:
            return f"its worker has phylink {theirs}, and not {ours}"
        keep_freed_memory()
        return evaluate(pickle.loads(scenario), analytic, selection)

    return point


def compute(
    points: Sequence[GridPoint], analytic: bool, selection: Selection, workers: int | None, scheduler: Any
) -> Generator[Finished, None, None]:
    """The points as they finish. Dask runs a point again if its worker dies."""
    if not points or (workers is None and scheduler is None):
        yield from ((point, evaluate(point.scenario, analytic, selection)) for point in points)
        return
    task = _task(analytic, packed(selection))
    with client_for(workers and min(workers, len(points)), scheduler) as client:
        futures = client.map(task, [pickle.dumps(point.scenario) for point in points], pure=False)
        waiting = dict(zip(futures, points, strict=True))
        try:
            for future, result in distributed().as_completed(
                futures, loop=client.loop, with_results=True, raise_errors=False
            ):
                failure = result[1] if isinstance(result, tuple) else result
                yield waiting.pop(future), _reason(failure) if isinstance(failure, BaseException) else result
        finally:
            if waiting and client.status == "running":
                client.cancel(list(waiting))
