"""The answer to a design question."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from phylink.report import plots
from phylink.report.numbers import estimate, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import GuaranteeStatus, Theory
from phylink.studies.audit import DetectorAudit
from phylink.studies.stored import Record, StoredResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Basis = Literal["guarantee", "search", "limit"]


class TriedValue(Record):
    """One value of the key."""

    value: int | float
    beta_exact: float
    """The exact curve of the paper's attack, made with Eve's own channel too. No detector beats it."""
    beta: float | None = None
    """The recommended detector against the strongest attack, where that was worked out."""
    guarantee: float | None = None
    """Its guarantee there."""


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
    basis: Basis = "search"
    """What the answer rests on: the guarantee, the attacks found, or the limit that rules every detector out."""
    guarantee: float = 1.0
    """The β that no attack exceeds at `value`; 1 if none is proved."""
    guaranteed_value: int | float | None = None
    """The answer by the guarantee, if any value has it."""
    guarantee_status: GuaranteeStatus = "none"

    def _rows(self) -> list[dict[str, Any]]:
        return [{self.key: trial.value, **trial.model_dump(exclude={"value"})} for trial in self.trials]

    def _draw(self, ax: "Axes") -> None:
        values, tested = [t.value for t in self.trials], [(t.value, t.beta) for t in self.trials if t.beta]
        series = [
            plots.Line(
                "Limit",
                values,
                [t.beta_exact for t in self.trials],
                "-" if len(values) > 20 else ".-",
            ),
            plots.Line("Recommended detector, strongest attack", [v for v, _ in tested], [b for _, b in tested], "o"),
        ]
        if proved := [t for t in self.trials if t.guarantee and t.guarantee < 1]:
            series.append(
                plots.Line("Its guarantee", [t.value for t in proved], [t.guarantee or 1 for t in proved], "v")
            )
        if self.guaranteed_value not in (None, self.value):
            ax.axvline(self.guaranteed_value or 0, color="0.5", linestyle="-.", label="Answer by the guarantee")
        ax.axhline(self.beta_target, color="black", linestyle=":", label="Target")
        ax.axvline(self.value, color="0.5", linestyle="--", label="Answer" if self.met else "Best reached")
        plots.lines(ax, series, self.key, f"{plots.BETA_LABEL} at α = {self.alpha_target:g}", yscale="log")

    def _page(self) -> Page:
        tables, word = [], "predicted guarantee" if self.guarantee_status == "predicted" else "guarantee"
        if check := self.confirmation:
            rows = [[o.attack, estimate(o.beta, o.beta_interval)] for o in check.attacks.values()]
            note = f"Measured α: {estimate(check.alpha, check.alpha_interval)}. Brackets are 95% intervals."
            tables.append(Table("The answer, simulated with Sionna", ["attack", "measured β"], rows, note))
        return Page(
            f"Design: {self.key} for α = {self.alpha_target:g} and β = {self.beta_target:g}",
            [
                f"At {self.key} = {self.value:.6g} the recommended detector has a predicted β of {rate(self.beta)} "
                f"against the {self.attack} attack, the strongest found.",
                *[f"Its {word} there is {upper_rate(self.guarantee)}."] * (self.guarantee < 1),
            ],
            tables,
            [Chart("design", f"β at the values of {self.key} that were tried.", self._draw)],
            self.notes,
            self.warnings,
            details=self._details(self.scenario),
            answer=self._with_caveats(self.answer),
        )
