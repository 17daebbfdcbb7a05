"""The result of a run."""

from functools import partial
from typing import Any, ClassVar, Literal

from phylink.attacks.builtin import ATTACKS
from phylink.report import plots
from phylink.report.numbers import estimate, nats, rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import Theory
from phylink.studies.curves import Curves
from phylink.studies.divergence import DivergenceFields
from phylink.studies.stored import Record, StoredResult
from phylink.theory.rates import Interval


class Point(Record):
    """One detector against one attack at one target α. The manual's page on formats lists the fields."""

    detector: str
    attack: str
    alpha_target: float
    alpha: float
    beta: float
    alpha_interval: Interval
    beta_interval: Interval
    beta_bound: float | None
    beta_exact: float | None
    beta_predicted: float | None
    frames: int
    threshold: float
    threshold_method: Literal["analytic", "calibrated"]
    eve_power_mean_db: float
    eve_power_median_db: float
    eve_power_p99_db: float
    beta_exact_interval: Interval | None = None
    beta_coherent: float | None = None
    beta_ideal: float | None = None
    beta_ideal_interval: Interval | None = None
    accepted_and_decoded: float | None = None
    accepted_and_decoded_interval: Interval | None = None


class Result(DivergenceFields, StoredResult):
    """What `run` returns."""

    _file: ClassVar[str] = "result.json"

    kind: Literal["result"] = "result"
    scenario: Scenario
    seed: int
    n: int
    m: int
    theory: Theory
    """Whether the curves are a limit for this link, or only a prediction."""
    divergence_analytic: float | None
    """D* of the analytic covariance, where there is one."""
    points: tuple[Point, ...]
    """The measured α and β, each beside its limits."""
    curves: Curves
    block_error_rate: float | None = None
    """Alice's, if the scenario has a payload."""
    block_error_rate_interval: Interval | None = None
    agrees: bool | None
    """Whether simulation and theory agree; None if the run cannot tell. `verdict` says why."""
    verdict: str

    def _rows(self) -> list[dict[str, Any]]:
        return [point.model_dump() for point in self.points]

    def _page(self) -> Page:
        scenario = self.scenario
        facts = [
            *self._worst_measured(),
            f"n = {self.n}, m = {self.m}, {scenario.eve.capability} Eve, seed {self.seed}.",
            *self._divergence_facts(f" from {scenario.simulation.training_frames:,} training frames"),
        ]
        if self.divergence_analytic is not None:
            facts.append(f"The analytic covariance gives D* = {nats(self.divergence_analytic)}.")
        if self.block_error_rate is not None:
            facts.append(
                f"Alice's block error rate: {estimate(self.block_error_rate, self.block_error_rate_interval)}."
            )
        series: dict[str, list[tuple[plots.Mark, plots.Mark]]] = {}
        for p in self.points:
            marks = plots.Mark(p.alpha, p.alpha_interval), plots.Mark(p.beta, p.beta_interval)
            series.setdefault(f"Simulated: {p.detector}, {p.attack} attack", []).append(marks)
        curves = self.curves
        chart = Chart(
            "roc",
            "Measured rates with their 95% intervals, and the curves for the paper's optimal attack. "
            "Other attacks may be easier to detect, and fall below the curves.",
            partial(
                plots.roc, alpha=curves.alpha, exact=curves.exact, bound=curves.kl_bound,
                is_limit=self.theory == "limit", points=series, coherent=curves.coherent,
            ),
            (6.4, 4.4 + 0.11 * len(series)) if len(series) == 1 else (8.0, 4.8 + 0.11 * len(series)),
        )  # fmt: skip
        return Page(
            f"Authentication on a {scenario.channel.model} channel",
            facts,
            [self._rates(), *self._sampling_tables(bool(curves.coherent)), self._eve()],
            [chart],
            self.notes,
            self.warnings,
            self.verdict,
            self._details(scenario),
        )

    def _worst_measured(self) -> list[str]:
        """Where the curves are only a prediction, the numbers to go by."""
        if self.theory == "limit":
            return []
        alphas = dict.fromkeys(p.alpha_target for p in self.points)
        worst = (max((p for p in self.points if p.alpha_target == a), key=lambda p: p.beta) for a in alphas)
        return [
            f"Worst measured β at α = {p.alpha_target:g}: {estimate(p.beta, p.beta_interval)}, "
            f"by the {p.attack} attack on {p.detector}."
            for p in worst
        ] + ["The curves are only a prediction for this link."]

    def _rates(self) -> Table:
        impaired = self.curves.coherent is not None
        rows = [
            [
                *_names(p),
                estimate(p.alpha, p.alpha_interval),
                estimate(p.beta, p.beta_interval),
                estimate(p.beta_exact, p.beta_exact_interval) if impaired and p.beta_exact else rate(p.beta_exact),
                *[rate(p.beta_coherent)] * impaired,
                rate(p.beta_bound),
            ]
            for p in self.points
        ]
        what = "lower limits on β for any detector" if self.theory == "limit" else "predictions for the best detector"
        return Table(
            f"Error rates on {self.points[0].frames:,} fresh frames",
            [
                "detector",
                "attack",
                "target α",
                "measured α",
                "measured β",
                "exact curve",
                *["without impairments"] * impaired,
                "paper's bound",
            ],
            rows,
            f"Brackets are 95% Clopper–Pearson intervals. The exact curve and the bound are {what}, against that row's "
            "attack at the target α. An Eve who knows the detector may do better: see audit.",
        )

    def _eve(self) -> Table:
        optional = {"ideal Eve's β": "beta_ideal", "accepted and decoded": "accepted_and_decoded"}
        shown = {title: name for title, name in optional.items() if getattr(self.points[0], name) is not None}
        rows = [
            (
                *(_names(p) if shown or ATTACKS[p.attack].adapts_to != "model" else ("any", p.attack, "any")),
                f"{p.eve_power_median_db:+.1f}",
                f"{p.eve_power_p99_db:+.1f}",
                *(estimate(getattr(p, name), getattr(p, f"{name}_interval")) for name in shown.values()),
            )
            for p in self.points
        ]
        return Table(
            "Eve's transmitter",
            ["detector", "attack", "target α", "median power", "99% power", *shown],
            list(dict.fromkeys(rows)),
            "Powers are those of her pilots in a frame, in dB relative to Alice's."
            + " The ideal Eve meets the same channels, detector and threshold." * ("beta_ideal" in shown.values()),
        )


def _names(point: Point) -> tuple[str, str, str]:
    return point.detector, point.attack, f"{point.alpha_target:g}"
