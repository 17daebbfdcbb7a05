import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.linalg import block_diag

import phylink
from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.builtin.distance import distance
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.quadratic import proof_for, whitened_form
from phylink.report.numbers import upper_rate
from phylink.theory.gaussian.ascent import best_linear_reply
from phylink.theory.gaussian.chernoff import attack_of_order
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.guarantee.quadratic import _highest_density
from phylink.theory.linalg import complex_normal
from tests.helpers import SIGMAS, forged_covariance, ofdm, random_covariance, random_matrix


def papers_test(cov):
    return phylink.neyman_pearson(cov, phylink.optimal_attack(cov))


def recommended(cov):
    return phylink.recommended_detector(cov, 0.01)


def maximin_test(cov):
    return phylink.neyman_pearson(cov, phylink.GaussianAttack(0.911 * np.eye(64), np.zeros((64, 64))))


@pytest.mark.parametrize(
    ("cov", "build", "best_attack", "reference"),
    [
        (phylink.identity_model(64, 0.1), maximin_test, 5.05e-11, 5.452e-11),
        (phylink.identity_model(64, 0.1), papers_test, 8.60e-4, 1.235e-3),
        (phylink.identity_model(16, 0.5), papers_test, 0.5481, 0.6138),
        (phylink.identity_model(4, 0.3), papers_test, 0.6688, 0.8214),
        (ofdm(16), lambda cov: distance(16), 0.6300, 0.6301),
        (ofdm(16, 30), recommended, 0.0555, 0.0589),
    ],
)
def test_reference_values_are_met_or_tightened(cov, build, best_attack, reference):
    assert best_attack <= build(cov).guarantee(cov, 0.01) <= reference * 1.001


def test_the_recommended_detector_is_guaranteed_within_three_percent_of_the_limit():
    cov = phylink.analytic_covariance("ofdm")
    z_alone = phylink.JointCovariance(cov.matrix, cov.n)
    assert 0.4496 < recommended(z_alone).guarantee(z_alone, 0.01) < 1.03 * 0.4495
    assert 0.4510 < recommended(cov).guarantee(cov, 0.01) < 1.03 * 0.4509


def test_a_clearly_better_guarantee_decides_the_recommendation():
    cov = phylink.wishart_model(6, seed=1)
    attack = phylink.maximin_attack(cov, 0.001)
    assert phylink.neyman_pearson(cov, attack).guarantee(cov, 0.001) > 0.95
    limit = phylink.error_region(cov, attack).exact(0.001)
    assert limit < phylink.recommended_detector(cov, 0.001).guarantee(cov, 0.001) < 1.1 * limit


@pytest.mark.parametrize(("n", "floor"), [(1, None), (8, 0.3), (64, None)])
def test_andersons_value_is_the_closed_form(n, floor):
    sigma, rho = 0.95, 0.4
    cov = phylink.identity_model(n, rho, sigma=sigma)
    miss = (sigma**2 * (1 - rho**2) + (floor or 0)) / (1 - sigma**2)
    closed_form = stats.gamma.cdf(stats.gamma.isf(0.01, n) / miss, n)
    assert closed_form <= glrt(cov).guarantee(cov, 0.01, floor) <= closed_form * (1 + 1e-6)


def test_the_tangent_bound_meets_andersons_value_in_the_limit():
    cov = ofdm(6)
    nearly = phylink.QuadraticDetector(distance(6).matrix - 1e-6 * block_diag(np.eye(6), np.zeros((6, 6))))
    exact = distance(6).guarantee(cov, 0.01, 0.1)
    assert exact <= nearly.guarantee(cov, 0.01, 0.1) <= 1.003 * exact


def test_the_contour_sum_lies_just_above_the_integral_as_the_manual_writes_it():
    rng, n = np.random.default_rng(1), 3
    cov, N = phylink.JointCovariance(random_covariance(rng, 8), n), 0.1 * random_covariance(rng, n)
    detector = chernoff_detector(GaussianModel(cov, N), 0.1)
    known = cov.block("x", "z") @ np.linalg.solve(cov.block("z", "z"), cov.block("z", "x"))
    Q, spread, proof = detector.matrix, block_diag(cov.block("x", "x") - known, N), proof_for(cov, detector, N)
    sigma = proof._sigma(-1.0)

    def integrand(omega):
        p = sigma + 1j * omega
        inner = np.eye(2 * n) + p * spread @ Q
        R = p * Q @ np.linalg.inv(inner)
        R = (R + R.conj().T) / 2
        S = R[:n, :n] - R[:n, n:] @ np.linalg.solve(R[n:, n:], R[n:, :n])
        return 1 / abs(np.pi * p * np.linalg.det(inner) * np.linalg.det(np.eye(n) + known @ S))

    integral = integrate.quad(integrand, 0, np.inf)[0]
    assert integral <= np.exp(proof._contour_offset(sigma)) <= 1.001 * integral


@pytest.mark.parametrize(
    ("weights", "peak"),
    [([2.0] * 5, stats.gamma.pdf(4, 5) / 2), ([1.0, -3.0], 1 / 4), ([1.0, 2.0], 1 / 4), ([3.0], 1 / 3)],
)
def test_the_highest_density_is_bounded_from_above(weights, peak):
    assert peak <= _highest_density(np.array(weights)) <= 1.002 * peak


def test_no_guarantee_for_a_detector_that_can_be_flooded():
    cov = phylink.analytic_covariance("ofdm")
    ignoring_u = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 0]], np.eye(16)))
    for detector in (phylink.neyman_pearson(cov, phylink.maximin_attack(cov, 0.01)), ignoring_u):
        assert proof_for(cov, detector, None).at(detector.threshold(cov, 0.01)) == (1.0, "flooded")


def test_entries_that_a_score_ignores_do_not_spoil_its_guarantee():
    first_two = np.diag([1.0, 1, 0, 0])
    detector = phylink.QuadraticDetector(np.kron([[0.9, -1], [-1, 1]], first_two))
    alone = phylink.QuadraticDetector(np.kron([[0.9, -1], [-1, 1]], np.eye(2)))
    guarantees = [d.guarantee(phylink.identity_model(n, 0.3, sigma=0.99), 0.01) for d, n in ((detector, 4), (alone, 2))]
    assert guarantees[0] == pytest.approx(guarantees[1], rel=1e-3)
    assert guarantees[0] < 0.1


@pytest.mark.parametrize("capability", ["ideal", "over-the-air"])
def test_interpolation_leaves_the_band_as_it_is(small, capability):
    link = small.replace({"eve.capability": capability})
    plain, singular = (phylink.bound(link.replace({"ofdm.estimator": name})).band for name in ("ls", "linear"))
    assert singular.guarantee == pytest.approx(plain.guarantee, rel=1e-3)
    assert singular.limit == pytest.approx(plain.limit, rel=1e-3)


def test_a_guarantee_is_never_rounded_down():
    assert [upper_rate(value) for value in (0.46101, 0.5, 1.231e-7)] == ["0.4611", "0.5", "1.24e-7"]


def test_an_eve_who_knows_nothing_or_everything():
    blind = phylink.JointCovariance(np.kron([[1, 0.95], [0.95, 1]], np.eye(4)), 4)
    limit = phylink.error_region(blind, phylink.maximin_attack(blind, 0.01)).exact(0.01)
    assert limit <= recommended(blind).guarantee(blind, 0.01) < 1.3 * limit
    knowing = phylink.identity_model(4, 1.0)
    assert recommended(knowing).guarantee(knowing, 0.01) >= 0.99


def test_the_chernoff_attack_has_the_least_distance():
    rng, order = np.random.default_rng(0), 0.6
    cov = phylink.JointCovariance(random_covariance(rng, 7), 2)
    attack = attack_of_order(cov, phylink.optimal_attack(cov, noise_floor=0.5), order)

    def chernoff_distance(gain, noise):
        K0, K1 = cov.matrix[:4, :4], forged_covariance(cov, phylink.GaussianAttack(gain, noise))
        logs = [np.linalg.slogdet(K)[1] for K in (order * K1 + (1 - order) * K0, K1, K0)]
        return np.dot([1, -order, order - 1], logs)

    def of_vector(vector):
        gain, factor = np.split(vector.view(complex).reshape(2, 5), [3], axis=1)
        return chernoff_distance(gain, factor @ factor.conj().T + 0.5 * np.eye(2))

    least = optimize.minimize(of_vector, rng.standard_normal(20)).fun
    assert chernoff_distance(attack.gain, attack.noise_covariance) == pytest.approx(least, rel=1e-4)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 3), st.booleans(), st.sampled_from([0.3, 0.05]))
def test_no_attack_passes_the_guarantee(seed, n, m, noisy, alpha):
    rng, frames, draws = np.random.default_rng(seed), 250, 120
    x_factor = random_matrix(rng, n, n + 1)
    parts = [x_factor, x_factor + 0.3 * random_matrix(rng, n, n + 1), random_matrix(rng, m, n + 1)]
    factor = np.hstack([np.vstack(parts), np.diag(rng.uniform(0.2, 1, 2 * n + m) * np.repeat([0.5, 2], [2 * n, m]))])
    cov, floor = phylink.JointCovariance(factor @ factor.conj().T, n), 0.1 * noisy
    Q, change = chernoff_detector(GaussianModel(cov, floor * np.eye(n)), alpha).matrix, random_matrix(rng, 2 * n, 2 * n)
    detector = phylink.QuadraticDetector(Q + rng.choice([0, 0.01]) * np.abs(Q).max() * (change + change.conj().T))
    guarantee, threshold = detector.guarantee(cov, alpha, floor), detector.threshold(cov, alpha)

    paper = phylink.optimal_attack(cov, noise_floor=floor)
    reply = best_linear_reply(cov, whitened_form(cov, detector), threshold, [paper])
    moved = [phylink.GaussianAttack(reply.gain + 0.1 * random_matrix(rng, n, m), paper.noise_covariance, floor)]
    assert max(detector.beta(cov, attack, threshold) for attack in [paper, reply, *moved]) <= guarantee

    # For each z, climb on draws of x from its posterior, and count on fresh ones.
    z = complex_normal(rng, frames, m) @ np.linalg.cholesky(cov.block("z", "z")).T
    on_z = np.linalg.solve(cov.block("z", "z"), cov.block("z", "x")).conj().T
    doubt = np.linalg.cholesky(cov.block("x", "x") - on_z @ cov.block("z", "x"))

    def judge():
        x = (z @ on_z.T)[:, None] + complex_normal(rng, frames, draws, n) @ doubt.T
        noise = np.sqrt(floor) * complex_normal(rng, frames, draws, n)
        return lambda v: (
            (detector(x.reshape(-1, n), (v[:, None] + noise).reshape(-1, n)) <= threshold)
            .reshape(frames, -1)
            .mean(axis=1)
        )

    rate, linear = judge(), reply(z, rng)
    v, best = linear.copy(), rate(linear)
    for step in np.geomspace(2, 0.1, 25):
        trial = v + step * complex_normal(rng, frames, n)
        better = (found := rate(trial)) > best + 2 / draws
        v[better], best[better] = trial[better], found[better]
    squashed = linear / (0.5 + np.abs(linear) / (2 * np.abs(linear).mean() + 1e-9))
    for rates in map(judge(), (v, squashed)):
        assert rates.mean() <= guarantee + SIGMAS * rates.std() / np.sqrt(frames)
