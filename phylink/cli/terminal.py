"""Progress on standard error, results on standard output."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

from phylink.files import check_writable
from phylink.progress import listening
from phylink.report.figures import check_figure_name
from phylink.studies.stored import StoredResult

_Result = TypeVar("_Result", bound=StoredResult)


@contextmanager
def progress() -> Iterator[None]:
    """A live bar in a terminal. In a log, one line for each counted stage."""
    console = Console(stderr=True)
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        current, task = "", bar.add_task("Starting", total=None)

        def show(stage: str, done: int, total: int | None) -> None:
            nonlocal current, task
            if stage != current:
                bar.remove_task(task)
                current, task = stage, bar.add_task(stage, total=total)
                if total and not console.is_terminal:
                    print(f"{stage}: {total - done:,} to do", file=sys.stderr, flush=True)
            bar.update(task, completed=done)

        with listening(show):
            yield


def deliver(
    compute: Callable[[], _Result], out: Path | None, figures: Sequence[Path] | None, as_json: bool = False
) -> _Result:
    """Check the paths, compute, print and save."""
    check_paths(out, figures)
    with progress():
        result = compute()
    print(result.model_dump_json(indent=1, exclude={"curves"}) if as_json else result, flush=True)
    if out is not None:
        result.save(out)
        saved(out)
    for path in figures or []:
        result.save(path, figure="main")
        saved(path)
    return result


def check_paths(out: Path | None, figures: Sequence[Path] | None) -> None:
    """Fail now, and not after a long run."""
    if out is not None:
        check_writable(out.parent if out.suffix and out.is_file() else out)
    for figure in figures or []:
        check_figure_name(figure)


def saved(path: Path) -> None:
    """Say where the output is."""
    sys.stdout.flush()
    print(f"Saved in {path}", file=sys.stderr)
