"""Progress on standard error, results on standard output."""

import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

from phylink.errors import PhylinkError
from phylink.files import check_writable_file
from phylink.progress import listening
from phylink.spelling import printable

if TYPE_CHECKING:
    from phylink.studies.stored import StoredResult

_Result = TypeVar("_Result", bound="StoredResult")
Writers = dict[Path | None, Callable[[Path], object]]
"""Each file with the function that writes it. None stands for one that was not asked for."""


@contextmanager
def progress() -> Iterator[None]:
    """A live bar in a terminal. In a log, one line for each counted stage."""
    console = Console(stderr=True)
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        current = ""
        task = bar.add_task("Starting", total=None)
        logged = set[str]()

        def advance(stage: str, done: int, total: int | None) -> None:
            nonlocal current, task
            if stage != current:
                bar.remove_task(task)
                current = stage
                task = bar.add_task(printable(stage), total=total)
                if total and total > done and not console.is_terminal and stage not in logged:
                    logged.add(stage)
                    say(f"{stage}: {done:,} of {total:,} done")
            bar.update(task, completed=done)

        with listening(advance):
            yield


def deliver(
    compute: Callable[[], _Result],
    out: Path | None,
    figures: Sequence[Path] | None,
    as_json: bool = False,
    more: Sequence[tuple[Path | None, Callable[[_Result, Path], None]]] = (),
    details: bool = False,
) -> _Result:
    """Check the paths, compute, save and print. `more` has further files, each with the function that writes it."""
    from phylink.studies.stored import kept_elsewhere

    check_paths(out, figures, [path for path, _ in more])
    try:
        with progress():
            result = compute()
    except PhylinkError as error:
        if finished := getattr(error, "result", None):
            save_and_show(finished, {out: finished.save})
        raise
    files: Writers = {out: result.save}
    files |= dict.fromkeys(figures or [], partial(result.save, figure="main"))
    files |= {path: partial(write, result) for path, write in more}
    try:
        text = result.details() if details else result
        save_and_show(_as_json(result) if as_json else text, files)
    except _NotSavedError as error:
        raise PhylinkError(f"{error}{kept_elsewhere(result)}") from None
    except KeyboardInterrupt:
        say(f"Interrupted while saving{kept_elsewhere(result)}")
        raise
    return result


class _NotSavedError(PhylinkError):
    pass


def save_and_show(result: object, files: Writers) -> None:
    """Files come first, and nothing that fails stops the rest. The first failure is raised at the end."""
    written = []
    failures = list[PhylinkError]()
    for path in filter(None, files):
        try:
            files[path](path)
            written.append(path)
        except PhylinkError as error:
            failures.append(_NotSavedError(error))
    try:
        show(result)
    except PhylinkError as error:
        failures.append(error)
    for path in written:
        saved(path)
    if failures:
        raise failures[0]


def show(result: object) -> None:
    """Print a result. It is no error if the reader has left, as `head` does."""
    try:
        print(result, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise PhylinkError(f"cannot print the result: {error.strerror}") from None


def _as_json(result: "StoredResult") -> str:
    """In ASCII, which any code page carries."""
    return json.dumps(json.loads(result.model_dump_json(exclude={"curves"})), indent=1)


def check_paths(out: Path | None, figures: Sequence[Path] | None, others: Sequence[Path | None] = ()) -> None:
    """Fail now, and not after a long run."""
    from phylink.report.figures import check_figure_name
    from phylink.report.records import check_result_path

    for path, count in Counter(path.resolve() for path in (out, *(figures or []), *others) if path).items():
        if count > 1:
            raise PhylinkError(f"cannot write {path}: two outputs have that name")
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
    say(f"Saved in {path}")


def say(message: str) -> None:
    """A line on standard error, if that takes it."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
