"""The result of `bound`."""

from functools import partial
from typing import Any, ClassVar, Literal

from phylink.report import plots
from phylink.report.numbers import rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import Theory
from phylink.studies.curves import Curves
from phylink.studies.divergence import DivergenceFields
from phylink.studies.stored import StoredResult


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

    def _rows(self) -> list[dict[str, Any]]:
        columns = self.limits.model_dump()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _page(self) -> Page:
        basis = f" from {self.effective_frames:,.0f} independent frames" if self.effective_frames else ""
        is_limit, curves = self.theory == "limit", self.curves or self.limits
        what = "Lower limits on β for any detector" if is_limit else "Predicted β of the best detector"
        table = Table(
            f"{what}, against the paper's optimal attack",
            ["α", "exact curve", "paper's bound", "reverse bound"],
            [
                [f"{r['alpha']:g}", rate(r["exact"]), rate(r["kl_bound"]), rate(r["reverse_kl_bound"])]
                for r in self._rows()
            ],
            "An Eve who knows the detector can do better than this attack: see audit.",
        )
        draw = partial(
            plots.roc, alpha=curves.alpha, exact=curves.exact, bound=curves.kl_bound, is_limit=is_limit, points={}
        )
        return Page(
            f"Error region of {self.source}",
            [f"n = {self.n}, m = {self.m}.", *self._divergence_facts(basis)],
            [table],
            [Chart("roc", f"{what}, against the paper's optimal attack.", draw)],
            self.notes,
            self.warnings,
            details=self._details(self.scenario),
        )
