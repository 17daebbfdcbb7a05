"""What placements show beyond one α and one β: how α differs between Alices, and how enrolments age."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field

from phylink.progress import report_progress
from phylink.report.line_plot import LinePlot
from phylink.report.numbers import estimate, percent
from phylink.report.page import Chart, Table
from phylink.report.records import Record, as_rows
from phylink.sources.link import LinkSource
from phylink.studies.audit.survey_details import RateAt, line_of
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.senders import Alice, Eve
from phylink.trial.statistics.tally import Rate, Tally, count
from phylink.trial.trial import Trial

_AGES = (1.0, 0.25, 0.5, 2.0, 4.0, 10.0)
"""In units of the scenario's delay, which comes first."""
_WORST_SHARES = (0.01, 0.05, 0.2)


class AlicesShare(Record):
    """The Alices with the most false alarms."""

    alices: float
    """Their share of all Alices."""
    alpha: float
    """Their mean α."""
    alarms: float
    """Their share of all false alarms."""


class EnrolmentDetails(Record):
    """One detector on a link's placements, at its one threshold. Ages are in ms."""

    worst_alices: tuple[AlicesShare, ...]
    alpha_by_age: tuple[RateAt, ...] = ()
    beta_by_age: dict[str, tuple[RateAt, ...]] = Field(default_factory=dict)
    """By attack. Each is the one that was planned for the scenario's delay."""

    def tables(self, name: str) -> list[Table]:
        """False alarms between Alices, and the rates by age."""
        between = Table(
            f"False alarms of {name}, between Alices",
            ["the worst Alices", "their α", "their share of all false alarms"],
            [[percent(each.alices), percent(each.alpha), percent(each.alarms)] for each in self.worst_alices],
            "Half of each Alice's decisions rank her, and the other half measure her α. Each is tested at one moment, "
            "so this mixes an unlucky enrolment with an unlucky fade.",
        )
        columns = {"age (ms)": [f"{point.at:g}" for point in self.alpha_by_age]}
        for label, points in self._rates().items():
            columns[label] = [estimate(point.rate, point.rate_interval) for point in points]
        note = "The threshold and the attacks are those of the scenario's delay. The placements are fewer, and new."
        return [between, Table.of(f"Rates of {name} by the age of the enrolment", as_rows(columns), note)]

    def charts(self, name: str) -> list[Chart]:
        """The rates by age, if they were measured."""
        if not self.alpha_by_age:
            return []
        lines = [line_of(points, label, look) for look, (label, points) in enumerate(self._rates().items())]
        plot = LinePlot(lines, "Age of the enrolment (ms)", "Rate", {"xscale": "log", "ylim": (0, 1.02)})
        return [Chart("age", f"α and β of {name} at one threshold, with 95% intervals.", plot)]

    def _rates(self) -> dict[str, tuple[RateAt, ...]]:
        return {"α": self.alpha_by_age} | {f"β of {attack}": points for attack, points in self.beta_by_age.items()}


def enrolment_details(trial: Trial, points: Sequence[OperatingPoint]) -> dict[OperatingPoint, EnrolmentDetails]:
    """Empty without placements. All the points meet the same ones, so each model is trained once."""
    source = trial.source
    if not (isinstance(source, LinkSource) and source.placements and points):
        return {}
    delay = source.spec.protocol.delay_ms
    ages = [delay * factor for factor in _AGES] if delay and not source.origin.channel else []
    clusters = source.clusters("search", source.frames_for("search", 0))

    def tallies(point: OperatingPoint, sender: Alice | Eve) -> list[Tally]:
        return [Tally(sender, point.detector.score, point.detector.thresholds, clusters) for _ in ages]

    genuine = {point: tallies(point, Alice()) for point in points}
    forged = {
        point: {
            label: tallies(point, point.senders[label]) for label in ("plain", point.worst) if label in point.senders
        }
        for point in points
    }
    everyone = [each for point in points for each in (genuine[point], *forged[point].values())]
    report_progress("Ageing the enrolments")
    for batch, at_one_age in zip(source.at_delays(ages) if ages else (), itertools.cycle(zip(*everyone, strict=True))):
        count([batch], at_one_age)

    def by_age(rates: Iterable[Rate]) -> tuple[RateAt, ...]:
        by_rising_age = sorted(zip(ages, rates, strict=True))
        return tuple(RateAt(at=age, rate=rate.value, rate_interval=rate.interval) for age, rate in by_rising_age)

    return {
        point: EnrolmentDetails(
            worst_alices=_worst_alices(source.placements, point),
            alpha_by_age=by_age(map(Tally.alpha, genuine[point])),
            beta_by_age={label: by_age(map(Tally.beta, each)) for label, each in forged[point].items() if each},
        )
        for point in points
    }


def _worst_alices(placements: int, operating_point: OperatingPoint) -> tuple[AlicesShare, ...]:
    """Ranking and measuring on the same decisions would find bad Alices even among equals."""
    alarms = ~operating_point.passes
    if len(alarms) < 2 * placements:
        return ()
    ranking, measuring = np.array_split(alarms.reshape(placements, -1), 2, axis=1)
    alphas = measuring.mean(axis=1)[np.argsort(-ranking.sum(axis=1), kind="stable")]
    shares = []
    for share in _WORST_SHARES:
        worst = alphas[: round(share * len(alphas))]
        if worst.any():
            shares.append(AlicesShare(alices=share, alpha=worst.mean(), alarms=worst.sum() / alphas.sum()))
    return tuple(shares)
