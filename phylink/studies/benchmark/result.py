"""The result of the benchmark."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, ClassVar, Literal

from phylink.grouping import grouped
from phylink.report import latex
from phylink.report.line_plot import BETA_LABEL, LinePlot, line_through
from phylink.report.numbers import NO_VALUE, estimate, how_often, percent, printed
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record
from phylink.studies.answers import whose
from phylink.studies.benchmark.tasks import ALPHA
from phylink.studies.stored import StoredResult
from phylink.theory.rates import Interval


class Cell(Record):
    """One detector on one task. If the task refused it, `refusal` says why, and there are no rates."""

    task: str
    detector: str
    version: str
    """Of phylink. A task never changes, but its attacks may grow stronger."""
    refusal: str = ""
    alpha: float | None = None
    alpha_interval: Interval | None = None
    impostor: float | None = None
    """β of a radio that just transmits from another place."""
    impostor_interval: Interval | None = None
    attack: str = ""
    beta: float | None = None
    """Of that attack, which is the worst that was found."""
    beta_interval: Interval | None = None
    limit: float | None = None
    limit_is_proved: bool = False
    own_threshold: bool = False
    """Whether the detector returns decisions. Its α is then not the task's, so it gets no place."""


class Benchmark(StoredResult):
    """What `benchmark` returns: one detector on each task, beside the stored baselines.

    Examples:
        >>> list(phylink.Benchmark(cells=(), baselines=()).to_pandas())
        []
    """

    _file: ClassVar[str] = "benchmark.json"

    kind: Literal["benchmark"] = "benchmark"
    cells: tuple[Cell, ...]
    baselines: tuple[Cell, ...]

    def _rows(self) -> list[dict[str, Any]]:
        return [cell.model_dump() | {"baseline": cell in self.baselines} for cell in (*self.cells, *self.baselines)]

    def _rivals(self, cell: Cell) -> list[Cell]:
        return [each for each in self.baselines if each.task == cell.task and not each.refusal]

    def _place(self, cell: Cell) -> str:
        """Only a baseline whose interval lies wholly below counts as better, and one wholly above as worse."""
        if cell.own_threshold or not cell.beta_interval:
            return NO_VALUE
        low, high = cell.beta_interval
        intervals = [each.beta_interval for each in self._rivals(cell) if each.beta_interval]
        first = 1 + sum(other[1] < low for other in intervals)
        last = 1 + sum(other[0] <= high for other in intervals)
        return f"{first if first == last else f'{first}–{last}'} of {len(intervals) + 1}"

    def _answer(self) -> str:
        measured = sorted((cell for cell in self.cells if cell.beta is not None), key=lambda cell: cell.beta or 0.0)
        if not measured:
            return "No task could be measured."
        ends = [f"{how_often(c.beta or 0.0, c.beta_interval)} on {c.task}" for c in (measured[-1], measured[0])]
        threshold = f"with the threshold set for {percent(ALPHA)} false alarms"
        if measured[0].own_threshold:
            threshold = "at its own threshold; for a place among the baselines, return scores and not decisions"
        passes = ends[0] if len(measured) == 1 else f"{ends[0]}, its worst task, and {ends[1]}, its best"
        return f"Eve passes {whose(measured[0].detector)} {passes}, {threshold}. A stronger attack may exist."

    def _table(self) -> Table:
        rows = [
            {
                "task": cell.task,
                "measured α": estimate(cell.alpha, cell.alpha_interval),
                "impostor's β": estimate(cell.impostor, cell.impostor_interval),
                "worst β": "refused" if cell.refusal else estimate(cell.beta, cell.beta_interval),
                "attack": cell.attack or NO_VALUE,
                "limit": _limit(cell),
                "place": self._place(cell),
            }
            for cell in self.cells
        ]
        note = (
            f"phylink {self.versions['phylink']}, target α = {ALPHA:g}. Brackets are 95% intervals. The place is among "
            "the baselines by the worst β, and is a range where intervals overlap. A limit in parentheses is predicted."
        )
        return Table.of(f"Benchmark of {', '.join(dict.fromkeys(cell.detector for cell in self.cells))}", rows, note)

    def _body(self) -> Page:
        caption = "β of the worst attack on each task, with its 95% interval, beside the baselines."
        tables = [self._table(), table_of(self.baselines)]
        return Page("Benchmark", [], tables, [Chart("benchmark", caption, self._plot())])

    def _plot(self) -> LinePlot:
        own = [cell for cell in self.cells if cell.beta_interval]
        others = grouped((each for cell in own for each in self._rivals(cell)), attrgetter("detector"))
        lines = [
            line_through(name, map(attrgetter("task", "beta"), cells), look, "none")
            for look, (name, cells) in enumerate(others.items(), 1)
        ]
        points = map(attrgetter("task", "beta", "beta_interval"), own)
        lines.append(line_through(own[0].detector if own else "", points, dash="none")._replace(marker="o"))
        return LinePlot(lines, "Task", f"{BETA_LABEL} at α = {ALPHA:g}", {"ylim": (-0.02, 1.02)})

    def _other_files(self) -> dict[str, str]:
        return {"benchmark.tex": latex.table(self._table(), "benchmark")}


def _limit(cell: Cell) -> str:
    if not cell.limit:
        return NO_VALUE
    return printed(cell.limit) if cell.limit_is_proved else f"({printed(cell.limit)})"


def table_of(cells: Sequence[Cell]) -> Table:
    """With a row for each detector, and a column for each task."""

    def short(beta: float | None, interval: Interval | None) -> str:
        if not beta:
            return f"<{math.ceil(100 * interval[1]) / 100:g}" if interval else NO_VALUE
        return f"{beta:.2f}" if beta >= 0.01 else f"{beta:.1g}"

    blank = dict.fromkeys((cell.task for cell in cells), NO_VALUE)
    rows = {cell.detector: {"detector": cell.detector, **blank} for cell in cells}
    for cell in cells:
        if not cell.refusal:
            impostor = short(cell.impostor, cell.impostor_interval)
            rows[cell.detector][cell.task] = f"{impostor} / {short(cell.beta, cell.beta_interval)}"
    return Table.of("Baselines: β of the impostor / of the worst attack", list(rows.values()))
