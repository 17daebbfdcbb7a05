"""Values on a grid of two variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phylink.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Side(NamedTuple):
    """What the cells along one side stand for."""

    label: str
    ticks: Sequence[Any]


@dataclass(frozen=True)
class HeatMap:
    """`values[row][column]`, with NaN left blank. `settings` go to Matplotlib's `imshow`."""

    across: Side
    up: Side
    values: Sequence[Sequence[float]]
    label: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    def rows(self) -> list[dict[str, Any]]:
        """One for each cell."""
        return [
            {self.across.label: x, self.up.label: y, self.label: value}
            for y, row in zip(self.up.ticks, self.values, strict=True)
            for x, value in zip(self.across.ticks, row, strict=True)
        ]

    def draw(self, ax: "Axes") -> None:
        """Draw it, with a colour bar."""
        width, height = style.room(ax)
        font = style.font_size("xtick.labelsize")
        values = np.ma.masked_invalid(np.array(self.values, float))
        image = ax.imshow(values, **{"origin": "lower", "aspect": "auto", **self.settings})
        for axis, side in ((ax.xaxis, self.across), (ax.yaxis, self.up)):
            names = [f"{tick:.4g}" if isinstance(tick, float) else str(tick) for tick in side.ticks]
            longest = min(max(map(len, names)), 12)
            upright = axis is ax.xaxis and longest > 5
            each = font * (0.65 * longest + 0.6 if axis is ax.xaxis and not upright else 1.4)
            shown = range(0, len(names), 1 + int(len(names) * each / (0.55 * (width if axis is ax.xaxis else height))))
            room = max(6.5 * font, 0.45 * (height if axis is ax.xaxis else width) - 7 * font)
            labels = [style.fitted(names[index], room, font, lines=1) for index in shown]
            axis.set_ticks(shown, labels, rotation=90 * upright)
        style.label_axes(ax, self.across.label, self.up.label)
        ax.grid(visible=False)
        ax.figure.colorbar(
            image, ax=ax, label=style.fitted(self.label, 0.8 * height, style.font_size("axes.labelsize"))
        )
