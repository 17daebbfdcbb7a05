"""What all results share: they print, plot, save and load."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, ValidationError, model_validator

from phylink.errors import PhylinkError, ResultWarning, unknown, warn
from phylink.files import (
    FORMAT_VERSION,
    PathLike,
    write_file,
    write_files,
    written_somewhere,
)
from phylink.findings import codes
from phylink.findings.earlier import uncoded
from phylink.findings.finding import Finding, as_texts
from phylink.report import figures, html, latex
from phylink.report.csv_files import csv_of_rows
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record, file_suffix, flattened, installed_versions, newest, read_versioned

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class StoredResult(Record):
    """The base of all results."""

    _file: ClassVar[str]

    format_version: int = FORMAT_VERSION
    kind: str
    versions: dict[str, str] = Field(default_factory=lambda: dict(installed_versions()))
    """Of Python and the packages that made the numbers."""
    notes: tuple[str, ...] = ()
    """What the numbers mean in this case."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt them."""
    caveats: tuple[str, ...] = ()
    """Those of the notes and warnings that change what the answer means."""
    findings: tuple[Finding, ...] = ()
    """The notes and the warnings, each with its code and its weight."""

    @model_validator(mode="before")
    @classmethod
    def _with_texts_and_findings(cls, fields: Any) -> Any:
        """A study gives the findings alone, and a file of a release before 0.4 the texts alone."""
        if not isinstance(fields, dict) or {"notes", "findings"} <= set(fields):
            return fields
        if "findings" in fields:
            findings = tuple(dict.fromkeys(fields["findings"]))
            return {**fields, **as_texts(findings), "findings": findings}
        return {**fields, "findings": tuple(uncoded(fields))}

    def _answer(self) -> str:
        raise NotImplementedError

    def _body(self) -> Page:
        """The page without the answer, the findings and the details. A table with no rows will be left out."""
        raise NotImplementedError

    def _rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _printed_table(self) -> Table:
        """The table for a paper."""
        tables = self._page().tables
        if not tables:
            raise PhylinkError(f"this {self.kind} has no table")
        return tables[0]

    def _other_files(self) -> Mapping[str, bytes | str]:
        return {}

    def _page(self) -> Page:
        """A reason why there can be no true answer is given before the answer, and the other caveats after it."""
        first = [finding.text for finding in self.findings if finding.code in codes.BEFORE_THE_ANSWER]
        answer = list(dict.fromkeys([*first, self._answer(), *self.caveats]))
        details = [("Versions", "\n".join(f"{package} {version}" for package, version in self.versions.items()))]
        if scenario := getattr(self, "scenario", None):
            details.insert(0, ("Scenario", scenario.to_toml()))
        body = self._body()
        tables = [table for table in body.tables if table.rows]
        return replace(body, tables=tables, answer=answer, notes=self.notes, warnings=self.warnings, details=details)

    def _chart(self, figure: str | None, alpha: float | None, quantity: str | None) -> Chart:
        """The figure of this name, or the main one. Results that offer more choices override this."""
        if alpha is not None or quantity is not None:
            raise PhylinkError(f"the figure of this {self.kind} has no {'quantity' if quantity else 'alpha'} to choose")
        return self._named_chart(self._page().charts, figure)

    def _named_chart(self, charts: Sequence[Chart], name: str | None) -> Chart:
        if not charts:
            raise PhylinkError(f"this {self.kind} has nothing to plot")
        by_name = {"main": charts[0], **{chart.name: chart for chart in charts}}
        if name is not None and name not in by_name:
            raise PhylinkError(unknown("figure", name, by_name))
        return by_name[name or "main"]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        figure: str | None = None,
        alpha: float | None = None,
        quantity: str | None = None,
    ) -> "Axes":
        """Draw a figure, and return its axes. It follows your Matplotlib settings.

        Args:
            ax: Where to draw. By default on a new figure.
            figure: Which one, by the name of its PNG file in a saved folder. By default `"main"`.
            alpha: For a sweep, or an audit at several α: the false alarm rate to show.
            quantity: For a sweep: the column of its table to show, such as `"divergence"`. By default β.
        """
        return figures.draw(self._chart(figure, alpha, quantity), ax)

    def plot_data(
        self, *, figure: str | None = None, alpha: float | None = None, quantity: str | None = None
    ) -> "pd.DataFrame":
        """The data that `plot` draws with the same arguments, with a row for each point."""
        import pandas as pd

        return pd.DataFrame(self._chart(figure, alpha, quantity).plot.rows())

    def to_pandas(self) -> "pd.DataFrame":
        """The main table. An interval becomes two columns, `*_low` and `*_high`."""
        import pandas as pd

        return pd.DataFrame([flattened(row) for row in self._rows()])

    def save(
        self, path: PathLike, *, figure: str | None = None, alpha: float | None = None, quantity: str | None = None
    ) -> None:
        """Write the JSON file, the figures and report.html into a folder, or one file alone.

        A name that ends in `.json` gets the result, `.csv` the main table, and `.tex` a table to print. One that ends
        in `.pdf`, `.svg` or `.png` gets a figure at the size of a journal's column. The other arguments choose the
        figure, as in `plot`; with any of them, `.csv` gets that figure's data.
        No file is lost: a different one of the same name is kept as NAME.old1.SUFFIX, and a warning says so.
        """
        suffix = file_suffix(path)
        if suffix in figures.IMAGE_SUFFIXES or (figure, alpha, quantity) != (None, None, None):
            figures.save(self._chart(figure, alpha, quantity), path)
        elif suffix == ".json":
            write_file(path, as_json(self))
        elif suffix == ".tex":
            write_file(path, latex.table(self._printed_table(), Path(path).stem))
        elif suffix == ".csv":
            write_file(path, csv_of_rows([flattened(row) for row in self._rows()]))
        else:
            save_folder(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote, from the JSON file or its folder."""
        kinds = {kind.model_fields["kind"].default: kind for kind in cls.__subclasses__() or [cls]}
        file = Path(path)
        if file.is_dir():
            file = newest(file, [kind._file for kind in kinds.values()])
        content = read_versioned(file)
        if not isinstance(content.get("kind"), str) or content["kind"] not in kinds:
            raise PhylinkError(f"{file} is not a stored {' or '.join(kinds)}")
        try:
            return kinds[content["kind"]].model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise PhylinkError(f"{file} is damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}") from None

    def details(self) -> str:
        """The full text, with every table and note. Printing the result gives only the answer and one table."""
        return str(self._page())

    def __str__(self) -> str:
        return str(self._page().short())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html.fragment(self._page().short())


def kept_elsewhere(result: StoredResult) -> str:
    """Write the numbers of a result that would be lost, and say where, to end a message."""
    path = written_somewhere(".json", result.save)
    return f"; the numbers are kept in {path}, which phylink.load opens" if path else ""


def load(path: PathLike) -> Any:
    """Open a stored `Result`, `Bound`, `Audit`, `Sweep`, `Design` or `Benchmark`, from its file or its folder.

    Args:
        path: What `save` or `--out` was given.

    Returns:
        The result, of the class that was saved. An audit keeps its numbers, but not its attacks.

    Examples:
        >>> phylink.bound(phylink.identity_model(4, rho=0.3)).save("bound.json")
        >>> type(phylink.load("bound.json")).__name__
        'Bound'
    """
    return StoredResult.load(path)


def as_json(result: StoredResult) -> str:
    """The content of a result's JSON file."""
    return result.model_dump_json(indent=1) + "\n"


def save_folder(result: StoredResult, folder: PathLike, *, replaces_earlier: bool = False) -> None:
    """Write all the files of a result. The figures of an earlier one of its kind make way too.

    With `replaces_earlier`, that result's files are not kept, unless someone has changed them.
    """

    def files(of: StoredResult) -> dict[str, bytes | str]:
        return {**html.files(of._page()), **of._other_files(), of._file: as_json(of)}

    earlier: Mapping[str, bytes | str | None] = {}
    with suppress(PhylinkError):
        if (old := type(result).load(stored := Path(folder, result._file))) != result:
            earlier = files(old) if replaces_earlier else {f"{chart.name}.png": None for chart in old._page().charts}
        if replaces_earlier:
            earlier = {
                **earlier,
                stored.name: stored.read_bytes(),
            }  # an older release spelled the same result otherwise
    write_files(folder, files(result), earlier)


def announce(result: StoredResult) -> None:
    """Raise a fresh result's warnings as Python warnings too, so that a script cannot miss them."""
    for message in result.warnings:
        warn(message, ResultWarning)
