"""The result of `bound`."""

import math
from typing import Any, ClassVar, Literal

from phylink.attacks.builtin import ATTACKS
from phylink.report.error_region import error_region_plot
from phylink.report.line_plot import Line, LinePlot, line_through
from phylink.report.numbers import at_false_alarms, at_least, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record, as_rows
from phylink.scenario.schema import Scenario
from phylink.studies.answers import guarantee_word, limit_label, limit_word, set_up, usual_alpha
from phylink.studies.band import Band
from phylink.studies.curves import Curves
from phylink.studies.divergence import DivergenceFields
from phylink.studies.source_fields import SourceFields
from phylink.studies.stored import StoredResult
from phylink.theory.rates import Interval


class MeasuredRate(Record):
    """The recommended detector against one simple attack, on rows that were held out."""

    alpha_target: float
    alpha: float
    attack: str
    beta: float
    beta_interval: Interval


class Bound(SourceFields, DivergenceFields, StoredResult):
    """What `bound` returns: D* in nats, and curves of β against α.

    `band` has the limit and the guarantee. `limits` has the curves for the paper's attack alone. Each curve has one
    probability for each α.

    Examples:
        >>> result = phylink.bound(phylink.identity_model(4, rho=0.3), alphas=[0.1, 0.01])
        >>> [round(beta, 2) for beta in result.limits.exact]
        [0.32, 0.66]
    """

    _file: ClassVar[str] = "bound.json"

    kind: Literal["bound"] = "bound"
    source: str
    scenario: Scenario | None
    effective_frames: float | None
    limits: Curves
    """The three limits at the α that were asked for."""
    curves: Curves | None
    """The same on a grid, for plotting. The points of a sweep leave it out."""
    band: Band | None = None
    """The limit and the guarantee at the α that were asked for. If it is None, a note says why."""
    band_curve: Band | None = None
    """The same at more α, for plotting."""
    measured: tuple[MeasuredRate, ...] = ()
    """For frames that break the model or are too few: the worst simple attack at each α that they can measure."""
    divergence_shuffled: float | None = None
    """For such frames, D* with each y moved to another row. Its true value is 0, so it shows the bias."""
    divergence_shrunk: float | None = None
    """For such frames, D* of the shrunk covariance, from which their curves come."""

    def _rows(self) -> list[dict[str, Any]]:
        columns = self.limits.model_dump(exclude_none=True)
        if self.band:
            columns |= {"limit": self.band.limit, "guarantee": self.band.guarantee}
        return as_rows(columns)

    def _plot(self) -> LinePlot:
        curves = self.curves or self.limits
        others = []
        if band := self.band_curve or self.band:
            others.append(Line(f"{limit_label(self.standing)}, strongest attack", band.alpha, band.limit, 0, "-"))
            if min(band.guarantee) < 1:
                word = guarantee_word(band.status).capitalize()
                shaded = None if self.standing == "other Eve" else band.limit
                others.append(Line(word, band.alpha, band.guarantee, 0, "--", "v", shaded_to=shaded))
        for look, attack in enumerate(dict.fromkeys(m.attack for m in self.measured), 1):
            points = ((m.alpha_target, m.beta, m.beta_interval) for m in self.measured if m.attack == attack)
            others.append(line_through(f"Measured: {attack}", points, look, "none"))
        return error_region_plot(curves.alpha, curves.exact, curves.kl_bound, curves.coherent, self.standing, others)

    def _measured_table(self) -> Table:
        rows = [
            [
                f"{m.alpha_target:g}",
                rate(m.alpha),
                m.attack,
                estimate(m.beta, m.beta_interval),
                ATTACKS[m.attack].knows(),
            ]
            for m in self.measured
        ]
        note = "Brackets are 95% intervals. Only simple attacks were tried here; an audit also searches for others."
        columns = ["target α", "measured α", "worst attack", "its β", "Eve must know"]
        return Table("The recommended detector, on rows that were held out", columns, rows, note)

    def _answer(self) -> str:
        if not self.limits.alpha:
            return "No false alarm rate was asked for, so there is only D*."
        index = self.limits.alpha.index(usual_alpha(self.limits.alpha))
        alpha = self.limits.alpha[index]
        exact = self.limits.exact[index]
        if self.measured or math.isnan(exact):
            return self._measured_answer(alpha)
        limit, guarantee = (self.band.limit[index], self.band.guarantee[index]) if self.band else (exact, 1.0)
        claim = f"Eve passes any detector {at_least(limit)}, at {percent(alpha)} false alarms."
        if math.isinf(self.divergence):
            claim = (
                "D* is infinite, so the model sets no limit on a detector. That does not mean that the link is safe."
            )
        elif self.standing == "other Eve":
            claim = f"An unlimited Eve passes the best detector {how_often(limit)}, at {percent(alpha)} false alarms."
            claim += " This one has a weaker radio."
        elif self.theory != "limit":
            claim = (
                f"The model predicts that Eve passes the best detector {how_often(limit)}, at {percent(alpha)} false "
            )
            claim += "alarms. On this link that is a prediction, not a limit."
        if guarantee < 1 and self.band:
            proof = "is guaranteed" if self.band.status == "proved" else "is predicted"
            most = percent(guarantee, up=True)
            claim += f" The {self.band.detector} detector {proof} to hold her to {most}, whatever she does."
        elif math.isfinite(self.divergence):
            claim += " She may do better than that, since no guarantee is proved here."
        return claim

    def _measured_answer(self, alpha: float) -> str:
        if not self.measured:
            return "No β can be given: the frames are not Gaussian or are too few, and none could be measured on them."
        nearest = min(self.measured, key=lambda m: abs(math.log(m.alpha_target / alpha))).alpha_target
        worst, *others = (m for m in self.measured if m.alpha_target == nearest)
        passes = how_often(worst.beta, worst.beta_interval)
        text = (
            f"Measured on these frames, Eve passes the recommended detector {passes}, "
            f"{at_false_alarms(nearest, worst.alpha)}. That is the {worst.attack} attack, for which she must know "
            f"{ATTACKS[worst.attack].knows()}."
        )
        for other in others:
            text += f" Without a recording of Alice's place, she passes {how_often(other.beta, other.beta_interval)}."
        if all(map(math.isnan, self.limits.exact)):
            text += " The Gaussian model's β is left out, since these frames do not confirm it."
        return text

    def _control_facts(self) -> list[str]:
        if self.divergence_shrunk is None:
            return []
        shuffled = self.divergence_shuffled
        control = f"If each y is paired with an unrelated x, D* should be 0. It is {nats(shuffled)}, which is bias. "
        if math.isinf(self.divergence):
            control = "That comes from too few or degenerate frames, and says nothing of the channel. "
        return [f"{control}With only the correlations that held-out rows confirm, D* = {self.divergence_shrunk:.3g}."]

    def _band_tables(self) -> list[Table]:
        if not (band := self.band):
            return []
        rows = [
            [f"{alpha:g}", rate(limit), upper_rate(guarantee) if guarantee < 1 else "none"]
            for alpha, limit, guarantee in zip(band.alpha, band.limit, band.guarantee, strict=True)
        ]
        note = "No limit holds for this Eve." if self.standing == "other Eve" else "No detector gets β below the limit."
        if band.status != "none":
            note += f" Against the built-in {band.detector} detector, no attack gets β above the guarantee."
        if self.scenario:
            note += " Here Eve also knows her own channel to Bob, which the paper's attack does not use."
        columns = ["α", limit_word(self.standing), guarantee_word(band.status)]
        return [Table("β of the best detector against the worst attack", columns, rows, note)]

    def _body(self) -> Page:
        basis = f" from {self.effective_frames:,.0f} independent frames" if self.effective_frames else ""
        what = "Lower limits on β for any detector" if self.theory == "limit" else "Predicted β of the best detector"
        impaired = self.limits.coherent is not None
        rows = [
            {
                "α": f"{row['alpha']:g}",
                "exact curve": estimate(row["exact"], row["exact_interval"]) if impaired else rate(row["exact"]),
                "without impairments": rate(row.get("coherent")),
                "paper's bound": rate(row["kl_bound"]),
                "reverse bound": rate(row["reverse_kl_bound"]),
            }
            for row in self._rows()
            if not math.isnan(row["exact"])
        ]
        table = Table.of(
            f"{what}, against the paper's optimal attack",
            rows,
            "The exact curve is β of the best detector against this attack. The two bounds lie below it, and need only "
            "a divergence. An Eve who knows the detector can do better, so these numbers do not show a link safe.",
        )
        caption = [f"{what}, against the paper's optimal attack."] if rows else []
        if rows and self.band and self.band.status != "none" and self.standing != "other Eve":
            caption.append("The best detector's β against the worst attack lies in the coloured band.")
        if self.measured:
            caption.append("Points are measured on held-out rows, with 95% intervals.")
        return Page(
            f"Error region of {self.source}",
            [
                *set_up(self.n, self.m, self.scenario),
                *self._divergence_facts(basis),
                *self._control_facts(),
            ],
            [
                self._measured_table(),
                *self._band_tables(),
                table,
                self._sampling_table(impaired),
            ],
            [Chart("roc", " ".join(caption), self._plot(), (6.4, 4.8))],
        )
