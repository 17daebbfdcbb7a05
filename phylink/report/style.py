"""How plots look. Whatever the user has changed in Matplotlib's settings wins over our own choices."""

import re
import textwrap
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#555555", "#8C6D31")
"""They begin with Okabe and Ito's colours, which readers with colour blindness can tell apart."""
_MARKERS = "osD^P<>Xh*"
_AS_MATHEMATICS = {"α": r"\alpha", "β": r"\beta", "ρ": r"\rho", "η": r"\eta", "×": r"\times", "±": r"\pm"}
_IN_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LETTER_WIDTH = 0.54
_HANDLE_WIDTH = 3.4
_LINE_HEIGHT = 1.45
"""In units of the font size."""
_SMALLEST_FONT = 6.0


def setting(key: str, ours: Any = None) -> Any:
    """A Matplotlib setting. If the user has left it at its default, `ours` takes its place."""
    import matplotlib

    users: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    return ours if ours is not None and users[key] == defaults[key] else users[key]


def font_size(key: str = "font.size") -> float:
    """In points."""
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size=setting(key)).get_size_in_points())


class Look(NamedTuple):
    """What tells one series from the others."""

    colour: Any
    marker: str
    dash: Any


def look(index: int | None) -> Look:
    """That of the series with this number. None is for theory, which is drawn in the colour of the text."""
    if index is None:
        return Look(setting("text.color"), "", "-")
    from cycler import cycler

    styles = list(setting("axes.prop_cycle", cycler(color=_COLOURS)))
    style = styles[index % len(styles)]
    return Look(
        style.get("color", setting("text.color")),
        style.get("marker", _MARKERS[index % len(_MARKERS)]),
        style.get("linestyle", "-"),
    )


def sizes() -> dict[str, float]:
    """Widths of lines and sizes of markers, which by default follow the font."""
    width = setting("lines.linewidth", 0.135 * font_size())
    return {"linewidth": width, "markersize": setting("lines.markersize", 0.45 * font_size())}


def literal(text: object) -> str:
    """Text for a label. No mathematics is read into it, a legend does not hide it, and any font can show it."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    plain = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    if tex := setting("text.usetex"):
        plain = re.sub(r"[\\~^$%&#_{}]", lambda match: _IN_TEX.get(match[0], "\\" + match[0]), plain)
    else:
        plain = plain.replace("$", r"\$")
    if tex or not get_font(findfont(FontProperties())).get_char_index(ord("α")):
        plain = "".join(f"${_AS_MATHEMATICS[c]}$" if c in _AS_MATHEMATICS else c for c in plain)
    return " " + plain if plain.startswith("_") else plain


def room(ax: "Axes") -> tuple[float, float]:
    """The width and height in points that these axes have for themselves, their labels and their legend."""
    width, height = (72 * pixels / ax.figure.dpi for pixels in ax.figure.bbox.size)
    if cell := ax.get_subplotspec():
        rows, columns = cell.get_gridspec().get_geometry()
        return width * len(cell.colspan) / columns, height * len(cell.rowspan) / rows
    return width * ax.get_position().width, height * ax.get_position().height


def fitted(text: str, points: float, size: float, lines: int = 2) -> str:
    """Text as a `literal`, wrapped to this width. What does not fit into so many lines is cut from the middle."""
    letters = max(int(points / (_LETTER_WIDTH * size)), 8)
    joined = re.sub(r"(at )?\S+ = \S+", lambda match: match[0].replace(" ", "\N{NO-BREAK SPACE}"), text)
    wrapped = textwrap.wrap(joined, letters)
    if len(wrapped) > lines:  # names often differ only at their ends
        wrapped[lines - 1 :] = [f"{wrapped[lines - 1][: (letters - 3) // 2]}...{joined[(3 - letters) // 2 :]}"]
    return literal("\n".join(wrapped))


def label_axes(ax: "Axes", xlabel: str, ylabel: str = "") -> None:
    """Set both labels, wrapped where the axes are small."""
    width, height = room(ax)
    size = font_size("axes.labelsize")
    ax.set(xlabel=fitted(xlabel, 0.85 * width, size), ylabel=fitted(ylabel, 0.78 * height, size))


def legend(ax: "Axes", entries: dict[str, Any], margin: float = 45.0) -> float:
    """Add a legend of these labels and handles, and return how many points of height it takes from the axes.

    It stands below the axes if the figure has a layout engine that makes room for it, and inside them otherwise.
    `margin` is about how many points lie left of the axes.
    """
    from matplotlib.transforms import ScaledTranslation

    if not entries:
        return 0.0
    figure = ax.get_figure(root=True)
    assert figure is not None
    below = figure.get_layout_engine() is not None and setting("legend.loc") == "best"
    width, height = room(ax)
    usable = width - 12 if below else 0.72 * width
    size = 0.88 * font_size() if setting("legend.fontsize") == "medium" else font_size("legend.fontsize")
    # The font shrinks first. Labels are cut only if the legend would still crowd the axes out.
    fonts = [*np.arange(size, _SMALLEST_FONT, -0.5).tolist(), min(size, _SMALLEST_FONT)]
    tries = [(font, 2, 1.0, 0.16) for font in fonts] + [
        (fonts[-1], *cut, 0.24) for cut in ((2, 1.0), (1, 1.0), (1, 0.5))
    ]
    for size, lines, share, most in tries:
        labels = [fitted(label, share * usable - _HANDLE_WIDTH * size, size, lines) for label in entries]
        columns, across, down = _arranged(labels, usable / size if below else 0.0)
        if down * size <= (most if below else 0.5) * height:
            break
    options: dict[str, Any] = {
        "ncols": columns,
        "fontsize": size,
        "handlelength": setting("legend.handlelength", 1.8),
        "handletextpad": setting("legend.handletextpad", 0.5),
        "columnspacing": setting("legend.columnspacing", 1.0),
        "labelspacing": setting("legend.labelspacing", 0.3),
    }
    if below:
        ticks = setting("xtick.major.size") + setting("xtick.major.pad") + 1.15 * font_size("xtick.labelsize")
        label = setting("axes.labelpad") + 1.2 * font_size("axes.labelsize") * (1 + ax.get_xlabel().count("\n"))
        centred = across * size < width - margin - 12
        options |= {
            "loc": "upper center" if centred else "upper right",
            "bbox_to_anchor": (0.5 if centred else 1, 0),
            "bbox_transform": ax.transAxes + ScaledTranslation(0, -(ticks + label + 2) / 72, figure.dpi_scale_trans),
            "borderaxespad": 0,
            "frameon": False,
        }
    ax.legend(list(entries.values()), labels, **options)
    return down * size * below


def _arranged(labels: list[str], width: float) -> tuple[int, float, float]:
    """The most columns that fit, with the width and the height that they take. All are in units of the font size."""
    for columns in range(min(len(labels), 4), 0, -1):
        rows, longer = divmod(len(labels), columns)
        starts = [column * rows + min(column, longer) for column in range(columns + 1)]
        stacks = ["\n".join(labels[start:stop]).split("\n") for start, stop in pairwise(starts)]
        across = sum(_HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, lines)) for lines in stacks)
        if across <= width:
            break
    return columns, across, _LINE_HEIGHT * max(map(len, stacks))
