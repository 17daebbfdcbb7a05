"""Figures as files. Nothing here touches pyplot's state unless the user asks for a plot."""

import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phylink.errors import PhylinkError, warn
from phylink.files import PathLike, check_writable_file, write_file
from phylink.report.csv_files import csv_of_rows
from phylink.report.page import Chart
from phylink.report.style import setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

IMAGE_SUFFIXES = (".pdf", ".svg", ".png")
_FOR_A_REPORT = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.6,
    "savefig.dpi": 200,
    "svg.hashsalt": "phylink",
}
_FOR_A_COLUMN = {**_FOR_A_REPORT, "figure.figsize": (3.5, 2.6), "font.size": 8, "savefig.dpi": 600, "pdf.fonttype": 42}
"""Publishers refuse the Type 3 fonts that Matplotlib embeds by default."""
_MISSING_GLYPH = r"Glyph (\d+) .* missing from"
_NO_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def draw(chart: Chart, ax: "Axes | None") -> "Axes":
    """Draw a chart on `ax`, or on a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=setting("figure.figsize", chart.size), layout="constrained")[1]
    chart.plot.draw(ax)
    return ax


def render(chart: Chart, file_type: str = "png", *, column: bool = False) -> bytes:
    """A chart as the bytes of a file: at its own size for a report, or at that of a journal's column."""
    import matplotlib
    from matplotlib.figure import Figure

    ours: Any = {key: setting(key, value) for key, value in (_FOR_A_COLUMN if column else _FOR_A_REPORT).items()}
    with matplotlib.rc_context(ours), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        figure = Figure(figsize=None if column else chart.size, layout="constrained")
        file = io.BytesIO()
        chart.plot.draw(figure.subplots())
        figure.savefig(file, format=file_type, metadata=_NO_DATE.get(file_type))
    missing: dict[str, None] = {}
    for each in caught:
        if match := re.match(_MISSING_GLYPH, str(each.message)):
            missing[chr(int(match[1]))] = None
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if missing:
        warn(
            f"The font has no {' '.join(sorted(missing))}, so a figure shows a box for each. Choose a font that has "
            "them, with font.family in Matplotlib's settings."
        )
    return file.getvalue()


def check_figure_name(path: PathLike) -> None:
    """Refuse now a name that `save` would refuse later."""
    if Path(path).suffix.lower() not in (*IMAGE_SUFFIXES, ".csv"):
        raise PhylinkError(
            f"cannot write the figure {path}: its name must end in .pdf, .svg or .png, or .csv for its data"
        )
    check_writable_file(path)


def save(chart: Chart, path: PathLike) -> None:
    """Write a chart at the size of a journal's column, or its data as CSV."""
    check_figure_name(path)
    suffix = Path(path).suffix.lower()
    content = csv_of_rows(chart.plot.rows()) if suffix == ".csv" else render(chart, suffix[1:], column=True)
    write_file(path, content)
