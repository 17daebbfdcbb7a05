"""Progress of long computations: for a listener such as a progress bar, and as forecasts in the log."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from phylink.spelling import printable

Listener = Callable[[str, int, int | None], None]
"""listener(stage, done, total); the total is None for a stage of unknown length."""

LOG = logging.getLogger("phylink")
"""Forecasts are warnings, so that Python shows them even where logging is not set up."""

_FIRST_FORECAST = 10.0
"""No forecast is made before so many seconds."""
_LONG = 60.0
"""Work of fewer seconds than this is not worth a message."""
_SILENCE = 45.0
"""After so many seconds the work is reported, even without a forecast."""
_LONGEST_PAUSE = 1800.0
"""The seconds between two messages grow up to this."""
_TIMED_FITS = 3
_TICK = 0.5
"""The seconds between two looks at the clock."""

_Batch = TypeVar("_Batch", bound=Sized)


@dataclass
class _Stage:
    """Its pace is taken from the first step on, since that one may have loaded or compiled something."""

    name: str
    total: int
    marks: list[tuple[float, int]]
    """The time and the steps done: at the start, after the first step, and now."""
    frames: bool = False
    even: bool = True
    """Whether its steps take about the same time. If not, it is never forecast."""

    @property
    def left(self) -> int:
        return self.total - self.marks[-1][1]

    def seconds_each(self) -> float | None:
        (then, before), (now, done) = self.marks[-2:] if len(self.marks) > 1 else self.marks * 2
        return (now - then) / (done - before) if done > before and self._is_settled() else None

    def _is_settled(self) -> bool:
        """Workers start slowly and finish their first steps together. So the rest must have taken as long as that."""
        (start, at_start), (first, at_first) = self.marks[:2]
        return self.frames or at_first - at_start > 1 or self.marks[-1][0] - first >= first - start


@dataclass
class _Task:
    """A study, or one that is a step of another."""

    began: float
    doing: str = "Starting"
    stages: dict[str, _Stage] = field(default_factory=dict)
    """The latest comes last."""
    frames_ahead: int = 0
    """Of the stages that have not begun."""
    frame_seconds: float = 0.0


class Forecaster:
    """Works out how long the rest will take, and when that is worth saying."""

    def __init__(self, now: float) -> None:
        self.tasks = [_Task(now)]
        self.fits_ahead = 0
        self._said: tuple[float, float] | None = None
        """When, and how many seconds were then left."""

    def report(
        self, now: float, name: str, done: int, total: int | None, frames: bool = False, even: bool = True
    ) -> None:
        """Note a step of the innermost task."""
        task = self.tasks[-1]
        task.doing = name
        if total is None:
            return
        stage = task.stages.get(name)
        if stage is None or done < stage.marks[-1][1]:
            stage = _Stage(name, total, [(now, done)], frames, even)
            task.frames_ahead = max(task.frames_ahead - total * frames, 0)
        elif done > stage.marks[-1][1]:
            stage.total = total
            stage.marks = [*stage.marks[:2], (now, done)]
        task.frame_seconds = (stage.seconds_each() if frames else None) or task.frame_seconds
        task.stages = {**{key: other for key, other in task.stages.items() if key != name}, name: stage}

    def seconds_left(self, now: float) -> float | None:
        """For the steps that are known of. None if none of those has been timed."""
        left = None
        inner_total = None
        for task in reversed(self.tasks[:]):
            stage = next(reversed(task.stages.values()), None)
            if stage and not stage.even:
                left = None
                inner_total = None
                continue
            each = stage and (stage.seconds_each() or inner_total)
            if stage and each:
                left = each * stage.left + task.frames_ahead * task.frame_seconds
            elif task.frames_ahead and task.frame_seconds:
                left = task.frames_ahead * task.frame_seconds
            inner_total = left and left + now - task.began
        return left

    def message(self, now: float) -> str | None:
        """What to say now, if anything: early for long work, then at growing intervals or when it gets much longer."""
        task = self.tasks[0]
        left = self.seconds_left(now)
        elapsed = now - task.began
        stage = task.stages.get(task.doing)
        if self._said is None:
            due = elapsed >= _SILENCE or (elapsed >= _FIRST_FORECAST and left and elapsed + left > _LONG)
        else:
            pause = now - self._said[0]
            longer = left and left > max(3 * self._said[1], _LONG)
            due = pause >= (_FIRST_FORECAST if longer else min(max(elapsed / 2, _LONG), _LONGEST_PAUSE))
        if not due or (left and elapsed + left <= _LONG):
            return None
        self._said = now, left or 0.0
        doing = task.doing + (f", {stage.total - stage.left:,} of {stage.total:,} done" if stage else "")
        if not left:
            return f"Still working after {duration(elapsed)} ({doing}). The length of this step is not known ahead."
        return f"This will take about {duration(left)} more, after {duration(elapsed)} so far ({doing})."


def duration(seconds: float) -> str:
    """As in "3 hours"."""
    units = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((name for name, length in units.items() if seconds >= 1.5 * length), "seconds")
    return f"{max(seconds / units[unit], 2):,.0f} {unit}"


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_forecaster: ContextVar[Forecaster | None] = ContextVar("forecaster", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener` within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def watched() -> Iterator[None]:
    """Log how long the block will take, if that is over a minute. A thread does so, even during one long step."""
    if _forecaster.get():
        yield
        return
    forecaster = Forecaster(time.monotonic())
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_TICK):
            if message := forecaster.message(time.monotonic()):
                LOG.warning(message)

    token = _forecaster.set(forecaster)
    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        _forecaster.reset(token)
        finished.set()
        thread.join()


@contextmanager
def one_step() -> Iterator[None]:
    """A block whose own stages are only a step of the current one. The listener does not hear of them."""
    tasks = forecaster.tasks if (forecaster := _forecaster.get()) else []
    tasks.append(_Task(time.monotonic()))
    try:
        with listening(None):
            yield
    finally:
        tasks.pop()


def expect_frames(frames: int) -> None:
    """Say how many frames the coming stages will draw in all."""
    if forecaster := _forecaster.get():
        forecaster.tasks[-1].frames_ahead = frames


def report_progress(
    stage: str, done: int = 0, total: int | None = None, *, frames: bool = False, even: bool = True
) -> None:
    """Tell the forecaster and the listener, if there are any. Only `even` steps give a forecast."""
    if forecaster := _forecaster.get():
        forecaster.report(time.monotonic(), stage, done, total, frames, even)
    if listener := _listener.get():
        listener(stage, done, total)


def tracked(stage: str, batches: Iterable[_Batch], total: int) -> Iterator[_Batch]:
    """The batches, with their frames counted as progress."""
    done = 0
    report_progress(stage, done, total, frames=True)
    for batch in batches:
        yield batch
        done += len(batch)
        report_progress(stage, done, total, frames=True)


class FitPace:
    """Times the first fits of a detector, and says early if all of them will take long."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seconds: list[float] = []

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Around one fit. The fastest counts, since the first may load or compile something."""
        began = time.monotonic()
        yield
        forecaster = _forecaster.get()
        if forecaster and len(self._seconds) < _TIMED_FITS:
            self._seconds.append(time.monotonic() - began)
            total = min(self._seconds) * forecaster.fits_ahead
            if len(self._seconds) == _TIMED_FITS and total > _LONG:
                LOG.warning(
                    f"Training {printable(self._name)} about {forecaster.fits_ahead:,} times will take about "
                    f"{duration(total)} on one core."
                )


def expect_fits(fits: int) -> None:
    """Say about how many models each trained detector will need."""
    if forecaster := _forecaster.get():
        forecaster.fits_ahead = fits


def ahead(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """The batches. A thread makes each while the one before it is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(lambda: next(batches, None))
        while (batch := coming.result()) is not None:
            coming = thread.submit(lambda: next(batches, None))
            yield batch
