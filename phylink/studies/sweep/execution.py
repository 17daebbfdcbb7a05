"""Computing points: in this process, on a local Dask cluster, or on the user's own."""

import logging
import os
import signal
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from numbers import Integral
from typing import Any

from phylink.errors import PhylinkError, import_extra
from phylink.progress import listening
from phylink.scenario.schema import Scenario
from phylink.sources.link import Link, LinkSource
from phylink.studies.bound import Bound, compute_bound
from phylink.studies.run import Result, simulate
from phylink.studies.sweep.grid import GridPoint
from phylink.studies.sweep.user_code import packed, unpacked
from phylink.theory.linalg import one_blas_thread
from phylink.trial.lineup import Lineup

MAX_WORKERS = 256
_CONNECT_SECONDS = 15

Finished = tuple[GridPoint, Result | Bound | str]
"""A point with its result, or with the reason why it failed."""


def evaluate(scenario: Scenario, analytic: bool, lineup: Lineup | bytes) -> Result | Bound | str:
    """One point. BLAS runs on one thread, so that rounding is the same for any number of workers."""
    try:
        with one_blas_thread(), listening(None):
            if analytic:
                return compute_bound(LinkSource(scenario), scenario.simulation.alphas, curves=False)
            return simulate(Link(scenario), unpacked(lineup) if isinstance(lineup, bytes) else lineup.fresh())
    except Exception as error:
        return _reason(error)


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, PhylinkError) else f"{type(error).__name__}: {str(error).strip():.300}"


def _distributed() -> Any:
    return import_extra("distributed", "cluster", "a sweep on workers")


def check_executor(workers: int | None, scheduler: Any) -> None:
    """Refuse a choice of workers that cannot work."""
    if workers is not None and scheduler is not None:
        raise PhylinkError("give workers for a local cluster, or a scheduler, not both")
    if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise PhylinkError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    if workers is not None or scheduler is not None:
        client_type = _distributed().Client
        if not isinstance(scheduler, str | client_type | None):
            raise PhylinkError(f"scheduler must be an address or a Dask Client, not {type(scheduler).__name__}")


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started in here never see Ctrl-C, so it reaches this one alone, which then stops them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A cluster of spawned single-task processes that listens on loopback only and shares out the cores."""
    import dask

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = str(max(cores // workers, 1))
    # Dask puts its workers' thread settings into this process's environment on the way.
    environment = dict(os.environ)
    with ExitStack() as stack:
        stack.callback(os.environ.update, environment)
        stack.callback(os.environ.clear)
        stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}))
        options = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "scheduler_kwargs": {"dashboard": False},
            "memory_limit": 0,
            "silence_logs": logging.CRITICAL,
            "env": {"TF_NUM_INTRAOP_THREADS": threads, "TF_NUM_INTEROP_THREADS": threads},
        }
        try:
            with _interrupts_held():
                cluster = _distributed().LocalCluster(
                    n_workers=workers, threads_per_worker=1, processes=True, **options
                )
                stack.enter_context(cluster)
        except RuntimeError as error:
            raise PhylinkError(
                'the workers did not start; in a script, call sweep under `if __name__ == "__main__":`'
            ) from error
        yield stack.enter_context(_distributed().Client(cluster, set_as_default=False))


@contextmanager
def _client(workers: int | None, scheduler: Any) -> Iterator[Any]:
    with ExitStack() as stack:
        if workers is not None:
            yield stack.enter_context(local_client(workers))
        elif isinstance(scheduler, str):
            try:
                client = _distributed().Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise PhylinkError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
            yield stack.enter_context(client)
        else:
            yield scheduler


def compute(
    points: Sequence[GridPoint], analytic: bool, lineup: Lineup, workers: int | None, scheduler: Any
) -> Generator[Finished, None, None]:
    """The points as they finish. Dask runs a point again if its worker dies."""
    if not points or (workers is None and scheduler is None):
        yield from ((point, evaluate(point.scenario, analytic, lineup)) for point in points)
        return
    task = partial(evaluate, analytic=analytic, lineup=packed(lineup))
    with _client(workers and min(workers, len(points)), scheduler) as client:
        futures = client.map(task, [point.scenario for point in points], pure=False)
        waiting = dict(zip(futures, points, strict=True))
        try:
            for future, result in _distributed().as_completed(
                futures, loop=client.loop, with_results=True, raise_errors=False
            ):
                failure = result[1] if isinstance(result, tuple) else result
                yield waiting.pop(future), _reason(failure) if isinstance(failure, BaseException) else result
        finally:
            if waiting and client.status == "running":
                client.cancel(list(waiting))
