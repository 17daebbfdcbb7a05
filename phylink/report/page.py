"""What a result has to say, apart from how it is shown, and its form in a terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

from phylink.report.numbers import NO_VALUE
from phylink.spelling import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SHORT_ROWS = 12


@dataclass(frozen=True)
class Table:
    """Cells are plain text."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: bool = False
    """Whether cells are sentences, which wrap."""

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, str]], note: str = "", if_varied: str = "") -> "Table":
        """From rows that name their cells. A column with no value is left out, and so is `if_varied` with only one."""
        columns = {name: {row[name] for row in rows} for name in next(iter(rows), ())}
        shown = [
            name for name, cells in columns.items() if cells - {NO_VALUE} and (name != if_varied or len(cells) > 1)
        ]
        return cls(title, shown, [[row[name] for name in shown] for row in rows], note)

    def cut(self, rows: int) -> "Table":
        """With at most so many rows."""
        if len(self.rows) <= rows:
            return self
        return replace(self, rows=self.rows[:rows], title=f"{self.title} (the first {rows} rows)")

    def __str__(self) -> str:
        if self.prose:
            items = ("\n".join(map("{}: {}".format, self.columns, row)) for row in self.rows)
            return "\n\n".join([self.title, *items])
        head, *rows = ([printable(cell).replace("\n", " ") for cell in row] for row in (self.columns, *self.rows))
        widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
        lines = [head, ["-" * width for width in widths], *rows]
        body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([self.title, *body, *textwrap.wrap(self.note, 100)])


class Plot(Protocol):
    """Plain data that can be drawn."""

    def draw(self, ax: "Axes") -> None:
        """Draw it on Matplotlib axes of any size."""

    def rows(self) -> list[dict[str, Any]]:
        """The same data as a table."""


@dataclass(frozen=True)
class Chart:
    """A figure, saved as `name`.png."""

    name: str
    caption: str
    plot: Plot
    size: tuple[float, float] = (6.4, 4.4)


@dataclass(frozen=True)
class Page:
    """A result as a reader meets it. `details` are titled blocks of text, shown in HTML only."""

    title: str
    facts: Sequence[str] = ()
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    verdict: str = ""
    details: Sequence[tuple[str, str]] = ()
    answer: Sequence[str] = ()
    """Paragraphs that come before all else. A note or a warning that is among them is not shown again."""

    def others(self, remarks: Sequence[str]) -> list[str]:
        """Those of the notes or warnings that the answer does not hold."""
        return [text for text in remarks if text not in self.answer]

    def short(self) -> "Page":
        """The answer, the start of the first table, and the warnings."""
        tables = [table.cut(_SHORT_ROWS) for table in self.tables[:1]]
        more = "The set-up, the other tables and the notes are in details(), --details and the report."
        return Page("", (), tables, warnings=self.warnings, verdict=more, answer=self.answer)

    def __str__(self) -> str:
        remarks = [f"Note: {note}" for note in self.others(self.notes)]
        remarks += [f"Warning: {text}" for text in self.others(self.warnings)]
        head = ["\n".join(self.answer), "\n".join([self.title, *self.facts])]
        blocks = [*head, *map(str, self.tables), "\n".join(remarks), self.verdict]
        return printable("\n\n".join(block for block in blocks if block))
