"""What a tracker's threshold costs, and how near the Kalman filter comes to the limit."""

import numpy as np

import phylink
from benchmarks.common import row
from phylink.detectors.model_store import ModelStore
from phylink.detectors.tracking import Tracker
from phylink.sources.link import LinkSource
from phylink.trial.tracking.closed_loop import ClosedLoop, streams_of

SLOW = {"eve.capability": "over-the-air", "eve.snr_db": 30, "eve.rho_ae": 0.96, "protocol.tracked_packets": 60}
"""Changes to `walking` after which Eve knows the channel well."""


class Counted:
    """A running mean that counts the packets that all its copies score."""

    scored = 0

    def __init__(self, gain, widening):
        self.gain, self.widening, self.gate = gain, widening, 1.0

    def enrol(self, packets):
        self.reference = packets.mean(axis=0)

    def score(self, packets):
        Counted.scored += len(packets)
        return np.sum(np.abs(packets - self.reference) ** 2, axis=1) / self.gate

    def update(self, packet):
        self.reference = self.reference + self.gain * (packet - self.reference)
        self.gate = 1.0

    def skip(self):
        self.gate += self.widening


def passes(tracker, alpha, scenario):
    """Over the calibration streams: the packets that are scored to set a threshold, over those that there are."""
    source = LinkSource(scenario)
    streams = streams_of(
        source.batches("calibration", source.placements), source.clusters("calibration", source.placements)
    )
    Counted.scored = 0
    ClosedLoop(Tracker("counted", tracker, ModelStore()), streams).thresholds(alpha)
    return Counted.scored / (source.placements * scenario.protocol.tracked_packets)


if __name__ == "__main__":
    walking = phylink.load_scenario("walking")
    for name, tracker in (("a fixed gate", Counted(0.5, 0.0)), ("a gate that widens", Counted(0.5, 1.0))):
        for alpha in (0.01, 0.1):
            row(f"passes to set the threshold: {name}, α = {alpha}", f"{passes(tracker, alpha, walking):.1f}")
    for speed in (0, 0.2, 1):
        link = walking.replace({**SLOW, "channel.speed_mps": speed})
        audit = phylink.audit("kalman", link, alpha=0.05, placements=4000, attacks="best-reply")
        row(
            f"kalman at {speed} m/s: β, limit, ratio",
            f"{audit.worst.beta:.3f} {audit.limit:.3f} {audit.limit_ratio:.2f}",
        )
