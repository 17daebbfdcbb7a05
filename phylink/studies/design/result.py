"""The answer to a design question."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from phylink.report import plots
from phylink.report.numbers import estimate, rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import Theory
from phylink.studies.audit import DetectorAudit
from phylink.studies.stored import Record, StoredResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TriedValue(Record):
    """One value of the key."""

    value: int | float
    beta_exact: float
    """The exact curve against the paper's attack, which no detector beats."""
    beta: float | None = None
    """The recommended detector against the strongest attack, where that was worked out."""


class Design(StoredResult):
    """What `design` returns."""

    _file: ClassVar[str] = "design.json"

    kind: Literal["design"] = "design"
    key: str
    alpha_target: float
    beta_target: float
    met: bool
    """Whether a value meets the target, and no simulation refutes that."""
    value: int | float
    """The answer; if the target is not met, the value that comes nearest."""
    beta: float
    """Predicted for the recommended detector at that value, against `attack`."""
    attack: str
    """The strongest attack found there."""
    scenario: Scenario
    """The scenario with the key set to `value`."""
    theory: Theory
    answer: str
    trials: tuple[TriedValue, ...]
    confirmation: DetectorAudit | None
    """An audit of the answer on the Sionna link, if α and β are large enough to count."""

    def _rows(self) -> list[dict[str, Any]]:
        return [{self.key: trial.value, "beta_exact": trial.beta_exact, "beta": trial.beta} for trial in self.trials]

    def _draw(self, ax: "Axes") -> None:
        values, tested = [t.value for t in self.trials], [(t.value, t.beta) for t in self.trials if t.beta]
        series = [
            plots.Line(
                "Exact curve, paper's attack",
                values,
                [t.beta_exact for t in self.trials],
                "-" if len(values) > 20 else ".-",
            ),
            plots.Line("Recommended detector, strongest attack", [v for v, _ in tested], [b for _, b in tested], "o"),
        ]
        ax.axhline(self.beta_target, color="black", linestyle=":", label="Target")
        ax.axvline(self.value, color="0.5", linestyle="--", label="Answer" if self.met else "Best reached")
        plots.lines(ax, series, self.key, f"{plots.BETA_LABEL} at α = {self.alpha_target:g}", yscale="log")

    def _page(self) -> Page:
        tables = []
        if check := self.confirmation:
            rows = [[o.attack, estimate(o.beta, o.beta_interval)] for o in check.attacks.values()]
            note = f"Measured α: {estimate(check.alpha, check.alpha_interval)}. Brackets are 95% intervals."
            tables.append(Table("The answer, simulated with Sionna", ["attack", "measured β"], rows, note))
        return Page(
            f"Design: {self.key} for α = {self.alpha_target:g} and β = {self.beta_target:g}",
            [
                f"At {self.key} = {self.value:.6g} the recommended detector has a predicted β of {rate(self.beta)} "
                f"against the {self.attack} attack, the strongest found. That is searched, not proved."
            ],
            tables,
            [Chart("design", f"β at the values of {self.key} that were tried.", self._draw)],
            self.notes,
            self.warnings,
            self.answer,
            self._details(self.scenario),
        )
