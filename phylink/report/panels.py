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
        return [first | second | first for first, second in zip(upper, self.lower.rows(), strict=True)]

    def draw(self, ax: "Axes") -> None:
        """Axes that are no part of a grid get only the upper one."""
        if place := ax.get_subplotspec():
            grid = place.subgridspec(2, 1)
            ax.set_subplotspec(grid[0])
            ax.tick_params(labelbottom=False)
            self.lower.draw(ax.figure.add_subplot(grid[1], sharex=ax))
        self.upper.draw(ax)
