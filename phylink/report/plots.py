"""The plots. Each draws plain data on a Matplotlib axes."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phylink.report.figures import COLOURS, MARKERS, literal
from phylink.theory.rates import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALPHA_LABEL, BETA_LABEL = "False alarm rate α", "Missed detection rate β"


class Mark(NamedTuple):
    """A measured rate. One with no events is drawn as an arrow from its interval's upper end."""

    value: float
    interval: Interval

    @property
    def position(self) -> float:
        """Where it is drawn."""
        return self.value or self.interval[1]

    @property
    def errors(self) -> list[list[float]]:
        """Lengths of the bar, as Matplotlib wants them."""
        if not self.value:
            return [[0.4 * self.position], [0.0]]
        return [[max(self.value - self.interval[0], 0.0)], [max(self.interval[1] - self.value, 0.0)]]


def _style(ax: "Axes", xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25, linewidth=0.6)


def _legend_below(ax: "Axes", columns: int = 2) -> None:
    from matplotlib.transforms import ScaledTranslation

    if not ax.get_legend_handles_labels()[0]:
        return
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def roc(
    ax: "Axes",
    alpha: Sequence[float],
    exact: Sequence[float],
    bound: Sequence[float],
    is_limit: bool,
    points: Mapping[str, Sequence[tuple[Mark, Mark]]],
    coherent: Sequence[float] | None = None,
) -> None:
    """The two curves against the paper's attack, the region below them, and measured (α, β) points."""
    betas = [beta.position for series in points.values() for _, beta in series]
    relevant = [value for a, value in zip(alpha, exact, strict=True) if a <= 0.3 and value > 0]
    bottom = max(min([*betas, *relevant, 1.0]) / 5, 1e-300)
    logarithmic = bottom < 2e-3
    region = "Unreachable against the optimal attack" if is_limit else "Unreachable if the model were exact"
    if any(value > 0 for a, value in zip(alpha, exact, strict=True) if a < 1):
        ax.fill_between(alpha, 0, exact, color="0.88", linewidth=0, label=region)
        kind = "limit" if is_limit else "prediction"
        ax.plot(alpha, exact, color="black", linewidth=1.4, label=f"Exact curve ({kind})")
    if coherent:
        ax.plot(alpha, coherent, "-.", color="black", linewidth=1, label="Exact curve without impairments")
    if any(value > bottom * logarithmic for value in bound):
        ax.plot(alpha, bound, "--", color="0.35", linewidth=1.4, label="Paper's KL bound")
    for (label, series), colour, marker in zip(points.items(), cycle(COLOURS), cycle(MARKERS), strict=False):
        for index, (a, b) in enumerate(series):
            ax.errorbar(
                a.position,
                b.position,
                b.errors if b.value or logarithmic else None,
                a.errors,
                fmt=marker if b.value or logarithmic else "v",
                color=colour,
                markersize=5,
                markerfacecolor="white",
                capsize=2,
                uplims=not b.value and logarithmic,
                xuplims=not a.value,
                label=None if index else literal(label),
            )
    ax.set(xscale="log", yscale="log" if logarithmic else "linear")
    ax.set(xlim=(min(alpha), 1), ylim=(bottom, 1.5) if logarithmic else (0, 1.02))
    _style(ax, ALPHA_LABEL, BETA_LABEL)
    _legend_below(ax)


def band(ax: "Axes", alpha: Sequence[float], limit: Sequence[float], guarantee: Sequence[float], word: str) -> None:
    """On a `roc`: the band in which the best detector's worst case lies."""
    if min(guarantee) < 1:
        ax.fill_between(alpha, limit, guarantee, color=COLOURS[0], alpha=0.25, linewidth=0)
        ax.plot(
            alpha, guarantee, "v-", color=COLOURS[0], linewidth=1, markersize=4, label=f"{word}: no attack does better"
        )
    ax.plot(alpha, limit, "^:", color=COLOURS[0], linewidth=1, markersize=4, label="Limit for the strongest attack")
    _legend_below(ax)


def attacks(
    ax: "Axes",
    detectors: Mapping[str, Mapping[str, Mark]],
    limit: float | None,
    limit_label: str,
    guarantees: Mapping[str, float | None],
    guarantee_label: str,
) -> None:
    """β of each attack (rows) against each detector (colours), and each one's band from the limit to its guarantee."""
    names = list(dict.fromkeys(name for outcomes in detectors.values() for name in outcomes))
    edge = min(limit or 1.0, *(max(m.position for m in outcomes.values()) for outcomes in detectors.values())) / 1e4
    logarithmic = edge < 2e-6
    shifts = (np.arange(len(detectors)) - (len(detectors) - 1) / 2) * min(0.2, 0.8 / len(detectors))
    for (label, outcomes), shift, colour, marker in zip(
        detectors.items(), shifts, cycle(COLOURS), cycle(MARKERS), strict=False
    ):
        for index, (name, given) in enumerate(outcomes.items()):
            mark = given if given.position > edge else Mark(0.0, (0.0, edge))  # a feeble attack must not set the scale
            ax.errorbar(
                mark.position,
                names.index(name) + shift,
                xerr=mark.errors,
                fmt=marker,
                color=colour,
                markersize=5,
                capsize=2,
                xuplims=logarithmic and not mark.value,
                label=None if index else literal(label),
            )
        if guarantee := guarantees.get(label):
            ax.axvspan(limit or edge, guarantee, color=colour, alpha=0.12, linewidth=0)
            ax.axvline(guarantee, color=colour, linestyle="--", linewidth=1.2)
    if any(guarantees.values()):
        ax.plot([], [], "--", color="0.3", linewidth=1.2, label=f"{guarantee_label}, in the detector's colour")
    if limit:
        ax.axvline(limit, color="black", linewidth=1.2, label=limit_label)
    for row in range(1, len(names)):
        ax.axhline(row - 0.5, color="0.9", linewidth=0.6, zorder=0)
    if logarithmic:
        ax.set(xscale="log")
        ax.set_xlim(right=min(ax.get_xlim()[1], 2.0))
    else:
        ax.set(xlim=(-0.02, 1.02))
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{BETA_LABEL}, with 95% intervals")
    ax.grid(axis="x", alpha=0.25, linewidth=0.6)
    _legend_below(ax)


class Line(NamedTuple):
    """One series. `style` is a Matplotlib format; lines with one `colour` index share a colour."""

    label: str
    x: Sequence[Any]
    y: Sequence[float]
    style: str = "-"
    colour: int | None = None
    intervals: Sequence[Interval] | None = None
    upper: Sequence[float] | None = None
    """The other edge of a band that starts at `y`."""


def lines(ax: "Axes", series: Sequence[Line], xlabel: str, ylabel: str, **settings: Any) -> None:
    """Several series over one variable. `settings` go to `ax.set`."""
    for index, line in enumerate(series):
        colour = COLOURS[(index if line.colour is None else line.colour) % len(COLOURS)]
        x, label = ([literal(v) if isinstance(v, str | bool | tuple) else v for v in line.x], literal(line.label))
        if line.upper is not None:
            ax.fill_between(x, line.y, line.upper, color=colour, alpha=0.25, linewidth=0)
            ax.plot(x, line.upper, "v--" if len(x) <= 25 else "--", color=colour, linewidth=1, markersize=3)
        if line.intervals is None:
            ax.plot(x, line.y, line.style, color=colour, markersize=4, label=label)
            continue
        marks = [Mark(*pair) for pair in zip(line.y, line.intervals, strict=True)]
        ax.errorbar(
            x,
            [mark.position for mark in marks],
            np.hstack([mark.errors for mark in marks]),
            fmt=line.style,
            uplims=[not mark.value for mark in marks],
            color=colour,
            markersize=4,
            capsize=2,
            label=label,
        )
    if any(line.upper for line in series):
        for style, meaning in (("--", "Guarantee"), ("-", "Limit"), (":", "Exact curve, paper's attack")):
            ax.plot([], [], style, color="0.3", linewidth=1, label=meaning)
    ax.set(**settings)
    if "xticks" in settings:
        ax.set_xticks(settings["xticks"], [str(tick) for tick in settings["xticks"]])
        ax.set_xticks([], minor=True)
    _style(ax, literal(xlabel), ylabel)
    if any(line.label for line in series):
        _legend_below(ax)


def spans_decades(values: Sequence[float]) -> bool:
    """Whether rates are better shown on a logarithmic axis."""
    positive = [value for value in values if value > 0]
    return bool(positive) and max(positive) > 30 * min(positive)


def heat_map(ax: "Axes", axes: Mapping[str, Sequence[Any]], values: Sequence[Sequence[float]], label: str) -> None:
    """Values on the grid of two keys: the first across, the second up. NaN is left blank."""
    grid = np.ma.masked_invalid(np.array(values, float).T)
    image = ax.imshow(
        grid, origin="lower", aspect="auto", norm="log" if spans_decades(list(grid.compressed())) else None
    )
    for axis, (key, ticks) in zip((ax.xaxis, ax.yaxis), axes.items(), strict=True):
        shown = range(0, len(ticks), 1 + len(ticks) // 11)
        axis.set_ticks(shown, [literal(f"{ticks[i]:.4g}" if isinstance(ticks[i], float) else ticks[i]) for i in shown])
        axis.set_label_text(literal(key))
    ax.figure.colorbar(image, ax=ax, label=literal(label))


def confusion(ax: "Axes", places: Sequence[str], shares: Sequence[Sequence[float]]) -> None:
    """How often a packet from each place (across) is accepted for each enrolled place (down). NaN is left blank."""
    image = ax.imshow(np.ma.masked_invalid(np.array(shares, float)), cmap="Blues", vmin=0, vmax=1, aspect="auto")
    shown = range(0, len(places), 1 + len(places) // 17)
    for axis, label in ((ax.xaxis, "Place that transmits"), (ax.yaxis, "Place that Bob enrolled")):
        axis.set_ticks(shown, [literal(places[index]) for index in shown])
        axis.set_label_text(label)
    ax.tick_params(axis="x", labelrotation=90 * (max(map(len, places)) > 3))
    ax.figure.colorbar(image, ax=ax, label="Share of packets accepted")
