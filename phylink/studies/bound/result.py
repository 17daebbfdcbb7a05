"""The result of `bound`."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from phylink.report import plots
from phylink.report.numbers import estimate, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import Theory
from phylink.studies.band import Band
from phylink.studies.curves import Curves
from phylink.studies.divergence import DivergenceFields
from phylink.studies.stored import StoredResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bound(DivergenceFields, StoredResult):
    """What `bound` returns."""

    _file: ClassVar[str] = "bound.json"

    kind: Literal["bound"] = "bound"
    source: str
    scenario: Scenario | None
    n: int
    m: int
    theory: Theory
    """Whether the curves are a limit for this source, or only a prediction."""
    effective_frames: float | None
    limits: Curves
    """The three limits at the α that were asked for."""
    curves: Curves | None
    """The same on a grid, for plotting. The points of a sweep leave it out."""
    band: Band | None = None
    """The limit and the guarantee at the α that were asked for. If it is None, a note says why."""
    band_curve: Band | None = None
    """The same at more α, for plotting."""

    def _rows(self) -> list[dict[str, Any]]:
        columns = self.limits.model_dump(exclude_none=True)
        if self.band:
            columns |= {"limit": self.band.limit, "guarantee": self.band.guarantee}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @property
    def _guarantee_word(self) -> str:
        return "Predicted guarantee" if self.band and self.band.status == "predicted" else "Guarantee"

    def _draw(self, ax: "Axes") -> None:
        curves, band = self.curves or self.limits, self.band_curve or self.band
        plots.roc(
            ax,
            curves.alpha,
            curves.exact,
            curves.kl_bound,
            is_limit=self.theory == "limit",
            points={},
            coherent=curves.coherent,
        )
        if band:
            plots.band(ax, band.alpha, band.limit, band.guarantee, self._guarantee_word)

    def _band_tables(self) -> list[Table]:
        if not (band := self.band):
            return []
        rows = [
            [f"{alpha:g}", rate(limit), upper_rate(guarantee) if guarantee < 1 else "none"]
            for alpha, limit, guarantee in zip(band.alpha, band.limit, band.guarantee, strict=True)
        ]
        note = "No detector gets β below the limit."
        if band.status != "none":
            note += " Against the chernoff detector, no attack gets β above the guarantee."
        if self.scenario:
            note += " Here Eve also knows her own channel to Bob, which the paper's attack does not use."
        columns = ["α", "limit" if self.theory == "limit" else "predicted limit", self._guarantee_word.lower()]
        return [Table("β of the best detector against the worst attack", columns, rows, note)]

    def _page(self) -> Page:
        basis = f" from {self.effective_frames:,.0f} independent frames" if self.effective_frames else ""
        what = "Lower limits on β for any detector" if self.theory == "limit" else "Predicted β of the best detector"
        impaired = self.limits.coherent is not None
        table = Table(
            f"{what}, against the paper's optimal attack",
            ["α", "exact curve", *["without impairments"] * impaired, "paper's bound", "reverse bound"],
            [
                [
                    f"{r['alpha']:g}",
                    estimate(r["exact"], r["exact_interval"]) if impaired else rate(r["exact"]),
                    *[rate(r.get("coherent"))] * impaired,
                    rate(r["kl_bound"]),
                    rate(r["reverse_kl_bound"]),
                ]
                for r in self._rows()
            ],
            "An Eve who knows the detector can do better than this attack, so these numbers do not show a link safe.",
        )
        shaded = " The best detector's β against the worst attack lies in the coloured band." * bool(
            self.band and self.band.status != "none"
        )
        return Page(
            f"Error region of {self.source}",
            [f"n = {self.n}, m = {self.m}.", *self._divergence_facts(basis)],
            [*self._band_tables(), table, *self._sampling_tables(impaired)],
            [Chart("roc", f"{what}, against the paper's optimal attack.{shaded}", self._draw, (6.4, 4.8))],
            self.notes,
            self.warnings,
            details=self._details(self.scenario),
        )
