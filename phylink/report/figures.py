"""Figures as files. Nothing here touches pyplot's state unless the user asks for a plot."""

import io
import warnings
from typing import TYPE_CHECKING

from phylink.report.page import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#555555", "#8C6D31")
"""They begin with Okabe and Ito's colours, which readers with colour blindness can tell apart."""
MARKERS = "osD^vP<>Xh"


def literal(text: object) -> str:
    """Users' text for a label: no mathematics is read into it, and a legend does not hide it."""
    escaped = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def draw(chart: Chart, ax: "Axes | None") -> "Axes":
    """Draw a chart on `ax`, or on a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=chart.size, layout="constrained")[1]
    chart.draw(ax)
    return ax


def render(chart: Chart, file_type: str = "png", dpi: int = 200) -> bytes:
    """A chart as the bytes of a PNG or PDF file."""
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=chart.size, layout="constrained"), io.BytesIO()
    chart.draw(figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        figure.savefig(file, format=file_type, dpi=dpi, metadata={"CreationDate": None} if file_type == "pdf" else None)
    return file.getvalue()
