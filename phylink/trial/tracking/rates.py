"""How a detector fared on Alice's tracked packets."""

from typing import NamedTuple

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector
from phylink.theory.linalg import Array
from phylink.trial.senders import Alice
from phylink.trial.statistics.tally import Rate, Tally
from phylink.trial.tracking.closed_loop import Streams

_STRETCHES = 10


class TrackingRates(NamedTuple):
    """The false alarms on the test placements."""

    histories: list[Array]
    """Each Alice's scores."""
    alpha: Rate
    """Over all their tracked packets."""
    alphas: list[tuple[float, Rate]]
    """In each stretch of time, with the number of the packet in its middle. Eve tries after the last."""


def tracking_rates(detector: CalibratedDetector, streams: Streams, risk: float) -> TrackingRates:
    """Count the false alarms."""
    histories = [detector.score.history(alice) for alice in streams.alices]
    scores = np.concatenate(histories)
    numbers = np.concatenate([np.arange(len(each)) for each in histories])
    stretches = np.concatenate([np.arange(1, len(each) + 1) / len(each) for each in histories])
    stretches = np.ceil(_STRETCHES * stretches)

    def alpha(rows: Array) -> Rate:
        tally = Tally(Alice(), detector.score, detector.thresholds, streams.clusters.part(rows))
        tally.add(scores[rows])
        return tally.alpha(risk)

    by_stretch = [stretches == stretch for stretch in np.unique(stretches)]
    return TrackingRates(
        histories, alpha(stretches > 0), [(1 + numbers[rows].mean(), alpha(rows)) for rows in by_stretch]
    )
