"""D* as a result stores and states it, and how far off a sample covariance leaves it and the curves."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress
from phylink.report.numbers import estimate, nats, rate
from phylink.report.page import Table
from phylink.report.records import MaybeNumber, Record
from phylink.sources.source import Source
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.rates import Interval

_TOLERATED = 1.1
"""A curve that is off by this factor gets a warning."""
_AIM = 1.04
"""The warning asks for the frames that bring the factor down to this."""
_SMALLEST = 1e-12
"""Below this β, no such factor changes a decision."""


class LimitEstimate(Record):
    """The exact curve of the paper's attack at one α, as frames give it and as it truly is."""

    alpha: float
    plain: float
    """From the sample covariance as it stands, like all curves of the result."""
    corrected: float | None
    """With the bias of a finite sample removed. None if the frames are too few to tell."""
    corrected_interval: Interval | None
    analytic: float | None
    """From the analytic covariance, where there is one."""

    @property
    def error(self) -> float:
        """`plain` over the best value known, or 1 if there is none."""
        truth = self.corrected if self.analytic is None else self.analytic
        return self.plain / truth if truth else 1.0

    def in_words(self) -> Finding:
        """For a result that does not store it."""
        return codes.METHOD(
            f"At α = {self.alpha:g} the sample covariance gives the paper's attack an exact curve of "
            f"{rate(self.plain)}; corrected for bias, that is {estimate(self.corrected, self.corrected_interval)}. "
            "Other limits and guarantees are about as far off."
        )


class DivergenceFields(Record):
    """The fields on D* that `Result` and `Bound` share."""

    divergence: MaybeNumber
    """D* of the covariance as it stands, in nats. NaN for real values, such as amplitudes."""
    gap: float
    """The solver's certificate: no attack has a divergence below `divergence - gap`."""
    divergence_corrected: float | None = None
    """For a covariance from frames, D* with the bias of a finite sample removed."""
    divergence_interval: Interval | None = None
    """For a covariance from frames, a 95% interval for the true D*."""
    limit_estimates: tuple[LimitEstimate, ...] = ()
    """For a covariance from frames, how far off the exact curve is at each α."""

    def _divergence_facts(self, basis: str) -> list[str]:
        """`basis` says what the covariance came from."""
        if math.isnan(self.divergence):
            return []
        facts = [f"D* = {nats(self.divergence)} nats{basis} (solver gap {self.gap:.0e})."]
        if self.divergence_corrected is not None and self.divergence_interval:
            low, high = self.divergence_interval
            facts.append(
                f"Corrected for bias, D* = {nats(self.divergence_corrected)}, "
                f"with the 95% interval [{low:.4g}, {high:.4g}]."
            )
        return facts

    def _sampling_table(self, impaired: bool) -> Table:
        rows = [
            {
                "α": f"{each.alpha:g}",
                "as the frames give it": rate(each.plain),
                "corrected for bias": estimate(each.corrected, each.corrected_interval),
                "analytic": rate(each.analytic),
            }
            for each in self.limit_estimates
        ]
        title = "How far off the exact curve of the paper's attack is"
        note = "A covariance from frames tends to make a link look safer than it is. Brackets are 95% intervals."
        return Table.of(f"{title}, without impairments" if impaired else title, rows, note)


def divergence_on(source: Source, alphas: Sequence[float], truth: GaussianModel | None = None) -> DivergenceFields:
    """D*, and how far off it and the exact curve are if the covariance was estimated. `truth` is the analytic one."""
    divergence, gap = source.theory.divergence
    fields: dict[str, Any] = {"divergence": divergence, "gap": gap}
    model = source.theory.plain_model
    if model is None or model.sample is None or model.solution.cause:
        return DivergenceFields(**fields)
    report_progress("Estimating the uncertainty of D*")
    found = model.sample.divergence(divergence, model.floor, alphas)
    if found is None and truth is None:
        return DivergenceFields(**fields)
    estimates = []
    for index, alpha in enumerate(alphas):
        corrected, interval = found.limits[index] if found else (None, None)
        estimates.append(
            LimitEstimate(
                alpha=alpha,
                plain=model.papers_curve(alpha),
                corrected=corrected,
                corrected_interval=interval,
                analytic=truth.papers_curve(alpha) if truth else None,
            )
        )
    if found:
        fields |= {"divergence_corrected": found.corrected, "divergence_interval": found.interval}
    return DivergenceFields(**fields, limit_estimates=tuple(estimates))


def on_the_bias(model: GaussianModel | None, estimates: Sequence[LimitEstimate]) -> Iterator[Finding]:
    """A warning if the curve is clearly too low, at an α where β is large enough to matter."""
    relevant = [e for e in estimates if e.plain > _SMALLEST * e.error and e.error * _TOLERATED < 1]
    if not (relevant and model and model.sample) or model.sample.shortage():
        return
    frames = model.sample.effective_frames
    worst = min(relevant, key=lambda e: e.error)
    needed = float(f"{frames * -math.log(worst.error) / math.log(_AIM):.1e}")  # the bias falls as 1 / frames
    yield codes.BIASED_CURVE(
        f"{frames:,.0f} independent frames leave the exact curve {1 - worst.error:.0%} too low at α = {worst.alpha:g}, "
        f"so the link looks safer than it is. Quote the corrected value, or use about {needed:,.0f} frames."
    )
