from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from phylink.detectors.authenticator import PairAuthenticator
from phylink.sources.source import Clusters
from phylink.theory.episodes import PapersRadio, pair_episodes
from phylink.theory.frames import Frames
from phylink.theory.rates import wilson
from phylink.trial.calibration import counted_thresholds
from phylink.trial.senders import Alice, Eve
from phylink.trial.statistics.stopping_rule import StoppingRule
from phylink.trial.statistics.tally import Tally, count, with_thresholds_error

INDEPENDENT = Clusters(share=1.0)


as_it_is = PairAuthenticator("as it is", lambda x, u: u[:, 0])


def frames_of(scores):
    return pair_episodes(Frames(scores[:, None], scores[:, None], scores[:, None]))


def tally_of(scores, thresholds, clusters=None):
    tally = Tally(Alice(), as_it_is, np.broadcast_to(thresholds, 3), clusters)
    tally.add(np.asarray(scores))
    return tally


def test_the_interval_includes_the_error_of_the_threshold():
    rng, runs, hits = np.random.default_rng(0), 1000, 0
    truth = stats.norm.cdf(stats.norm.isf(0.05) - 2)
    for _ in range(runs):
        (thresholds,) = counted_thresholds(
            [frames_of(rng.standard_normal(1000))], 1000, [(as_it_is, 0.05)], INDEPENDENT
        )
        low, high = tally_of(2 + rng.standard_normal(10_000), thresholds).beta().interval
        hits += low <= truth <= high
    # Exact intervals of so few false alarms hold about 97%. One that is a third too wide would hold over 99%.
    assert stats.binom.ppf(1e-3, runs, 0.95) <= hits <= stats.binom.isf(1e-3, runs, 0.975)


def test_the_two_errors_add_in_squares():
    assert with_thresholds_error(np.array([0.47, 0.5, 0.62]), (0.46, 0.55)) == pytest.approx((0.45, 0.63))


def test_no_miss_is_bounded_by_the_misses_at_the_highest_threshold():
    beta = tally_of(np.arange(100.0), [-2, -1, 2.5]).beta()
    assert (beta.value, beta.interval) == (0, pytest.approx((0, stats.binomtest(3, 100).proportion_ci().high)))


def test_a_tie_is_accepted():
    tally = tally_of([1.0, 2, 2, 3], 2)
    assert (tally.beta().value, tally.alpha().value, tally.tied) == (0.75, 0.25, 2)


def test_the_interval_holds_under_the_stopping_rule():
    rng, beta, runs, hits = np.random.default_rng(0), 0.01, 300, 0
    for _ in range(runs):
        tally, rule = Tally(Alice(), as_it_is, np.full(3, beta)), StoppingRule(64_000, 0.25)
        count(rule.until_met((frames_of(rng.random(1000)) for _ in range(64)), [[tally]]), [tally])
        low, high = tally.beta(rule.risk).interval
        hits += low <= beta <= high
        assert tally.frames < 64_000
    assert hits >= stats.binom.ppf(1e-3, runs, 0.95)


def test_the_stopping_rule_waits_for_the_error_of_the_threshold():
    rng = np.random.default_rng(0)
    tally, rule = Tally(Alice(), as_it_is, np.array([0.4, 0.5, 0.6])), StoppingRule(16_000, 0.1)
    count(rule.until_met((frames_of(rng.random(1000)) for _ in range(16)), [[tally]]), [tally])
    assert tally.frames == 16_000
    assert "imprecise-beta" in [finding.code for finding in rule.findings([tally.beta()])]


def test_dependent_frames_widen_the_interval():
    beta = tally_of(np.arange(1000), 199, Clusters(share=0.25)).beta()
    assert beta.interval == pytest.approx(stats.binomtest(50, 250).proportion_ci())


def test_wilsons_interval_is_scipys():
    assert wilson(0.1, 30) == pytest.approx(stats.binomtest(3, 30).proportion_ci(method="wilson"))


def test_a_threshold_rejects_a_fresh_frame_at_no_more_than_alpha():
    (thresholds,) = counted_thresholds([frames_of(np.arange(1.0, 100))], 99, [(as_it_is, 0.05)], INDEPENDENT)
    assert thresholds[1] == 95  # a hundredth score lies above it with probability 5/100


def test_keeping_only_the_highest_scores_changes_no_threshold():
    scores = np.random.default_rng(0).permutation(10_000).astype(float)
    batches = map(frames_of, np.split(scores, 20))
    rare, common = counted_thresholds(batches, 10_000, [(as_it_is, 0.001), (as_it_is, 0.02)], INDEPENDENT)
    assert (rare[1], common[1]) == (9990, 9800)


def test_the_looks_of_a_stopping_rule_share_the_risk():
    assert StoppingRule(16_000, 0.1).risk == 0.05 / len([2000, 4000, 8000, 16_000])


def test_eves_power_quantiles():
    class Powered(PapersRadio):
        def transmit(self, target, attempt):
            return self.seen.z, 10 ** (self.seen.z[:, 0] / 10)

    batch = pair_episodes(Frames(*[np.linspace(0, 10, 10_001)[:, None]] * 3))
    eve = Eve(None, 0)
    eve.send(replace(batch, radio=Powered(batch.seen)))
    assert eve.power_db() == pytest.approx((10 * np.log10(9 / np.log(10)), 5, 9.9), abs=0.02)
