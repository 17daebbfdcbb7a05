"""The ROC's figures against scikit-learn and closed forms, and how often their intervals hold."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

from phylink.sources.source import Clusters
from phylink.trial.statistics.roc import Roc, Scores, area

INDEPENDENT = Clusters(1.0)


def roc_of(alice, eve, clusters=INDEPENDENT):
    return Roc(Scores(alice), Scores(eve), clusters)


def auc_of(alice, *attacks, clusters=INDEPENDENT):
    return area(Scores(alice), [Scores(eve) for eve in attacks], clusters)


@pytest.mark.parametrize("decimals", [8, 1, 0])
def test_auc_and_eer_are_those_of_scikit_learn(decimals):
    alice, eve = (np.random.default_rng(0).standard_normal((2, 3000)) * [[1], [2]] + [[0], [1.5]]).round(decimals)
    labels, scores = np.repeat([0, 1], 3000), np.append(alice, eve)
    alarms, detections, _ = roc_curve(labels, scores)
    assert auc_of(alice, eve).value == pytest.approx(roc_auc_score(labels, scores), abs=1e-12)
    assert roc_of(alice, eve).eer().value == pytest.approx(np.interp(0, alarms + detections - 1, alarms), abs=1e-12)
    assert roc_of(alice, eve).beta(0.10001) == pytest.approx(1 - np.interp(0.10001, alarms, detections), abs=1e-12)


def test_the_ends_have_intervals_too():
    low, high = np.arange(1000.0), np.append(np.arange(1000.0, 1990), np.full(10, np.inf))
    assert (auc_of(low, high).value, roc_of(low, high).eer().value) == (1, 0)
    assert roc_of(low, high).eer().interval == pytest.approx((0, 3.68e-3), abs=1e-5)
    assert (auc_of(high, low).value, roc_of(high, low).eer().value) == (0, 1)
    assert (auc_of(0 * low, 0 * low).value, roc_of(0 * low, 0 * low).eer().value) == (0.5, 0.5)


def test_with_several_attacks_eve_takes_the_best_at_each_alpha():
    alice, narrow, wide = np.random.default_rng(0).standard_normal((3, 20_000)) * [[1], [0.3], [3]] + [[0], [1], [1]]
    thresholds = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    truth = 1 - np.maximum(stats.norm.cdf(thresholds, 1, 0.3), stats.norm.cdf(thresholds, 1, 3)).mean()
    both = auc_of(alice, narrow, wide)
    assert both.interval[0] < truth < both.interval[1] < min(auc_of(alice, each).value for each in (narrow, wide))


@pytest.mark.parametrize("repeats", [1, 8])
def test_intervals_hold_the_truth_and_are_no_wider_than_needed(repeats):
    """Alice and Eve share a part of each frame's score, and so do the repeats of one placement."""
    rng, groups, trials = np.random.default_rng(1), 500, 300
    clusters = Clusters(1.0, [np.arange(groups * repeats)[:, None] // repeats], groups) if repeats > 1 else INDEPENDENT
    truths = [
        stats.norm.cdf(1.5 / np.sqrt(2)),
        stats.norm.cdf(-1.5 / 2),
        stats.norm.cdf(stats.norm.isf(0.1) - 1.5),
        stats.norm.cdf(stats.norm.isf(0.1) - 1.5) - stats.norm.cdf(stats.norm.isf(0.1) - 1.7),
    ]
    found = []
    for _ in range(trials):
        lasting = 0.6 * rng.standard_normal(groups) + 0.64 * rng.standard_normal((2, groups))
        alice, eve = np.repeat(lasting, repeats, axis=1) + 0.48 * rng.standard_normal((2, groups * repeats))
        roc = roc_of(alice, eve + 1.5, clusters)
        merits = auc_of(alice, eve + 1.5, clusters=clusters), roc.eer(), roc.beta_at(0.1)
        difference, interval = merits[2].minus(roc_of(alice, eve + 1.7, clusters).beta_at(0.1))
        at_target = merits[2].value, *roc.interval_at(0.1)
        found.append([*((merit.value, *merit.interval) for merit in merits[:2]), at_target, (difference, *interval)])
    values, lows, highs = np.transpose(found, (2, 0, 1))
    assert np.sum((lows <= truths) & (truths <= highs), axis=0).min() >= stats.binom.ppf(1e-3, trials, 0.95)
    assert np.all(np.mean(highs - lows, axis=0) < 1.5 * 2 * 1.96 * values.std(axis=0))


def test_a_step_at_exactly_the_target_alpha_gives_its_upper_end():
    alice = Scores(np.arange(10.0))
    eve = Scores(np.full(10, 8.5))
    assert Roc(alice, eve, Clusters(1.0)).beta([0.2, 0.1]).tolist() == [0, 1]
