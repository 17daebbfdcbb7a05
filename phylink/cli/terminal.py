"""Progress on standard error, results on standard output."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

from phylink.errors import PhylinkError
from phylink.files import check_writable_file
from phylink.progress import listening
from phylink.report.figures import check_figure_name
from phylink.report.records import check_result_path
from phylink.studies.stored import StoredResult

_Result = TypeVar("_Result", bound=StoredResult)


@contextmanager
def progress() -> Iterator[None]:
    """A live bar in a terminal. In a log, one line for each counted stage."""
    console = Console(stderr=True)
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        current, task, logged = "", bar.add_task("Starting", total=None), set[str]()

        def advance(stage: str, done: int, total: int | None) -> None:
            nonlocal current, task
            if stage != current:
                bar.remove_task(task)
                current, task = stage, bar.add_task(stage, total=total)
                if total and total > done and not console.is_terminal and stage not in logged:
                    logged.add(stage)
                    print(f"{stage}: {total - done:,} to do", file=sys.stderr, flush=True)
            bar.update(task, completed=done)

        with listening(advance):
            yield


def deliver(
    compute: Callable[[], _Result], out: Path | None, figures: Sequence[Path] | None, as_json: bool = False
) -> _Result:
    """Check the paths, compute, print and save."""
    check_paths(out, figures)
    with progress():
        result = compute()
    show(_as_json(result) if as_json else result)
    if out is not None:
        result.save(out)
        saved(out)
    for path in figures or []:
        result.save(path, figure="main")
        saved(path)
    return result


def show(result: object) -> None:
    """Print a result. If the reader has left, as `head` does, the command goes on and saves its files."""
    try:
        print(result, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _as_json(result: StoredResult) -> str:
    """In ASCII, which any code page carries."""
    return json.dumps(json.loads(result.model_dump_json(exclude={"curves"})), indent=1)


def check_paths(out: Path | None, figures: Sequence[Path] | None) -> None:
    """Fail now, and not after a long run."""
    if out is not None:
        check_result_path(out)
    for figure in figures or []:
        check_figure_name(figure)


def check_file(path: Path | None, suffix: str) -> None:
    """The same for a file of one kind."""
    if path is None:
        return
    if path.suffix.lower() != suffix:
        raise PhylinkError(f"cannot write {path}: its name must end in {suffix}")
    check_writable_file(path)


def saved(path: Path) -> None:
    """Say where the output is."""
    with suppress(BrokenPipeError):
        print(f"Saved in {path}", file=sys.stderr, flush=True)
