"""β of each attack against each detector."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phylink.report import style
from phylink.theory.rates import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Dot(NamedTuple):
    """A measured β. If no forgery passed, only the interval's upper end counts."""

    beta: float
    interval: Interval

    @property
    def at_most(self) -> float:
        """β, or that upper end."""
        return self.beta or self.interval[1]


@dataclass(frozen=True)
class DotPlot:
    """A row for each attack, and a colour for each detector. Small axes show only the strongest attacks."""

    dots: Mapping[str, Mapping[str, Dot]]
    """By detector, and then by attack."""
    limit: float | None
    limit_label: str
    guarantees: Mapping[str, float | None]
    guarantee_label: str
    xlabel: str

    def rows(self) -> list[dict[str, Any]]:
        """One for each dot."""
        return [
            {"detector": name, "attack": attack, "beta": dot.beta, "low": dot.interval[0], "high": dot.interval[1]}
            | {"limit": self.limit, "guarantee": self.guarantees.get(name)}
            for name, dots in self.dots.items()
            for attack, dot in dots.items()
        ]

    def draw(self, ax: "Axes") -> None:
        """Draw a row of dots for each attack."""
        from matplotlib.lines import Line2D

        sizes = style.sizes()
        ink = style.look(None).colour
        font = style.font_size("ytick.labelsize")
        strongest = (max(dot.at_most for dot in dots.values()) for dots in self.dots.values())
        edge = min(self.limit or 1.0, *strongest) / 1e4  # a feeble attack must not set the scale
        logarithmic = edge < 2e-6
        entries = {}
        for index, name in enumerate(self.dots):
            look = style.look(index)
            entries[name] = Line2D([], [], color=look.colour, marker=look.marker, linestyle="none")
            entries[name].set(**sizes)
            if guarantee := self.guarantees.get(name):
                ax.axvspan(self.limit or edge, guarantee, color=look.colour, alpha=0.08, linewidth=0)
                ax.axvline(guarantee, color=look.colour, linestyle="--", marker=look.marker, clip_on=True, **sizes)
        if any(self.guarantees.values()):
            entries[self.guarantee_label] = Line2D([], [], color=ink, linestyle="--", linewidth=sizes["linewidth"])
        if self.limit:
            entries[self.limit_label] = ax.axvline(self.limit, color=ink, **sizes)
        style.label_axes(ax, self.xlabel)
        width, height = style.room(ax)
        height -= style.legend(ax, entries, margin=9 * font) + 5 * font
        attacks = self._strongest(max(int(height / (font * max(1.25, 0.4 * len(self.dots)))), 2))
        shifts = (np.arange(len(self.dots)) - (len(self.dots) - 1) / 2) * min(0.25, 0.8 / len(self.dots))
        for index, (dots, shift) in enumerate(zip(self.dots.values(), shifts, strict=True)):
            look = style.look(index)
            for row, attack in enumerate(attacks):
                if attack not in dots:
                    continue
                beta, (low, high) = dots[attack]
                if arrow := logarithmic and beta <= edge:
                    beta = max(dots[attack].at_most, edge)
                    low = 0.6 * beta
                    high = beta
                bar = [[max(beta - low, 0.0)], [max(high - beta, 0.0)]]
                options: dict[str, Any] = {"color": look.colour, "capsize": 0.35 * sizes["markersize"], **sizes}
                ax.errorbar(beta, row + shift, xerr=bar, marker=look.marker, xuplims=arrow, **options)
        for row in range(1, len(attacks)):
            ax.axhline(row - 0.5, color=ink, alpha=0.1, linewidth=0.6, zorder=0)
        if logarithmic:
            ax.set(xscale="log")
            # An interval that counts groups can reach down by many decades, and must not set the scale either.
            lowest = min(self.limit or 1.0, *(dot.at_most for dots in self.dots.values() for dot in dots.values()))
            left, right = ax.get_xlim()
            ax.set_xlim(max(left, max(lowest, edge) / 30), min(right, 2.0))
        else:
            ax.set(xlim=(-0.02, 1.02))
        ax.set_yticks(range(len(attacks)), [style.fitted(name, 0.3 * width, font, lines=1) for name in attacks])
        ax.set(ylim=(len(attacks) - 0.5, -0.5), ylabel="Attack")
        ax.grid(visible=False, axis="y")

    def _strongest(self, most: int) -> list[str]:
        """At most so many attacks, in their own order. Each detector's worst comes before any second worst."""
        ranked = [sorted(dots, key=lambda name: -dots[name].beta) for dots in self.dots.values()]
        kept = list(dict.fromkeys(name for names in zip_longest(*ranked) for name in names if name))[:most]
        return [name for name in dict.fromkeys(chain(*self.dots.values())) if name in kept]
