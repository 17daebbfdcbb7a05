"""D* as a result stores and states it."""

from typing import Any

from phylink.progress import report_progress
from phylink.report.numbers import nats
from phylink.studies.stored import Record
from phylink.theory.model import GaussianModel
from phylink.theory.rates import Interval


class DivergenceFields(Record):
    """The fields on D* that `Result` and `Bound` share."""

    divergence: float
    """D* of the covariance as it stands, in nats."""
    gap: float
    """The solver's certificate: no attack has a divergence below `divergence - gap`."""
    divergence_corrected: float | None
    """For a covariance from frames, D* with the bias of a finite sample removed."""
    divergence_interval: Interval | None
    """For a covariance from frames, a 95% interval for the true D*."""

    def _divergence_facts(self, basis: str) -> list[str]:
        """`basis` says what the covariance came from."""
        facts = [f"D* = {nats(self.divergence)} nats{basis} (solver gap {self.gap:.0e})."]
        if self.divergence_corrected is not None and self.divergence_interval:
            low, high = self.divergence_interval
            facts.append(
                f"Corrected for bias, D* = {nats(self.divergence_corrected)}, "
                f"with the 95% interval [{low:.4g}, {high:.4g}]."
            )
        return facts


def divergence_fields(model: GaussianModel) -> dict[str, Any]:
    """The values of those fields for a model."""
    solution, estimate = model.solution, None
    if model.sample:
        report_progress("Estimating the uncertainty of D*")
        estimate = model.sample.divergence(solution.divergence, model.floor)
    return {
        "divergence": solution.divergence,
        "gap": solution.gap,
        "divergence_corrected": estimate and estimate.corrected,
        "divergence_interval": estimate and estimate.interval,
    }
