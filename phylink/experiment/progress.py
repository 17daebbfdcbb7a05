"""Progress of long computations, for whoever listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from phylink.theory.frames import Frames

Listener = Callable[[str, int, int | None], None]
"""listener(stage, done, total); the total is None for a stage of unknown length."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_Batch = TypeVar("_Batch", bound=Frames)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener` within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    """Tell the listener, if there is one."""
    if listener := _listener.get():
        listener(stage, done, total)


def tracked(stage: str, batches: Iterable[_Batch], total: int) -> Iterator[_Batch]:
    """The batches, with their frames counted as progress."""
    done = 0
    report(stage, done, total)
    for batch in batches:
        yield batch
        done += len(batch.x)
        report(stage, done, total)
