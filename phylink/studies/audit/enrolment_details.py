"""What placements show beyond one α and one β: how α differs between Alices, and how enrolments age."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from phylink.progress import report_progress
from phylink.report.line_plot import LinePlot
from phylink.report.numbers import estimate, percent
from phylink.report.page import Chart, Table
from phylink.report.records import Record
from phylink.sources.enrolled_link import EnrolledLink
from phylink.studies.audit.survey_details import RateAt, line_of
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.senders import Alice, Eve
from phylink.trial.statistics.tally import Rate, Tally, count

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
        """For the result's page."""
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
        by_age = Table.of(f"Rates of {name} by the age of the enrolment", columns, note)
        return [table for table in (between, by_age) if table.rows]

    def charts(self, name: str) -> list[Chart]:
        """For the result's page."""
        if not self.alpha_by_age:
            return []
        lines = [line_of(points, label, look) for look, (label, points) in enumerate(self._rates().items())]
        plot = LinePlot(lines, "Age of the enrolment (ms)", "Rate", {"xscale": "log", "ylim": (0, 1.02)})
        return [Chart("age", f"α and β of {name} at one threshold, with 95% intervals.", plot)]

    def _rates(self) -> dict[str, tuple[RateAt, ...]]:
        return {"α": self.alpha_by_age} | {f"β of {attack}": points for attack, points in self.beta_by_age.items()}


def enrolment_details(
    source: EnrolledLink, operating_points: Sequence[OperatingPoint]
) -> dict[OperatingPoint, EnrolmentDetails]:
    """Measure them. All operating points meet the same placements, so each model is trained once."""
    delay = source.spec.protocol.delay_ms
    if not delay or source.origin.channel:
        return {
            operating_point: EnrolmentDetails(worst_alices=_worst_alices(source, operating_point))
            for operating_point in operating_points
        }
    report_progress("Ageing the enrolments")
    ages = [delay * factor for factor in _AGES]
    batches, clusters = source.at_delays(ages)
    alice = Alice()
    tallies: dict[tuple[OperatingPoint, str | None], list[Tally]] = {}
    for operating_point in operating_points:
        senders: dict[str | None, Alice | Eve] = {None: alice}
        senders |= {
            label: operating_point.senders[label]
            for label in ("plain", operating_point.worst)
            if label in operating_point.senders
        }
        for label, sender in senders.items():
            detector = operating_point.detector
            tallies[operating_point, label] = [
                Tally(sender, detector.score, detector.thresholds, clusters) for _ in ages
            ]
    for at_each_age in batches:
        for index, batch in enumerate(at_each_age):
            count([batch], [each[index] for each in tallies.values()])

    def by_age(rates: list[Rate]) -> tuple[RateAt, ...]:
        points = sorted(zip(ages, rates, strict=True))
        return tuple(RateAt(at=age, rate=rate.value, rate_interval=rate.interval) for age, rate in points)

    return {
        operating_point: EnrolmentDetails(
            worst_alices=_worst_alices(source, operating_point),
            alpha_by_age=by_age([tally.alpha() for tally in tallies[operating_point, None]]),
            beta_by_age={
                label: by_age([tally.beta() for tally in each])
                for (of, label), each in tallies.items()
                if of is operating_point and label is not None
            },
        )
        for operating_point in operating_points
    }


def _worst_alices(source: EnrolledLink, operating_point: OperatingPoint) -> tuple[AlicesShare, ...]:
    """Ranking and measuring on the same decisions would find bad Alices even among equals."""
    alarms = ~operating_point.passes
    if len(alarms) < 2 * source.placements:
        return ()
    ranking, measuring = np.array_split(alarms.reshape(source.placements, -1), 2, axis=1)
    alphas = measuring.mean(axis=1)[np.argsort(-ranking.sum(axis=1), kind="stable")]
    shares = []
    for share in _WORST_SHARES:
        worst = alphas[: round(share * len(alphas))]
        if worst.any():
            shares.append(AlicesShare(alices=share, alpha=worst.mean(), alarms=worst.sum() / alphas.sum()))
    return tuple(shares)
