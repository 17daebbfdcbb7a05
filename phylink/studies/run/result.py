"""The result of a run."""

from operator import attrgetter
from typing import Any, ClassVar, Literal

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.grouping import grouped, strongest_of
from phylink.report.error_region import error_region_plot
from phylink.report.line_plot import Line, line_through
from phylink.report.numbers import at_false_alarms, estimate, how_often, nats, rate
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record
from phylink.scenario.schema import Scenario
from phylink.studies.answers import (
    attacks_tried,
    limit_label,
    on_the_limit,
    on_the_others,
    set_up,
    usual_alpha,
    whose,
)
from phylink.studies.curves import Curves
from phylink.studies.divergence import DivergenceFields
from phylink.studies.source_fields import SourceFields
from phylink.studies.stored import StoredResult
from phylink.theory.rates import Interval
from phylink.trial.statistics.tally import Method

_MOST_SERIES = 6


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
    threshold_method: Literal["analytic", "calibrated", "own"]
    eve_power_mean_db: float
    eve_power_median_db: float
    eve_power_p99_db: float
    beta_exact_interval: Interval | None = None
    beta_coherent: float | None = None
    beta_ideal: float | None = None
    beta_ideal_interval: Interval | None = None
    accepted_and_decoded: float | None = None
    accepted_and_decoded_interval: Interval | None = None
    beta_limit: float | None = None
    worst: bool = False
    method: Method = "count"
    protocol: str = ""


class Result(SourceFields, DivergenceFields, StoredResult):
    """What `run` returns: the measured error rates of a simulated link, beside the theory.

    Rates are probabilities from 0 to 1, intervals are (low, high) at 95%, and divergences are in nats.

    Examples:
        >>> frames = {"training_frames": 5000, "test_frames": 5000}
        >>> small = phylink.Scenario(ofdm={"subcarriers": 16}, simulation=frames)
        >>> phylink.run(small).to_pandas()["attack"].unique().tolist()
        ['optimal']
    """

    _file: ClassVar[str] = "result.json"

    kind: Literal["result"] = "result"
    scenario: Scenario
    seed: int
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

    def _body(self) -> Page:
        scenario = self.scenario
        trained = f" from {scenario.simulation.training_frames:,} training frames" if scenario.protocol.one_pair else ""
        facts = [
            *set_up(self.n, self.m, scenario),
            f"The seed is {self.seed}.",
            *self._divergence_facts(trained),
        ]
        if self.divergence_analytic is not None:
            facts.append(f"The analytic covariance gives D* = {nats(self.divergence_analytic)}.")
        if self.block_error_rate is not None:
            facts.append(
                f"Alice's block error rate: {estimate(self.block_error_rate, self.block_error_rate_interval)}."
            )
        return Page(
            f"Authentication on the channel {self.channel or scenario.channel.model}",
            facts,
            [self._rates(), self._sampling_table(bool(self.curves.coherent)), self._eve()],
            [self._figure()],
            verdict=self.verdict,
        )

    def _answer(self) -> str:
        alpha = usual_alpha(p.alpha_target for p in self.points)
        first = self.points[0].detector
        at_alpha = [p for p in self.points if p.alpha_target == alpha]
        worst = strongest_of(at_alpha, attrgetter("detector"), attrgetter("beta"))
        tried = [p for p in at_alpha if p.detector == first]
        point = worst.pop(first)
        alarms = at_false_alarms(None if point.threshold_method == "own" else alpha, point.alpha, point.alpha_interval)
        limit = point.beta_limit
        sentences = [f"Eve passes {whose(first)} {how_often(point.beta, point.beta_interval)}, {alarms}."]
        if point.beta_ideal is not None and self.scenario.restricted_eve:
            sentences.append(
                f"With a perfect radio she passes {how_often(point.beta_ideal, point.beta_ideal_interval)}."
            )
        sentences.append(attacks_tried([p.attack for p in tried], point.attack if point.worst else None))
        sentences += on_the_others({name: (p.beta, p.beta_interval) for name, p in worst.items()})
        if limit:
            sentences.append(on_the_limit(limit, self.theory, point.beta_interval, self.scenario))
        if self.agrees is False:
            sentences.append(self.verdict)
        return " ".join(sentences)

    def _figure(self) -> Chart:
        only_the_papers = all(p.attack == "optimal" for p in self.points)
        groups = grouped(self.points, lambda p: p.detector if only_the_papers else f"{p.detector}, {p.attack}")
        caption = "Measured rates with their 95% intervals, and the curves for the paper's attack."
        if len(groups) > _MOST_SERIES or any(p.worst for p in self.points):
            strongest = strongest_of(self.points, attrgetter("detector", "alpha_target"), attrgetter("beta"))
            groups = grouped(strongest.values(), attrgetter("detector"))
            caption += " Each point is the worst of the attacks that were tried."
        elif not only_the_papers:
            caption += " Other attacks may be easier to detect, and fall below the curves."
        series = [
            line_through(label, ((p.alpha, p.beta, p.beta_interval, p.alpha_interval) for p in points), look, "none")
            for look, (label, points) in enumerate(groups.items())
        ]
        if self.scenario.restricted_eve:
            series = [line for each in zip(series, groups.values(), strict=True) for line in _with_both_radios(*each)]
            caption += (
                " The curves are for an Eve with a perfect radio, so one with a limited radio may fall below them."
            )
        limits = {p.alpha_target: p.beta_limit for p in self.points if p.beta_limit}
        curves = self.curves
        if any(
            limit > 1.1 * np.interp(np.log(alpha), np.log(curves.alpha), curves.exact)
            for alpha, limit in limits.items()
        ):
            alphas = sorted(limits)
            label = f"{limit_label(self.standing)}, worst attack"
            series.append(Line(label, alphas, [limits[a] for a in alphas], None, "--", "_"))
        return Chart(
            "roc",
            caption,
            error_region_plot(curves.alpha, curves.exact, curves.kl_bound, curves.coherent, self.standing, series),
        )

    def _rates(self) -> Table:
        points = self.points
        rows = [
            {
                "detector": p.detector,
                "protocol": p.protocol,
                "attack": p.attack,
                "target α": f"{p.alpha_target:g}",
                "measured α": estimate(p.alpha, p.alpha_interval),
                "measured β": estimate(p.beta, p.beta_interval),
                "exact curve": _exact_curve(p),
                "without impairments": rate(p.beta_coherent or None),
                "paper's bound": rate(p.beta_bound or None),
            }
            for p in points
        ]
        what = "lower limits on β for any detector" if self.theory == "limit" else "predictions for the best detector"
        note = "Brackets are 95% intervals; those of β include the error of the threshold."
        if any(p.beta_exact or p.beta_bound for p in points):
            note += f" The curves are {what}, against that row's attack."
        if any(p.attack == "optimal" for p in points):
            note += " The optimal attack is the paper's, and often not the strongest."
        if any(p.method == "importance" for p in points):
            note += " Where β is too rare to count, it was measured by importance sampling through the same link."
        return Table.of(f"Error rates on {points[0].frames:,} fresh frames", rows, note, if_varied="protocol")

    def _eve(self) -> Table:
        first = self.points[0]
        by_point = first.beta_ideal is not None or first.accepted_and_decoded is not None
        rows = []
        for p in self.points:
            row = {
                "detector": p.detector,
                "attack": p.attack,
                "target α": f"{p.alpha_target:g}",
                "median power": f"{p.eve_power_median_db:+.1f}",
                "99% power": f"{p.eve_power_p99_db:+.1f}",
                "ideal Eve's β": estimate(p.beta_ideal, p.beta_ideal_interval),
                "accepted and decoded": estimate(p.accepted_and_decoded, p.accepted_and_decoded_interval),
            }
            if not (by_point or _adapts(p.attack)):
                row |= {"detector": "any", "target α": "any"}
            if row not in rows:
                rows.append(row)
        note = "Powers are those of her pilots in a frame, in dB relative to Alice's."
        if first.beta_ideal is not None:
            note += " The ideal Eve meets the same channels, detector and threshold."
        return Table.of("Eve's transmitter", rows, note)


def _with_both_radios(line: Line, points: list[Point]) -> list[Line]:
    limited = line._replace(label=f"{line.label}, Eve's limited radio")
    ideal = [(p.beta_ideal, p.beta_ideal_interval) for p in points if p.beta_ideal is not None]
    if len(ideal) < len(points):
        return [limited]
    betas, intervals = zip(*ideal, strict=True)
    label = f"{line.label}, perfect radio"
    return [limited, line._replace(label=label, y=betas, intervals=intervals, marker="x", kind="With a perfect radio")]


def _exact_curve(point: Point) -> str:
    """A curve of 0 says only that a detector which is made for that one attack would always catch it."""
    sampled = point.beta_exact and point.beta_exact_interval
    return estimate(point.beta_exact, point.beta_exact_interval) if sampled else rate(point.beta_exact or None)


def _adapts(attack: str) -> bool:
    """Whether an attack may differ from one detector or α to the next."""
    return attack in ATTACKS and ATTACKS[attack].adapts_to != "model"
