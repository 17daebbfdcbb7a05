"""The trial itself, on a model where ‖u − x‖² is gamma distributed for Alice and for Eve."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.detectors.authenticator import PairAuthenticator
from phylink.detectors.surrogate import Surrogates
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.sources.source import Source
from phylink.theory.episodes import pair_episodes
from phylink.theory.frames import Frames
from phylink.theory.gaussian.model import GaussianModel
from phylink.trial.calibration import Calibration, Candidate
from phylink.trial.guarantees import Guarantee, unless_refuted
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.rate_checks import on_the_rates
from phylink.trial.selection import Selection
from phylink.trial.statistics.tally import Rate
from phylink.trial.trial import Plan, Trial
from tests.helpers import assert_rate

N, RHO, SIGMA = 2, 0.5, 0.9
COV = phylink.identity_model(N, RHO, sigma=SIGMA)
ALICE = stats.gamma(N, scale=2 * (1 - SIGMA))
BLIND_EVE = stats.gamma(N, scale=2)


def squared(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def rooted(x, u):
    return np.sqrt(squared(x, u))


def trial_of(detectors, attacks=("blind",), alphas=(0.1,), frames=4000, source=None, seed=0):
    selection = Selection(detectors, {name: name for name in attacks})
    return Trial(source or GaussianSource(GaussianModel(COV), seed), Plan(selection, alphas, frames))


def test_a_formula_sets_the_threshold_where_it_is_exact_and_frames_elsewhere():
    trial = trial_of({"built in": "distance", "function": squared, "root": rooted})
    built_in, function, root = trial.detectors
    assert [detector.by_formula for detector in trial.detectors] == [True, True, False]
    assert [*built_in.thresholds, *function.thresholds] == pytest.approx([ALICE.isf(0.1)] * 6)
    assert_rate(ALICE.sf(root.threshold**2), 0.1, trial.calibration.frames)
    low, high = stats.binomtest(trial.calibration.frames // 10, trial.calibration.frames).proportion_ci()
    assert -np.diff(ALICE.sf(root.thresholds[::2] ** 2))[0] == pytest.approx(high - low, rel=0.3)
    assert trial_of({"built in": "distance"}).calibration.frames == 0


def test_frames_overrule_the_formula_of_a_function():
    source = GaussianSource(GaussianModel(COV), 0)
    calibration = Calibration(
        source, [Candidate("f", PairAuthenticator("f", squared), 0.1, Surrogates(COV, squared, 0))], 20_000
    )
    louder = (
        pair_episodes(Frames(1.1 * b.pairs.x, 1.1 * b.pairs.y, b.seen.z))
        for b in source.batches("calibration", calibration.frames)
    )
    (detector,) = calibration.detectors(louder)
    assert not detector.by_formula
    assert_rate(ALICE.sf(detector.threshold / 1.1**2), 0.1, calibration.frames)


def test_on_a_channel_that_is_not_gaussian_only_an_uncountable_alpha_gets_the_formula(small):
    source = LinkSource(small.replace({"channel.model": "TDL-D"}))
    trial = trial_of({"d": "distance"}, alphas=(0.01, 1e-9), frames=500, source=source)
    assert [detector.by_formula for detector in trial.detectors] == [False, True]
    assert trial.calibration.frames * 0.01 >= 20
    assert [finding.code for finding in trial.findings(trial.operating_points)].count("predicted-threshold") == 1


def test_each_operating_point_meets_the_closed_form():
    for point in trial_of({"d": "distance"}, alphas=(0.3, 0.01), frames=40_000).operating_points:
        assert_rate(point.alpha.value, point.detector.alpha, 40_000)
        assert_rate(point.betas["blind"].value, BLIND_EVE.cdf(ALICE.isf(point.detector.alpha)), 40_000)


def test_the_interval_of_beta_holds_the_truth_with_a_counted_threshold():
    """Here the threshold's error is the larger one, so an interval without it would hold about half of the time."""

    class Unknown(GaussianSource):
        exact_model = None
        draws_from_model = False

    runs = 150
    model, attack = GaussianModel(COV), "mmse"
    truth = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 1]], np.eye(N))).beta(
        COV, phylink.GaussianAttack(SIGMA * RHO * np.eye(N), np.zeros((N, N))), ALICE.isf(0.01)
    )
    trials = (trial_of({"d": "distance"}, [attack], [0.01], 3000, Unknown(model, seed)) for seed in range(runs))
    lows, highs = np.transpose([trial.operating_points[0].betas[attack].interval for trial in trials])
    assert np.sum((lows <= truth) & (truth <= highs)) >= stats.binom.ppf(1e-3, runs, 0.95)
    assert np.mean(highs - lows) / 2 < 1.3 * 1.96 * np.std((highs + lows) / 2)


def test_each_role_has_frames_of_its_own_and_each_is_drawn_once():
    drawn = Counter()

    class Watched(Source):
        model = GaussianModel(COV)

        def _draw(self, role, frames, seed):
            drawn[role, seed] += 1
            return GaussianSource(self.model, 0)._draw("test", frames, seed)

    trial = trial_of({"a": "distance", "b": "magnitude"}, ["flood", "mmse"], (0.1, 0.05), source=Watched("", 0))
    assert len(trial.operating_points) == 4
    assert sorted(role for role, _ in drawn) == ["calibration", "search", "test"]
    assert (len({seed for _, seed in drawn}), set(drawn.values())) == (3, {1})


def point_with(alpha=0.1, tied=0, **betas):
    (detector,) = trial_of({"d": rooted}).detectors
    return OperatingPoint(
        detector, 1000, Rate(alpha, (0.9 * alpha, 1.1 * alpha)), tied, np.zeros(0, bool), betas, {}, {}, None
    )


SAMPLED, UNSEEN = Rate(1e-9, (9e-10, 1.1e-9), "importance"), Rate(0.0, (0.0, 3e-5))
COUNTED = Rate(0.2, (0.18, 0.22))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"mmse": COUNTED}, []),
        ({"mmse": COUNTED, "alpha": 0.25}, ["missed-alpha"]),
        ({"mmse": COUNTED, "tied": 11}, ["tied-scores"]),
        ({"mmse": UNSEEN._replace(unresolved=True)}, ["unresolved-beta"]),
        ({"mmse": SAMPLED}, ["sampled-black-box"]),
        ({"mmse": SAMPLED, "flood": UNSEEN}, ["sampled-black-box", "unsampled-attack"]),
        ({"mmse": SAMPLED, "flood": UNSEEN, "plain": COUNTED}, []),
    ],
)
def test_the_findings_of_an_operating_point(fields, expected):
    assert [finding.code for finding in on_the_rates(point_with(**fields))] == expected


def test_the_worst_attack_has_the_largest_beta_and_then_the_widest_interval():
    assert point_with(a=SAMPLED, b=COUNTED, c=UNSEEN).ranked("abc") == ["b", "a", "c"]
    assert point_with(a=UNSEEN, b=Rate(0.0, (0.0, 1e-3))).worst == "b"
    assert point_with(**{"nonlinear": COUNTED, "best-reply": COUNTED}).worst == "best-reply"


def test_only_more_than_chance_refutes_a_guarantee():
    point = point_with(mmse=COUNTED)
    assert unless_refuted(Guarantee(0.165), point).beta == 0.165
    assert unless_refuted(Guarantee(0.155), point).beta == 1
