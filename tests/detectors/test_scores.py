"""What the trial needs of a score: its checks, its surrogates, and the choice among simple ones."""

import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.detectors.authenticator import PairAuthenticator
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.calling import Caller
from phylink.detectors.chosen import chosen_detector
from phylink.detectors.definition import Rehearsal
from phylink.detectors.quadratic import whitened_form, with_weight_floor
from phylink.detectors.surrogate import Surrogates
from phylink.detectors.user_scores import CheckedScore, rejecting_nan
from phylink.theory.episodes import pair_episodes
from phylink.theory.frames import Frames, gaussian_batches, joined
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import complex_normal
from tests.helpers import assert_rate, ofdm, random_covariance

COV = ofdm(3)
FRAMES = joined(gaussian_batches(COV, 20_000, 0))


def test_the_glrt_of_alice_is_a_sum_of_unit_exponentials():
    assert stats.kstest(glrt(COV)(FRAMES.x, FRAMES.y), stats.gamma(3).cdf).pvalue > 1e-3


def test_a_quadratic_function_is_read_off_exactly():
    Q = random_covariance(np.random.default_rng(0), 6) - 5 * np.eye(6)
    surrogates = Surrogates(COV, lambda x, u: phylink.QuadraticDetector(Q)(x, u) + 7, 0)
    assert (surrogates.exact.detector.matrix, surrogates.exact.offset) == (pytest.approx(Q), pytest.approx(7))
    assert surrogates.at(10)[1:] == (pytest.approx(3), True)


def test_the_surrogate_of_a_bent_score_makes_its_decisions():
    form = glrt(COV)
    surrogates = Surrogates(COV, lambda x, u: np.log(form(x, u)), 0)
    detector, threshold, exact = surrogates.at(np.log(stats.gamma.isf(0.1, 3)))
    rejected = detector(FRAMES.x, FRAMES.y) > threshold
    assert not exact
    assert_rate(rejected.mean(), 0.1, 20_000 / 2)
    assert np.mean(rejected == (form(FRAMES.x, FRAMES.y) > stats.gamma.isf(0.1, 3))) > 0.99


def test_a_weight_floor_raises_only_the_weights_below_it():
    cov = phylink.identity_model(2, 0.3)
    blind_spot = phylink.QuadraticDetector(np.diag([0, 0, 1.0, -0.1]))
    before, after = (whitened_form(cov, each) for each in (blind_spot, with_weight_floor(cov, blind_spot, 0.05)))
    weights = np.linalg.eigvalsh(before[2:, 2:])
    assert np.linalg.eigvalsh(after[2:, 2:]) == pytest.approx([0.05 * np.linalg.norm(before, 2), weights[1]])


def test_nan_is_a_rejection_only_for_silence_or_in_a_search():
    score = CheckedScore(Caller("s"), lambda x, u: np.sqrt(u.real[:, 0]) / np.abs(u[:, 0]))
    assert score(np.ones((2, 1)), np.array([[4.0], [0]])).tolist() == [0.5, np.inf]
    assert rejecting_nan(score)(np.ones((1, 1)), -np.ones((1, 1))).tolist() == [np.inf]
    with pytest.raises(phylink.PhylinkError, match="NaN for 1 of 1 frames"):
        score(np.ones((1, 1)), -np.ones((1, 1)))


def test_forgeries_that_are_scored_together_keep_their_own_x():
    x = np.arange(3.0)[:, None]
    forgeries = [np.full((3, 1, 1), 10.0), np.full((3, 1, 1), 20.0)]
    score = PairAuthenticator("sum", lambda x, u: (x + u)[:, 0])
    assert score.probe_each(pair_episodes(Frames(x, x, x)), forgeries).tolist() == [[10, 11, 12], [20, 21, 22]]


def test_the_choice_keeps_the_gain_where_only_the_gain_tells_eve_from_alice():
    rng = np.random.default_rng(0)
    x, y = complex_normal(rng, 4000, 4) + 0.05 * complex_normal(rng, 2, 4000, 4)
    offsets = Alignment(np.arange(4), np.zeros(1, int), frozenset({"phase"}), np.ones(4, bool))
    chosen = chosen_detector(Rehearsal(Frames(x, y, x[:, :0]), [2 * y], offsets, 4000), 0.1)
    threshold = np.quantile(chosen(x, y), 0.9)
    assert np.mean(chosen(x, 2 * y) <= threshold) < 0.01
    assert chosen(x, 1j * y) == pytest.approx(chosen(x, y))


def test_a_score_with_another_form_far_from_alice_is_not_quadratic():
    def bent(x, u):
        distance = np.sum(np.abs(u - x) ** 2, axis=1)
        return np.where(distance < 2.5, distance, distance / 1000)

    steady = phylink.identity_model(2, 0.3, sigma=0.9995)
    assert Surrogates(steady, bent, 0).exact is None


def test_beta_refuses_a_threshold_that_is_no_number():
    with pytest.raises(phylink.PhylinkError, match="not NaN"):
        glrt(COV).beta(COV, phylink.optimal_attack(COV), np.nan)
