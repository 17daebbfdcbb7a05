"""What a survey shows beyond one α and one β: how enrolments age, which places are confused, and how far apart."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from phylink.data.survey.recordings import Trials
from phylink.report.heat_map import HeatMap, Side
from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line, LinePlot, line_through
from phylink.report.numbers import estimate, percent
from phylink.report.page import Chart, Table
from phylink.report.records import MaybeNumber, Record
from phylink.sources.recording import RecordingSource
from phylink.sources.source import Clusters, Source
from phylink.sources.visit_split import VisitSplit, clusters_of
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval, clopper_pearson
from phylink.theory.seeds import derive
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.statistics.independence import independence

_AGES = 8
_DISTANCES = 8
_SHOWN_PAIRS = 5
_ROWS_PER_AGE = 3000
_SHOWN_PLACES = 200


class RateAt(Record):
    """A measured rate, with its 95% interval, at one age or distance."""

    at: float
    rate: float
    rate_interval: Interval


def line_of(points: Sequence[RateAt], label: str = "", look: int = 0) -> Line:
    """The rates with their intervals, for a plot."""
    return line_through(label, ((point.at, point.rate, point.rate_interval) for point in points), look)


class SurveyDetails(Record):
    """One detector on the test visits of a survey."""

    places: tuple[str, ...]
    """Those of `accepted`: all of them, or of more than 200 those that are confused most."""
    alpha_by_visit: dict[str, float]
    alpha_by_age: tuple[RateAt, ...]
    """The age of the enrolment is counted in visits."""
    accepted: tuple[tuple[MaybeNumber, ...], ...]
    """`accepted[a][b]` is the share of packets from place b that pass for place a. NaN if none was tried."""
    beta_by_distance: tuple[RateAt, ...] = ()
    """Of the other-place attack, by the distance in metres, if the places have positions."""
    threshold_by_visit: dict[str, float] = Field(default_factory=dict)
    """Each comes from the visits before it."""

    def tables(self, name: str) -> list[Table]:
        """α by age, the places that are confused most, and β by distance."""
        spread = f"{percent(min(self.alpha_by_visit.values()))} to {percent(max(self.alpha_by_visit.values()))}"
        shares = np.nan_to_num(np.array(self.accepted)) * (1 - np.eye(len(self.places)))
        worst = np.column_stack(np.unravel_index(np.argsort(-shares, axis=None)[:_SHOWN_PAIRS], shares.shape))
        confused = [[self.places[a], self.places[b], percent(shares[a, b])] for a, b in worst if shares[a, b]]
        return [
            Table(
                f"False alarms of {name} by the age of the enrolment",
                ["age in visits", "α"],
                [[f"{p.at:g}", estimate(p.rate, p.rate_interval)] for p in self.alpha_by_age],
                "Every row has the same thresholds, on the later half of the test visits. From one test visit to "
                f"another, α ranges from {spread}.",
            ),
            Table(f"The places that {name} confuses most", ["enrolled", "transmits", "accepted"], confused),
            Table(
                f"β of {name} by the distance to Eve's place",
                ["distance (m)", "β"],
                [[f"{p.at:.3g}", estimate(p.rate, p.rate_interval)] for p in self.beta_by_distance],
            ),
        ]

    def charts(self, name: str) -> list[Chart]:
        """α by age, the confusion matrix, and β by distance."""

        def rates(file: str, caption: str, points: tuple[RateAt, ...], xlabel: str, ylabel: str) -> list[Chart]:
            plot = LinePlot([line_of(points)], xlabel, ylabel, {"ylim": (0, 1.02)})
            return [Chart(file, f"{caption}, with 95% intervals.", plot)] if points else []

        sides = Side("Place that transmits", self.places), Side("Place that Bob enrolled", self.places)
        scale = {"cmap": "Blues", "vmin": 0, "vmax": 1, "origin": "upper"}
        caption = f"Confusion matrix of {name}. The diagonal is Alice herself, and should be dark."
        if np.isnan(self.accepted).any():
            caption += " Pairs that were not tried are blank."
        return [
            *rates("age", f"α of {name}", self.alpha_by_age, "Age of the enrolment (visits)", ALPHA_LABEL),
            Chart(
                "confusion",
                caption,
                HeatMap(*sides, self.accepted, "Share of packets accepted", scale),
                (5.6, 4.4),
            ),
            *rates(
                "distance",
                f"β of {name} when Eve transmits from another place",
                self.beta_by_distance,
                "Distance from Alice to Eve (m)",
                BETA_LABEL,
            ),
        ]


def survey_details(source: Source, point: OperatingPoint) -> SurveyDetails | None:
    """None without a survey, and for a tracker, whose scores depend on all that it has followed."""
    split = source.split if isinstance(source, RecordingSource) and source.has_survey else None
    if not isinstance(split, VisitSplit) or point.tracking:
        return None
    survey = split.survey
    detector = point.detector

    def passes(trials: Trials, forged: bool = False) -> Array:
        batches = split.episodes_of(trials, derive(source.seed, "details"))
        scores = [
            detector.score(batch, batch.forge(batch.seen.z_by_packet) if forged else batch.y) for batch in batches
        ]
        return np.asarray(np.concatenate(scores) <= detector.thresholds_at(trials.tested)[1])

    trials = split.trials(split.tested_visits, split.lag)
    genuine = passes(trials)
    forged = passes(trials, forged=True)
    by_age = []
    # Every age is tested on the same visits, so the oldest enrolment is that of the first visit.
    late = split.tested_visits[len(split.tested_visits) // 2 :]
    for age in np.unique(np.geomspace(1, late[0], _AGES).round().astype(int)).tolist():
        aged = split.trials(late, age, shuffled=True).part(slice(_ROWS_PER_AGE))
        if len(aged.alice):
            by_age.append(rate_at(age, clusters_of(aged), ~passes(aged)))

    shown, accepted = _confusion(trials, genuine, forged, len(survey.places))
    by_distance = []
    if survey.positions is not None:
        apart = np.linalg.norm(survey.positions[trials.alice] - survey.positions[trials.eve], axis=1).round(6)
        steps = np.unique(apart)
        if len(steps) > _DISTANCES:  # finer at short distances, where β changes
            steps = np.unique(np.quantile(apart, np.geomspace(0.03, 1, _DISTANCES), method="higher"))
        for rows in (np.searchsorted(steps, apart) == index for index in range(len(steps))):
            by_distance.append(rate_at(float(apart[rows].mean()), clusters_of(trials.part(rows)), forged[rows]))
    visits = np.unique(trials.tested)
    thresholds = detector.thresholds_at(visits)[1]
    return SurveyDetails(
        places=tuple(survey.places[place] for place in shown),
        alpha_by_visit={survey.visits[v]: 1 - genuine[trials.tested == v].mean() for v in visits},
        alpha_by_age=tuple(by_age),
        accepted=accepted.tolist(),
        beta_by_distance=tuple(by_distance),
        threshold_by_visit={survey.visits[v]: threshold for v, threshold in zip(visits, thresholds, strict=True)},
    )


def _confusion(trials: Trials, genuine: Array, forged: Array, places: int) -> tuple[Array, Array]:
    """The places to show, and the share of each one's packets that passes for each."""
    passing = np.column_stack([trials.alice, trials.eve])[forged]
    pairs, counts = np.unique(passing, axis=0, return_counts=True)
    by_confusion = dict.fromkeys([*pairs[np.argsort(-counts, kind="stable")].ravel().tolist(), *range(places)])
    shown = np.sort(list(by_confusion)[:_SHOWN_PLACES])
    index = np.full(places, len(shown))
    index[shown] = np.arange(len(shown))
    tried, passed = np.zeros((2, len(shown) + 1, len(shown) + 1))
    for sender, outcomes in ((trials.alice, genuine), (trials.eve, forged)):
        np.add.at(tried, (index[trials.alice], index[sender]), 1)
        np.add.at(passed, (index[trials.alice], index[sender]), outcomes)
    return shown, np.divide(passed, tried, out=np.full_like(tried, math.nan), where=tried > 0)[:-1, :-1]


def rate_at(at: float, clusters: Clusters, events: Array) -> RateAt:
    """The share of the rows with an event."""
    share = independence(clusters, events)
    return RateAt(at=at, rate=events.mean(), rate_interval=clopper_pearson(events.sum() * share, len(events) * share))
