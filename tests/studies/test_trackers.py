"""Detectors that follow Alice's packets."""

from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

import phylink
from benchmarks.surveys import SyntheticSurvey
from benchmarks.trackers import SLOW, Counted, passes
from phylink.detectors.model_store import ModelStore
from phylink.detectors.tracking import Tracker
from phylink.sources.link import LinkSource
from phylink.theory.linalg import complex_normal
from phylink.trial.tracking.closed_loop import ClosedLoop, streams_of
from tests.helpers import assert_rate, assert_within, tolerate_warnings

WALKING = phylink.load_scenario("walking")
SHORT = WALKING.replace({"protocol.tracked_packets": 30, "simulation.placements": 300, "simulation.alphas": [0.1]})


class RunningMean:
    gain = 0.5

    def enrol(self, packets):
        self.reference = packets.mean(axis=0)

    def score(self, packets):
        return np.sum(np.abs(packets - self.reference) ** 2, axis=1)

    def update(self, packet):
        self.reference = self.reference + self.gain * (packet - self.reference)


@pytest.fixture(scope="module")
def walked():
    return phylink.audit([RunningMean, "distance"], WALKING, placements=1500, attacks="best-reply")


def test_the_closed_loop_has_its_reference_values(walked):
    tracker, fixed = walked.detectors.values()
    assert tracker.threshold == pytest.approx(2.30, abs=0.1)
    assert tracker.alpha_interval[0] < 0.0115 < tracker.alpha_interval[1] < 0.025
    assert_within(tracker.worst, 0.081, frames=400)
    assert walked.takeover > 0.97
    assert tracker.tracking.takeover_counted
    assert (fixed.worst.beta, fixed.tracking.takeover) == (pytest.approx(1, abs=0.005), None)
    assert fixed.alpha_interval[0] < 0.01 < fixed.alpha_interval[1]


def histories(tracker, link, threshold=np.inf):
    """Each Alice's scores of her tracked packets."""
    source = LinkSource(link)
    streams = streams_of(source.batches("calibration", 0), source.clusters("calibration", source.placements))
    score = Tracker("tracker", tracker, ModelStore()).at_threshold(threshold)
    return np.array([score.history(alice) for alice in streams.alices])


def test_a_threshold_from_an_open_loop_locks_most_alices_out():
    link = WALKING.replace({"simulation.placements": 500})
    threshold = np.quantile(histories(RunningMean, link), 0.99)
    alarms = histories(RunningMean, link, threshold) > threshold
    assert threshold == pytest.approx(1.60, abs=0.04)
    assert_rate(alarms.mean(), 0.47, 500)
    assert_rate(alarms[:, -20:].all(axis=1).mean(), 0.66, 500)


def test_the_answer_and_the_figure_show_the_takeover(walked, tmp_path):
    first = str(walked).split(". ")[0]
    assert f"{walked.worst.beta:.1%} of the time at her first try" in first
    assert "takes the link over" in first
    data = walked.plot_data().groupby("series")["Score"]
    threshold = walked.detectors["RunningMean"].threshold
    assert max(data.max()[["The forgery", "Eve's next packets"]]) <= threshold < data.min()["Alice's next"]
    walked.save(tmp_path)
    assert phylink.load(tmp_path) == walked


def test_frozen_references_give_no_roc(walked, tmp_path):
    assert (walked.worst.auc, walked.worst.eer) == (None, None)
    with pytest.raises(phylink.PhylinkError, match="give several values of alpha"):
        walked.save(tmp_path / "roc.pdf", figure="roc")
    walked.save(tmp_path / "table.tex")
    assert f"{walked.worst.beta:.3f} & " in (tmp_path / "table.tex").read_text().partition("Takeover")[2]


def test_the_limit_is_that_of_all_the_packets_at_the_last_alpha(walked):
    assert walked.limit_alpha == walked.detectors["RunningMean"].tracking.alpha_over_time[-1].rate
    assert walked.limit_alpha > 1.1 * walked.alpha
    all_packets = WALKING.replace({"protocol.enrolment_packets": 204, "protocol.tracked_packets": 0})
    bound = phylink.bound(all_packets, alphas=[walked.limit_alpha])
    assert walked.limit == pytest.approx(bound.band.limit[0], rel=1e-3)
    assert walked.guarantee is None


def test_alpha_has_its_closed_form_where_the_reference_is_the_last_packet():
    """On a still channel, the first tracked packet differs from the enrolment's mean by noise alone."""
    link = SHORT.replace({"channel.speed_mps": 0, "protocol.tracked_packets": 1, "simulation.placements": 2000})
    found = phylink.audit("running-mean", link, alpha=0.1, attacks="plain").detectors["running-mean"]
    assert_rate(stats.gamma.sf(found.threshold, 8, scale=10**-1.5 * 1.25), 0.1, 2000)


def test_it_is_updated_with_accepted_packets_alone():
    class Spy(RunningMean):
        updates: ClassVar[list] = []
        skips: ClassVar[list] = []

        def update(self, packet):
            assert packet.shape == (8,)
            self.updates.append(self.score(packet[None])[0])
            super().update(packet)

        def skip(self):
            self.skips.append(None)

    scores = histories(Spy, SHORT.replace({"protocol.delay_ms": 20}), 1.2)
    assert Spy.updates == scores[scores <= 1.2].tolist()
    assert len(Spy.skips) == np.sum(scores > 1.2) + 3 * len(scores)


@pytest.mark.parametrize(("widening", "alpha"), [(0, 0.01), (0, 0.3), (1, 0.1)])
def test_the_threshold_takes_at_most_six_passes(widening, alpha):
    assert 1 < passes(Counted(0.5, widening), alpha, SHORT) <= 6.05


@tolerate_warnings
@pytest.mark.parametrize("coarsen", [lambda s: np.floor(2 * s), lambda s: np.where(s > 1.2, np.inf, s)])
def test_ties_lower_alpha_and_an_infinite_score_is_rejected(coarsen):
    class Coarse(RunningMean):
        def score(self, packets):
            return coarsen(super().score(packets))

    audit = phylink.audit(Coarse, SHORT, alpha=0.2, attacks="mmse")
    assert audit.worst.beta < 0.1
    assert audit.alpha < 0.2 or np.isinf(coarsen(2.0))


def test_a_tracker_that_never_moves_cannot_be_dragged():
    class Frozen(RunningMean):
        gain = 0.0

    link = SHORT.replace({"channel.speed_mps": 0, "eve.rho_ae": 0.97})
    audit = phylink.audit([Frozen, RunningMean], link, alpha=0.1, attacks="mmse", tries=4)
    frozen, moving = audit.detectors.values()
    assert frozen.tracking.takeover < 0.3 < 0.9 < moving.tracking.takeover
    assert frozen.tracking.stays_in == 1
    assert "she stays in 100% of the time" in str(audit)
    assert max(outcome.beta for outcome in frozen.several_tries) > 1.1 * frozen.worst.beta


def test_louder_packets_drag_a_slow_tracker_that_ignores_their_strength():
    class Cosine(RunningMean):
        gain = 0.05

        def score(self, packets):
            return (
                -np.abs(packets @ self.reference.conj())
                / np.linalg.norm(packets, axis=1)
                / np.linalg.norm(self.reference)
            )

    link = SHORT.replace({"channel.speed_mps": 0.05, "eve.rho_ae": 0.9})
    assert phylink.audit(Cosine, link, alpha=0.05, attacks="mmse").takeover > 0.9


def test_the_kalman_filter_comes_close_to_the_limit():
    link = WALKING.replace({**SLOW, "channel.speed_mps": 0.2, "protocol.tracked_packets": 40})
    audit = phylink.audit(["kalman", "running-mean"], link, alpha=0.05, placements=1000, attacks="best-reply")
    low, high = audit.worst.beta_interval
    assert low < 1.4 * audit.limit < 1.4 * high < 1.4 * audit.detectors["running-mean"].worst.beta


def test_the_built_in_trackers_follow_a_random_phase_and_jamming_opens_a_gate():
    link = SHORT.replace({"impairments.random_phase": True, "simulation.placements": 150})
    audit = phylink.audit(["kalman", "running-mean", RunningMean], link, alpha=0.1, attacks="best-reply")
    kalman, mean, naive = audit.detectors.values()
    assert max(kalman.worst.beta, mean.worst.beta) < 0.1 < 0.9 < min(naive.worst.beta, kalman.sequences["jamming"].beta)
    assert (mean.sequences, kalman.tracking.takeover_counted) == ({}, False)
    assert "If she first jams" in str(audit)


def test_a_sweep_shows_when_tracking_beats_a_fixed_reference():
    link = SHORT.replace({"eve.rho_ae": 0.9})
    table = phylink.sweep(link, {"channel.speed_mps": [0, 0.5]}, detectors=["running-mean", "distance"]).to_pandas()
    beta = table.set_index(["channel.speed_mps", "detector"]).beta
    assert beta[0, "distance"] < beta[0, "running-mean"] + 0.05
    assert beta[0.5, "distance"] > beta[0.5, "running-mean"] + 0.5


@tolerate_warnings
def test_a_tracker_runs_on_a_users_channel():
    def channel(frames, rng):
        walks = np.cumsum(0.1 * complex_normal(rng, 3, frames, 35, 1, 1, 8), axis=2)
        return tuple(walks + complex_normal(rng, 3, frames, 1, 1, 1, 8))

    audit = phylink.audit([RunningMean, "distance"], phylink.Link(SHORT, channel=channel), alpha=0.1, attacks="plain")
    tracker, fixed = audit.detectors.values()
    assert tracker.alpha_interval[0] < 0.1 < tracker.alpha_interval[1]
    assert tracker.threshold < fixed.threshold / 2
    assert audit.theory == "prediction"
    assert 0 <= audit.limit < tracker.worst.beta_interval[1]


@tolerate_warnings
def test_a_survey_is_tracked_in_time_order():
    arrays = SyntheticSurvey(n=6).arrays(4, 12, 8, np.random.default_rng(0))
    arrays["csi"][:, 0] = 8 * arrays["visit"] + np.arange(len(arrays["csi"])) % 8 + 1j

    class Spy(RunningMean):
        steps: ClassVar[set] = set()

        def enrol(self, packets):
            self.last = packets[-1, 0]
            super().enrol(packets[:, 1:])

        def score(self, packets):
            return super().score(packets[:, 1:])

        def update(self, packet):
            self.steps.add(packet[0] - self.last)
            self.last = packet[0]
            super().update(packet[1:])

    data = phylink.load_data(arrays, place="place", visit="visit", lag=2)
    audit = phylink.audit([Spy, "kalman"], data, alpha=0.2, attacks=["other-place", "old-packet"])
    assert 1 in Spy.steps
    assert audit.detectors["Spy"].tracking.alpha_over_time[-1].at == pytest.approx(14.5)
    assert audit.attacks["other-place"].beta < 0.2 < audit.attacks["old-packet"].beta


@tolerate_warnings
def test_a_capture_with_an_impostor_is_tracked():
    rng = np.random.default_rng(0)
    alice, eve = np.cumsum(0.05 * complex_normal(rng, 2, 600, 8), axis=1) + complex_normal(rng, 2, 1, 8)
    audit = phylink.audit(RunningMean, phylink.load_data(alice, impostor=eve), alpha=0.1, attacks="impostor")
    assert (audit.worst.beta, audit.takeover) == (0, pytest.approx(1, abs=0.1))


def test_the_interval_of_a_closed_loops_threshold_spans_that_of_alpha():
    """One tracked packet on a still channel has a gamma distributed score, and no earlier decision moves it."""
    source = LinkSource(
        SHORT.replace({"channel.speed_mps": 0, "protocol.tracked_packets": 1, "simulation.placements": 4000})
    )
    streams = streams_of(source.batches("calibration", 0), source.clusters("calibration", 4000))
    thresholds = ClosedLoop(Tracker("mean", RunningMean, ModelStore()), streams).thresholds(0.1)
    low, middle, high = stats.gamma.sf(thresholds, 8, scale=10**-1.5 * 1.25)
    margin = 1.96 * np.sqrt(0.1 * 0.9 / 4000)
    # Some 40 scores lie between two of the thresholds, so each gap is known to a sixth.
    assert (low - middle, middle - high) == pytest.approx((margin, margin), rel=0.55)


def test_a_takeover_needs_eve_to_stay_in_and_counts_each_alice_once():
    class ShutsAfterAForgery(RunningMean):
        """From the second packet after Alice's 30, it rejects everything. So Alice is out, and so is Eve."""

        times = 0

        def score(self, packets):
            return super().score(packets) + 1e6 * (self.times > 30)

        def update(self, packet):
            super().update(packet)
            self.skip()

        def skip(self):
            self.times += 1

    link = SHORT.replace({"channel.speed_mps": 0, "eve.rho_ae": 0.999, "protocol.delay_ms": SHORT.protocol.interval_ms})
    audit = phylink.audit(ShutsAfterAForgery, link, alpha=0.1, attacks="mmse")
    passed = round(300 * audit.worst.beta)
    tracking = audit.detectors["ShutsAfterAForgery"].tracking
    assert (tracking.takeover, tracking.stays_in) == (0, 0)
    assert tracking.takeover_interval[1] == pytest.approx(stats.binomtest(0, passed).proportion_ci().high)


def test_two_tracked_packets_lock_nobody_out():
    audit = phylink.audit(RunningMean, SHORT.replace({"protocol.tracked_packets": 2}), alpha=0.5, attacks="plain")
    assert audit.detectors["RunningMean"].tracking.locked_out == 0
    assert "locked out" not in str(audit)


class Windowed(RunningMean):
    window = 2


class Failing(RunningMean):
    def update(self, packet):
        self.reference = self.reference * np.nan


@pytest.mark.parametrize(
    ("detector", "source", "message"),
    [
        ("kalman", "ofdm", "raise protocol.enrolment_packets, or use the scenario walking"),
        ("running-mean", phylink.identity_model(4, rho=0.3), "needs a link"),
        (Windowed, SHORT, "have no window"),
        (Failing, SHORT, "returned NaN"),
        (RunningMean, WALKING.replace({"simulation.placements": 100_000}), "use at most 41,120"),
        (RunningMean, WALKING.replace({"protocol.tracked_packets": 0, "protocol.window_packets": 2}), "window_packets"),
    ],
)
def test_what_cannot_be_tracked_is_refused(detector, source, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.audit(detector, source, alpha=0.1)
