"""Progress of long computations, for whoever listens."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, int, int | None], None]
"""listener(stage, done, total); the total is None for a stage of unknown length."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_Batch = TypeVar("_Batch", bound=Sized)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener` within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(stage: str, done: int = 0, total: int | None = None) -> None:
    """Tell the listener, if there is one."""
    if listener := _listener.get():
        listener(stage, done, total)


def tracked(stage: str, batches: Iterable[_Batch], total: int) -> Iterator[_Batch]:
    """The batches, with their frames counted as progress."""
    done = 0
    report_progress(stage, done, total)
    for batch in batches:
        yield batch
        done += len(batch)
        report_progress(stage, done, total)
