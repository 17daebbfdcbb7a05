import numpy as np
import pytest
from scipy import stats

from phylink.theory.frames import Frames
from phylink.theory.rates import clopper_pearson
from phylink.trial.counting import AcceptanceCount, accepted, count
from phylink.trial.measuring import counted
from phylink.trial.senders import Alice, Eve
from phylink.trial.stopping import StoppingRule
from phylink.trial.thresholds import calibrate


def test_the_interval_includes_the_error_of_the_threshold():

    rng, runs, hits = np.random.default_rng(0), 400, 0
    truth = stats.norm.cdf(stats.norm.isf(0.05) - 2)
    for _ in range(runs):
        (thresholds,) = calibrate([Frames(*[rng.standard_normal(1000)] * 3)], 1000, [(lambda x, u: u, 0.05)])
        low, high = counted(accepted(2 + rng.standard_normal(10_000), thresholds), 10_000).interval
        hits += low <= truth <= high
    assert stats.binom.ppf(1e-3, runs, 0.95) <= hits < runs


def test_the_interval_holds_under_the_stopping_rule():
    rng, beta, runs, hits = np.random.default_rng(0), 0.01, 300, 0
    for _ in range(runs):
        counter = AcceptanceCount(Alice(), lambda x, u: u, np.array([beta]))
        rule = StoppingRule(64_000, 0.25, [[counter]])
        count(rule.until_met(Frames(*[rng.random(1000)] * 3) for _ in range(64)), [counter])
        low, high = clopper_pearson(counter.accepted[0], counter.frames, rule.risk)
        hits += low <= beta <= high
        assert counter.frames < 64_000
    assert hits >= stats.binom.ppf(1e-3, runs, 0.95)


def test_dependent_frames_widen_the_interval():
    assert counted(np.full(3, 200), 1000, 0.25).interval == pytest.approx(stats.binomtest(50, 250).proportion_ci())


def test_a_threshold_rejects_a_fresh_frame_at_no_more_than_alpha():
    (thresholds,) = calibrate([Frames(*[np.arange(1.0, 100)] * 3)], 99, [(lambda x, u: u, 0.05)])
    assert thresholds[1] == 95  # a hundredth score lies above it with probability 5/100


def test_the_looks_of_a_stopping_rule_share_the_risk():
    assert StoppingRule(16_000, 0.1, []).risk == 0.05 / len([2000, 4000, 8000, 16_000])


def test_eves_power_quantiles():
    class Powered(Frames):
        def transmit(self, target, attempt=0):
            return self.y, 10 ** (self.y / 10)

    eve = Eve(None, 0)
    eve.send(Powered(*[np.linspace(0, 10, 10_001)] * 3))
    assert eve.power_db() == pytest.approx((10 * np.log10(9 / np.log(10)), 5, 9.9), abs=0.02)
