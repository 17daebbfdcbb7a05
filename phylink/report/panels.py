"""Two plots over one x axis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from phylink.report.line_plot import LinePlot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panels:
    """They share the room of the axes that they are drawn on."""

    upper: LinePlot
    lower: LinePlot

    def rows(self) -> list[dict[str, Any]]:
        """One for each point, with the values of both."""
        upper = replace(self.upper, xlabel=self.lower.xlabel).rows()
        return [first | second for first, second in zip(upper, self.lower.rows(), strict=True)]

    def draw(self, ax: "Axes") -> None:
        """The axes given take the lower one. If they are no part of a grid, that is all."""
        if place := ax.get_subplotspec():
            grid = place.subgridspec(2, 1)
            ax.set_subplotspec(grid[1])
            above = ax.figure.add_subplot(grid[0], sharex=ax)
            above.tick_params(labelbottom=False)
            self.upper.draw(above)
        self.lower.draw(ax)
