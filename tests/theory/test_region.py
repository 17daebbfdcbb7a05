import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import rel_entr

import phylink
from benchmarks.common import gaussian_rows
from phylink.theory.quadform import QuadraticForm
from tests.helpers import assert_rate, forged_covariance, kl, ofdm, random_covariance, random_matrix

TAILS = np.concatenate([np.geomspace(1e-14, 0.5, 12), 1 - np.geomspace(1e-9, 0.4, 5)])


def region_of(cov):
    return phylink.error_region(cov, phylink.optimal_attack(cov))


def exact_sf(weights, t):
    """Partial fractions at 300 digits. Nudging by 1e-30 parts repeated weights."""
    with mpmath.workdps(300):
        w = [mpmath.mpf(value) * (1 + mpmath.mpf(10) ** -30 * i) for i, value in enumerate(weights)]
        side = [a for a in w if (a > 0) == (t >= 0)]
        tail = sum(mpmath.exp(-t / a) * mpmath.fprod(a / (a - b) for b in w if b is not a) for a in side)
        return (float(tail), float(1 - tail))[:: 1 if t >= 0 else -1]


@pytest.mark.parametrize(
    ("n", "rho", "alpha", "paper", "reverse", "exact"),
    [
        (4, 0.1, 1e-2, 0.194, 0.0484, 0.45589244),
        (16, 0.5, 1e-4, 0.666, 0.135, 0.90993330),
        (64, 0.3, 1e-2, 0, 5.12e-11, 2.1882309e-6),
        (64, 0.1, 1e-2, 0, 2.07e-21, 4.2803430e-13),
        (64, 0.1, 1e-4, 0, 3.5e-21, 4.9867718e-9),
    ],
)
def test_reference_values(n, rho, alpha, paper, reverse, exact):
    region = region_of(phylink.identity_model(n, rho))
    assert region.kl_bound(alpha) == pytest.approx(paper, rel=3e-3, abs=0)
    assert region.reverse_kl_bound(alpha) == pytest.approx(reverse, rel=3e-3, abs=0)
    assert region.exact(alpha) == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_equal_weights_are_a_gamma_law(count):
    form = QuadraticForm(np.full(count, 3.0))
    assert stats.gamma.sf(form.isf(TAILS) / 3, count) == pytest.approx(TAILS, rel=1e-8, abs=0)
    assert form.cdf(3 * stats.gamma.ppf(TAILS, count)) == pytest.approx(TAILS, rel=1e-8, abs=0)


@given(st.lists(st.tuples(st.sampled_from([-1, 1]), st.floats(-6, 0), st.integers(1, 3)), min_size=1, max_size=3))
def test_tails_agree_with_mpmath(groups):
    weights = [sign * 10**exponent for sign, exponent, count in groups for _ in range(count)]
    form = QuadraticForm(weights)
    thresholds = form.isf(TAILS)
    upper, lower = np.transpose([exact_sf(weights, t) for t in thresholds])
    assert upper == pytest.approx(TAILS, rel=1e-6, abs=0)
    assert form.sf(thresholds) == pytest.approx(upper, rel=1e-6, abs=0)
    assert form.cdf(thresholds) == pytest.approx(lower, rel=1e-6, abs=0)


def test_one_large_weight_among_many_small_ones_of_the_other_sign():
    weights = [-1.0, *np.linspace(1e-3, 2e-3, 60)]
    for t in (-20, -1e-9, 0, 0.05, 0.09, 0.2):
        assert QuadraticForm(weights).sf(t) == pytest.approx(exact_sf(weights, t)[0], rel=1e-7, abs=0)


@pytest.mark.parametrize("t", [-2.0, 3.0])
def test_gradient_agrees_with_differences(t):
    weights = np.array([1.5, 1.5, -0.7, 0.0, 0.2])
    steps = [np.log([QuadraticForm(weights + s * step).cdf(t) for s in (1, -1)]) for step in 1e-5 * np.eye(5)]
    assert QuadraticForm(weights).log_cdf_gradient(t)[1] == pytest.approx([(a - b) / 2e-5 for a, b in steps], rel=1e-4)


def test_any_attack_agrees_with_monte_carlo_and_with_the_definitions():
    rng, frames = np.random.default_rng(0), 200_000
    cov = phylink.JointCovariance(random_covariance(rng, 7), 2)
    attack = phylink.GaussianAttack(0.3 * random_matrix(rng, 2, 3), random_covariance(rng, 2))
    K0, K1, region = cov.matrix[:4, :4], forged_covariance(cov, attack), phylink.error_region(cov, attack)
    assert (region.divergence, region.reverse_divergence) == pytest.approx((kl(K1, K0), kl(K0, K1)))
    Q = np.linalg.inv(K0) - np.linalg.inv(K1)
    alice, eve = (np.sum(s.conj() @ Q * s, axis=1).real for s in (gaussian_rows(K, frames, rng) for K in (K0, K1)))
    threshold = phylink.neyman_pearson(cov, attack).threshold(cov, 0.05)
    assert_rate(np.mean(alice > threshold), 0.05, frames)
    assert_rate(np.mean(eve <= threshold), region.exact(0.05), frames)


def test_bounds_solve_their_equations_and_lie_below_the_curve():
    region, alpha = region_of(ofdm(4)), np.geomspace(1e-12, 0.1, 20)
    paper, reverse = region.kl_bound(alpha), region.reverse_kl_bound(alpha)
    assert rel_entr(paper, 1 - alpha) + rel_entr(1 - paper, alpha) == pytest.approx(region.divergence)
    assert rel_entr(alpha, 1 - reverse) + rel_entr(1 - alpha, reverse) == pytest.approx(region.reverse_divergence)
    assert np.all(np.maximum(paper, reverse) < region.exact(alpha))


def test_ends_and_shapes():
    region = region_of(ofdm(4))
    assert region.exact([0, 1]).tolist() == region.kl_bound([0, 1]).tolist() == [1, 0]
    assert region.reverse_kl_bound([0, 1]) == pytest.approx([np.exp(-region.reverse_divergence), 0])
    assert isinstance(region.exact(0.1), float)
    assert region.exact(np.full((2, 3), 0.1)).shape == (2, 3)
    for wrong in (-0.1, 1.1, np.nan):
        with pytest.raises(phylink.PhylinkError, match="between 0 and 1"):
            region.exact(wrong)


def test_a_perfect_forgery_leaves_the_diagonal():
    region, alpha = region_of(phylink.identity_model(3, 0.9)), np.array([0, 1e-9, 0.3, 1])
    for curve in (region.exact, region.kl_bound, region.reverse_kl_bound):
        assert curve(alpha) == pytest.approx(1 - alpha, abs=1e-7)


def test_an_attack_confined_to_a_subspace_is_always_caught():
    cov = ofdm(2)
    region = phylink.error_region(cov, phylink.GaussianAttack(np.zeros((2, 4)), np.diag([1.0, 0.0])))
    assert (region.divergence, region.exact(1e-6), region.kl_bound(1e-6)) == (np.inf, 0, 0)


def test_rows_of_weights_are_sums_of_their_own():
    weights = np.random.default_rng(0).standard_normal((6, 5)) * np.geomspace(1e-3, 1e3, 6)[:, None]
    weights[0], weights[1], weights[2, 1:] = abs(weights[0]), -abs(weights[1]), 0
    rates = np.tile([1e-9, 0.01, 0.7], (6, 1))
    thresholds = QuadraticForm(weights).isf(rates)
    assert thresholds == pytest.approx(np.array([QuadraticForm(row).isf(rates[0]) for row in weights]), rel=1e-6)
    assert QuadraticForm(weights).sf(thresholds) == pytest.approx(rates, rel=1e-5)
