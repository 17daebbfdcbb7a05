"""What following Alice's packets shows beyond one α and one β."""

from dataclasses import replace

import numpy as np

from phylink.detectors.tracking import Tracker
from phylink.progress import report_progress
from phylink.report.line_plot import ALPHA_LABEL, Line, LinePlot, Rule, rate_scale
from phylink.report.numbers import estimate, how_often, percent, rate
from phylink.report.page import Chart, Table
from phylink.report.records import Record
from phylink.studies.audit.survey_details import RateAt, line_of
from phylink.theory.rates import Interval, clopper_pearson
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.statistics.tally import Rate, Tally, count
from phylink.trial.tracking.takeover import FURTHER_PACKETS, Takeover
from phylink.trial.trial import Trial

JAMMED_PACKETS = 50
_BRIEF_JAM = 5
_LOCKED_OUT = 20
"""Alice is locked out if so many of her last packets were rejected."""
_SHOWN_PACKETS = 200
_WORTH_SAYING = 0.1


class TrackingDetails(Record):
    """One detector on Alice's tracked packets."""

    alpha_over_time: tuple[RateAt, ...]
    """By the number of the packet in the middle of each stretch."""
    locked_out: float
    """The share of the Alices whose last twenty packets were all rejected."""
    locked_out_interval: Interval
    takeover: float | None = None
    """After a forgery has passed: how often Eve's next ten pass, and Alice's next is rejected."""
    takeover_interval: Interval | None = None
    stays_in: float | None = None
    """How often those ten pass, whatever becomes of Alice."""
    takeover_counted: bool = False
    """Whether enough forgeries passed to count that. Otherwise Eve was handed packets that just pass."""
    example: tuple[float, ...] = ()
    """One placement's scores: Alice's last packets, then the forgery, Eve's next ten, and Alice's next."""

    def on_the_takeover(self) -> str:
        """To follow how often Eve passes."""
        if self.takeover is None:
            return ""
        taken = f"takes the link over {how_often(self.takeover, self.takeover_interval)}"
        if self.stays_in and self.stays_in > self.takeover + _WORTH_SAYING:
            return f", and once in, she stays in {how_often(self.stays_in)} and {taken}"
        return f", and once in, she {taken}"

    def on_alice(self) -> str:
        """Her false alarms at the end, and whether she is locked out, if she sent enough packets to tell."""
        at_the_end = f"By the end the false alarms are {percent(self.alpha_over_time[-1].rate)}"
        if self.alpha_over_time[-1].at < _LOCKED_OUT:
            return f"{at_the_end}."
        if not self.locked_out:
            return f"{at_the_end}, and no Alice is locked out."
        return f"{at_the_end}, and {percent(self.locked_out)} of the Alices are locked out."

    def tables(self, name: str, after_jamming: str) -> list[Table]:
        """For the result's page. `after_jamming` is that β, if it was measured."""
        first, *_, last = self.alpha_over_time * 2
        rows = [
            ["α at the start", estimate(first.rate, first.rate_interval)],
            ["α at the end, when Eve tries", estimate(last.rate, last.rate_interval)],
        ]
        note = ""
        if last.at >= _LOCKED_OUT:
            rows.append(["Alices locked out", estimate(self.locked_out, self.locked_out_interval)])
            note = f"Alice is locked out if her last {_LOCKED_OUT} packets were rejected."
        if after_jamming:
            rows.append([f"β after up to {JAMMED_PACKETS} jammed packets", after_jamming])
        if self.takeover is not None:
            rows.append(["takeover after a pass", estimate(self.takeover, self.takeover_interval)])
            rows.append([f"Eve's next {FURTHER_PACKETS} pass", rate(self.stays_in)])
            note += f" In a takeover, Eve's next {FURTHER_PACKETS} packets pass, and Alice's next is rejected."
            if not self.takeover_counted:
                note += " Too few forgeries passed to count that, so Eve was handed packets that just pass."
        return [Table(f"Alice's tracked packets on {name}", ["what", "rate"], rows, note.strip())]

    def charts(self, name: str, threshold: float) -> list[Chart]:
        """One takeover, and α over time."""
        over_time = LinePlot([line_of(self.alpha_over_time)], "Tracked packet", ALPHA_LABEL)
        charts = [Chart("time", f"α of {name} over time, with 95% intervals.", over_time)]
        if not self.example:
            return charts
        times = range(FURTHER_PACKETS + 2 - len(self.example), FURTHER_PACKETS + 2)
        parts = {
            "Alice": (slice(-FURTHER_PACKETS - 2), "-", ""),
            "The forgery": (slice(-FURTHER_PACKETS - 2, -FURTHER_PACKETS - 1), "none", None),
            "Eve's next packets": (slice(-FURTHER_PACKETS - 1, -1), "none", "."),
            "Alice's next": (slice(-1, None), "none", None),
        }
        lines = [
            Line(label, times[span], self.example[span], look, dash, marker)
            for look, (label, (span, dash, marker)) in enumerate(parts.items())
        ]
        scale = {"yscale": rate_scale(self.example) if min(self.example) > 0 else "linear"}
        plot = LinePlot(lines, "Packets since the forgery", "Score", scale, [Rule("Threshold", "y", threshold, "--")])
        return [Chart("takeover", f"One placement on {name}. Scores above the threshold are rejected.", plot), *charts]


def tracking_details(trial: Trial, point: OperatingPoint) -> TrackingDetails | None:
    """None without tracked packets."""
    tracking = point.tracking
    if tracking is None:
        return None
    threshold = point.detector.threshold
    locked_out = [np.sum(scores[-_LOCKED_OUT:] > threshold) == _LOCKED_OUT for scores in tracking.histories]
    details = TrackingDetails(
        alpha_over_time=tuple(RateAt(at=at, rate=r.value, rate_interval=r.interval) for at, r in tracking.alphas),
        locked_out=float(np.mean(locked_out)),
        locked_out_interval=clopper_pearson(sum(locked_out), len(locked_out)),
    )
    taken = Takeover(trial, point).measured() if isinstance(point.detector.score, Tracker) else None
    if taken is None:
        return details
    example = taken.scores[-_SHOWN_PACKETS:]
    update = {
        "takeover": taken.rate.value,
        "takeover_interval": taken.rate.interval,
        "stays_in": taken.stays_in,
        "takeover_counted": taken.counted,
        "example": tuple(float(f"{score:.6g}") for score in example),
    }
    return details.model_copy(update=update)


def after_jamming(trial: Trial, point: OperatingPoint) -> Rate | None:
    """β of one try, once Eve has jammed Alice for as long as suits her. None if the tracker does not count time."""
    detector = point.detector
    if not (isinstance(detector.score, Tracker) and detector.score.counts_time):
        return None
    report_progress(f"Jamming Alice on {detector.name}")
    attacks = trial.attacks_on(detector)
    clusters = trial.source.clusters("test", point.frames)
    best = point.betas[point.worst]
    for packets in (_BRIEF_JAM, JAMMED_PACKETS):
        jammed = replace(detector, score=detector.score.after_jamming(packets), guide=None)
        labels = [label for label in dict.fromkeys([point.worst, "best-reply"]) if label in attacks]
        senders = [trial.planner.sender(label, attacks[label], jammed) for label in labels]
        tallies = [Tally(eve, jammed.score, jammed.thresholds, clusters) for eve in senders]
        count(trial.tracked_batches, tallies)
        best = max(best, *(tally.beta() for tally in tallies), key=lambda beta: beta.value)
    return best
