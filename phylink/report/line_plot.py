"""Lines and measured points over one variable."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phylink.report import axes, style
from phylink.theory.rates import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALPHA_LABEL = "False alarm rate α"
BETA_LABEL = "Missed detection rate β"
_MOST_MARKERS = 25
_MOST_TICKS = 10
_WIDE_RANGE = 16


class Line(NamedTuple):
    """One series."""

    label: str
    x: Sequence[Any]
    y: Sequence[float]
    look: int | None = None
    """Series with one number share their colour and marker. None is for theory."""
    dash: str | None = None
    """In place of the look's. "none" leaves the points unjoined."""
    marker: str | None = None
    """In place of the look's. "" is for no marker."""
    intervals: Sequence[Interval] | None = None
    """Of measured values. Where no event was seen, a logarithmic axis shows an arrow from the upper end."""
    x_intervals: Sequence[Interval] | None = None
    shaded_to: Sequence[float] | None = None
    """The other edge of a shaded band that starts at `y`."""
    kind: str = ""
    """If given, series of one kind share this entry in the legend, and have none of their own.

    A series with no points adds that entry alone.
    """


def line_through(label: str, points: Iterable[Sequence[Any]], look: int | None = None, dash: str | None = None) -> Line:
    """From points that each have x and y; and, if they are measured, the interval of y and perhaps that of x."""
    columns = zip(("x", "y", "intervals", "x_intervals"), zip(*points, strict=True), strict=False)
    return Line(label, (), (), look, dash)._replace(**dict[str, Any](columns))


class Rule(NamedTuple):
    """A line right across the plot."""

    label: str
    axis: str
    """"x" or "y": the one that `value` is on."""
    value: float
    dash: str


@dataclass(frozen=True)
class LinePlot:
    """Several series. `settings` go to Matplotlib's `ax.set`. Both scales may also be "probit", for a DET plot."""

    series: Sequence[Line]
    xlabel: str
    ylabel: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    rules: Sequence[Rule] = ()

    def rows(self) -> list[dict[str, Any]]:
        """One for each point."""
        rows = []
        for line in filter(lambda line: line.dash != "none" or line.marker != "", self.series):
            for index, (x, y) in enumerate(zip(line.x, line.y, strict=True)):
                rows.append({"series": line.label, self.xlabel: x, self.ylabel: y})
                for name, intervals in (("", line.intervals), ("x_", line.x_intervals)):
                    if intervals:
                        rows[-1] |= dict(zip((name + "low", name + "high"), intervals[index], strict=True))
        names = {"x": self.xlabel, "y": self.ylabel}
        return rows + [{"series": rule.label, names[rule.axis]: rule.value} for rule in self.rules]

    def draw(self, ax: "Axes") -> None:
        """Draw it, with a legend of what can be seen."""
        from matplotlib.lines import Line2D

        entries: dict[str, Any] = {}
        kinds: dict[str, Any] = {}
        for line in filter(self._is_visible, self.series):
            handle = self._draw_line(ax, line)
            if line.kind:
                kinds[line.kind] = Line2D([], [], color=style.look(None).colour)
                kinds[line.kind].set(linestyle=line.dash, marker=line.marker or "", **style.sizes())
            elif line.label:
                entries[line.label] = handle
        for rule in self.rules:
            draw = ax.axvline if rule.axis == "x" else ax.axhline
            entries[rule.label] = draw(rule.value, color="0.45", linestyle=rule.dash, **style.sizes())
        ax.set(**{key: value for key, value in self.settings.items() if value != "probit"})
        if "probit" in self.settings.values():
            axes.probit_scales(ax)
        if ticks := self.settings.get("xticks"):
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.set_xticks([], minor=True)
        elif self._is_log("y") and self.ylabel.startswith((ALPHA_LABEL, BETA_LABEL)):
            ax.set_ylim(top=min(ax.get_ylim()[1], 1.5))
        if self._is_log("x") and not ticks:
            axes.log_ticks(ax)
        style.label_axes(ax, self.xlabel, self.ylabel)
        style.legend(ax, entries | kinds)

    def _is_log(self, axis: str) -> bool:
        return self.settings.get(f"{axis}scale") == "log"

    def _is_visible(self, line: Line) -> bool:
        lowest = self.settings.get("ylim", (0 if self._is_log("y") else -math.inf,))[0]
        return (
            not line.x
            or bool(line.intervals)
            or any(lowest < y < math.inf for y in line.y[: -1 if len(line.y) > 30 else None])
        )

    def _draw_line(self, ax: "Axes", line: Line) -> Any:
        look = style.look(line.look)
        sizes = style.sizes()
        dash = line.dash or look.dash
        marker = look.marker if line.marker is None else line.marker
        x = [style.literal(value) if isinstance(value, str) else value for value in line.x]
        y = np.array(line.y, float)
        if line.shaded_to is not None:
            shade = ax.fill_between(x, y, line.shaded_to, color=look.colour, alpha=0.13, linewidth=0)
            if dash == "none" and not marker:
                return shade
        if self._is_log("y"):
            y[y <= 0] = np.nan
        if self.settings.get("yscale") == "probit":
            y = np.where(y > 0, y.clip(max=axes.PROBIT_TOP), np.nan)  # a detector that always misses stays in sight
        if line.x_intervals:
            x = [value or high for value, (_, high) in zip(x, line.x_intervals, strict=True)]
        options: dict[str, Any] = {"color": look.colour, **sizes}
        (handle,) = ax.plot(
            x,
            y,
            linestyle=dash,
            marker=marker,
            markevery=0.12 if np.isfinite(y).sum() > 1 and len(x) > _MOST_MARKERS and dash != "none" else None,
            markerfacecolor="none" if line.look else look.colour,
            label=style.literal(line.label),
            **options,
        )
        if line.intervals:
            low, high = np.array(line.intervals, float).T
            unseen = np.isnan(y)
            options["linewidth"] = 0.7 * sizes["linewidth"]
            y[unseen] = high[unseen]
            down = np.where(unseen, 0.4 * y, y - low).clip(0)
            sideways = None if line.x_intervals is None else np.abs(np.array(line.x_intervals).T - x)
            bars = [down, (high - y).clip(0)]
            ax.errorbar(x, y, bars, sideways, fmt="none", uplims=unseen, capsize=0.35 * sizes["markersize"], **options)
        return handle


def rate_scale(values: Sequence[float]) -> str:
    """The scale on which these rates are best shown."""
    positive = [value for value in values if value > 0]
    return "log" if positive and max(positive) > 30 * min(positive) else "linear"


def key_axis(values: Sequence[Any]) -> dict[str, Any]:
    """The settings of an x axis over these values. Those that grow by factors get a logarithmic one."""
    if not all(type(value) in (int, float) for value in values):
        return {}
    rising = sorted(values)
    settings: dict[str, Any] = {}
    if len(rising) > 2 and 0 < _WIDE_RANGE * rising[0] <= rising[-1] and np.median(rising) < rising[-1] / 3:
        settings["xscale"] = "log"
    if all(type(value) is int for value in values) and len(values) <= _MOST_TICKS:
        settings["xticks"] = rising
    return settings
