"""A Dask cluster for a sweep: a local one, or the user's own."""

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from multiprocessing import resource_tracker
from numbers import Integral
from typing import Any

from phylink.errors import PhylinkError, import_extra
from phylink.progress import LOG

MAX_WORKERS = 256
_CONNECT_SECONDS = 15


def distributed() -> Any:
    """Dask's module, or an error that says how to install it."""
    return import_extra("distributed", "cluster", "a sweep on workers")


def check_executor(workers: int | None, scheduler: Any) -> None:
    """Refuse a choice of workers that cannot work."""
    if workers is not None and scheduler is not None:
        raise PhylinkError("give workers for a local cluster, or a scheduler, not both")
    if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise PhylinkError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    if workers is not None or scheduler is not None:
        client_type = distributed().Client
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
                cluster = distributed().LocalCluster(n_workers=workers, threads_per_worker=1, processes=True, **options)
                stack.enter_context(cluster)
        except RuntimeError as error:
            raise PhylinkError(
                'the workers did not start; in a script, call sweep under `if __name__ == "__main__":`'
            ) from error
        yield stack.enter_context(distributed().Client(cluster, set_as_default=False))


@contextmanager
def client_for(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A client of a new local cluster, or of the user's once it is checked."""
    with ExitStack() as stack:
        if workers is not None:
            yield stack.enter_context(local_client(workers))
        elif isinstance(scheduler, str):
            try:
                client = distributed().Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise PhylinkError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
            yield _checked(stack.enter_context(client))
        else:
            yield _checked(scheduler)


def _checked(client: Any) -> Any:
    """Refuse a cluster on which the scheduler or a worker lacks this phylink."""

    def installed() -> str:
        """A local function travels with its code, so it also runs where phylink is missing."""
        try:
            return str(__import__("phylink").__version__)
        except Exception as error:
            return f"! {type(error).__name__}: {error}"

    workers = client.run(installed)
    ours = metadata.version("phylink")
    machines = {"the Dask scheduler": client.run_on_scheduler(installed)}
    for machine, version in (machines | {f"the Dask worker {name}": found for name, found in workers.items()}).items():
        if version != ours:
            fault = f"cannot import phylink ({version[2:]})" if version.startswith("!") else f"has phylink {version}"
            raise PhylinkError(f"{machine} {fault}; install phylink {ours} on the scheduler and on every worker")
    if not workers:
        LOG.warning("The Dask scheduler has no workers yet. The sweep waits for them.")
    return client
