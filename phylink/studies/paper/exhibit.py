"""One table or figure of the paper, with its data and the claims that it tests."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from phylink.report.csv_files import csv_text
from phylink.report.line_plot import Line, LinePlot
from phylink.report.page import Chart, Table


class Claim(NamedTuple):
    """What the paper says, what we measure, and whether that reproduces it."""

    printed: str
    measured: str
    reproduced: Literal["yes", "partly", "no"]


class Exhibit(NamedTuple):
    """`name` is the stem of its files."""

    name: str
    shown: Table | Chart
    csv: str
    claims: Sequence[Claim]


def figure(
    name: str, caption: str, series: Sequence[Line], xlabel: str, ylabel: str, claims: Sequence[Claim], **settings: Any
) -> Exhibit:
    """A line plot, with one CSV row per plotted point."""
    plot = LinePlot(series, xlabel, ylabel, settings)
    rows = [(line.label.replace("ρ", "rho"), x, y) for line in series for x, y in zip(line.x, line.y, strict=True)]
    return Exhibit(
        name, Chart(name, caption, plot, (6.4, 4.2 + 0.09 * len(series))), csv_text(["series", "x", "y"], rows), claims
    )


def table(
    name: str, title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]], note: str, claims: Sequence[Claim]
) -> Exhibit:
    """A table, shown to six digits and stored to twelve."""
    cells = [["–" if v is None else f"{v:.6g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
    shown = Table(title, [column.replace("_", " ") for column in columns], cells, note)
    return Exhibit(name, shown, csv_text(columns, rows), claims)
