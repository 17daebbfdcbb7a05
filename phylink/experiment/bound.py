"""D* and the error curves of a covariance, a scenario or a file, with no forging."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from phylink.data.channel_data import ChannelData, sample_of
from phylink.detectors.quadratic import check_rate
from phylink.experiment.curves import Curves, bias_fact, curves_around, curves_at
from phylink.experiment.progress import report
from phylink.experiment.scenario import Scenario, Simulation
from phylink.experiment.sources import Source, resolve, title_of
from phylink.experiment.stored import Stored, Theory, announce
from phylink.experiment.testbed import caveats, model_of, shortage
from phylink.link.analytic import noise_floor
from phylink.report import plots
from phylink.report.numbers import nats, rate
from phylink.report.page import Chart, Page, Table
from phylink.theory.covariance import JointCovariance
from phylink.theory.estimation import SampleCovariance
from phylink.theory.intervals import Interval
from phylink.theory.linalg import Array
from phylink.theory.region import error_region
from phylink.theory.solver import optimal_attack


class Bound(Stored):
    """What `bound` returns."""

    _file: ClassVar[str] = "bound.json"

    kind: Literal["bound"] = "bound"
    source: str
    scenario: Scenario | None
    n: int
    m: int
    theory: Theory
    """Whether the curves are a limit for this source, or only a prediction."""
    divergence: float
    """D* of the covariance as it stands, in nats."""
    gap: float
    divergence_corrected: float | None
    """For a covariance from frames, D* with the bias of a finite sample removed."""
    divergence_interval: Interval | None
    """For a covariance from frames, a 95% interval for the true D*."""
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
            [
                f"n = {self.n}, m = {self.m}.",
                f"D* = {nats(self.divergence)} nats{basis} (solver gap {self.gap:.0e}).",
                *bias_fact(self.divergence_corrected, self.divergence_interval),
            ],
            [table],
            [Chart("roc", f"{what}, against the paper's optimal attack.", draw)],
            self.notes,
            self.warnings,
            details=self._details(self.scenario),
        )


@dataclass(frozen=True)
class Model:
    """The covariance of a source, and what there is to say about it."""

    cov: JointCovariance
    floor: Array | None
    sample: SampleCovariance | None
    theory: Theory
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def model(source: Scenario | ChannelData) -> Model:
    """For a scenario the analytic covariance, or else that of its training frames."""
    if isinstance(source, ChannelData):
        theory: Theory = "limit" if source.fits_model else "prediction"
        return Model(source.covariance, source.noise_floor, sample_of(source), theory, source.notes, source.warnings)
    (cov, sample), notes = model_of(source), caveats(source)
    return Model(cov, noise_floor(source), sample, "prediction" if notes else "limit", notes, shortage(sample))


def bound(source: Source, *, alphas: Sequence[float] | None = None) -> Bound:
    """D* and the limits on β against the paper's optimal attack.

    A scenario with an analytic covariance needs no simulation and does not load TensorFlow. Other
    scenarios simulate their training frames.

    Args:
        source: A `JointCovariance`, a scenario, `ChannelData`, or a file of either.
        alphas: False alarm rates for the table. By default the scenario's, or 0.1, 0.01 and 0.001.
    """
    resolved = resolve(source)
    simulation = resolved.simulation if isinstance(resolved, Scenario) else Simulation()
    rates = simulation.alphas if alphas is None else tuple(np.ravel(alphas).tolist())
    for alpha in rates:
        check_rate(alpha, "alpha")
    result = compute_bound(resolved, rates)
    announce(result)
    return result


def compute_bound(source: Scenario | ChannelData, rates: tuple[float, ...], *, curves: bool = True) -> Bound:
    """`bound`, with warnings in the result only."""
    found = model(source)
    attack = optimal_attack(found.cov, noise_floor=found.floor)
    estimate = None
    if found.sample:
        report("Estimating the uncertainty of D*")
        estimate = found.sample.divergence(attack.divergence, found.floor)
    region = error_region(found.cov, attack)
    infinite = (
        f"D* is infinite: {attack.cause}. Noise-free, constant or too few estimates do that; real ones rarely do."
    )
    return Bound(
        source=title_of(source),
        scenario=source if isinstance(source, Scenario) else None,
        n=found.cov.n,
        m=found.cov.m,
        theory=found.theory,
        divergence=attack.divergence,
        gap=attack.gap,
        divergence_corrected=estimate and estimate.corrected,
        divergence_interval=estimate and estimate.interval,
        effective_frames=found.sample and found.sample.effective_frames,
        limits=curves_at(region, rates),
        curves=curves_around(region, rates) if curves else None,
        notes=found.notes,
        warnings=(*found.warnings, *([infinite] if attack.cause else [])),
    )
