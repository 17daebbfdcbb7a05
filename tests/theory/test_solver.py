import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import phylink
from benchmarks.common import cvxpy_divergence, gaussian_rows, ofdm_covariance
from phylink.theory.solver import barrier, dual_newton
from tests.helpers import divergence, forged_covariance, kl, ofdm, random_covariance, random_matrix

problems = given(st.integers(1, 4), st.integers(0, 6), st.integers(0, 10**6))


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("n", "snr", "ideal", "over_the_air"),
    [(16, 10, 4.0187188, 4.5255657), (64, 10, 13.707257, 15.320342), (64, 30, 42.838704, 44.487174)],
)
def test_reference_values(n, snr, ideal, over_the_air):
    K = ofdm_covariance(n, snr)
    assert divergence(K, n) == close(ideal)
    assert divergence(K, n, noise_floor=10 ** (-snr / 10) * np.eye(n)) == close(over_the_air)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Initializing a Constant")
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 4), (3, 2), (4, 4)])
@pytest.mark.parametrize("with_floor", [False, True])
def test_agrees_with_cvxpy(n, m, with_floor):
    rng = np.random.default_rng(n)
    K = random_covariance(rng, 2 * n + m)
    floor = random_covariance(rng, n) * with_floor
    assert divergence(K, n, noise_floor=floor) == pytest.approx(cvxpy_divergence(K, n, floor), rel=1e-5, abs=1e-5)


@problems
def test_the_attack_has_the_divergence_that_is_claimed(n, m, seed):
    rng = np.random.default_rng(seed)
    cov, floor = phylink.JointCovariance(random_covariance(rng, 2 * n + m), n), random_covariance(rng, n) / 4
    attack = phylink.optimal_attack(cov, noise_floor=floor)
    assert kl(forged_covariance(cov, attack), cov.matrix[: 2 * n, : 2 * n]) == close(attack.divergence)
    assert 0 <= attack.gap <= 1e-8 * max(attack.divergence, 1)
    assert np.linalg.eigvalsh(attack.noise_covariance - floor).min() > -1e-9


@problems
def test_invertible_maps_change_nothing(n, m, seed):
    rng = np.random.default_rng(seed)
    K = random_covariance(rng, 2 * n + m)
    change = block_diag(*(random_matrix(rng, size, size) * 10 ** rng.uniform(-6, 6) for size in (n, n, m)))
    assert divergence(change @ K @ change.conj().T, n) == close(divergence(K, n))


@problems
def test_redundant_entries_change_nothing(n, m, seed):
    rng = np.random.default_rng(seed)
    K = random_covariance(rng, 2 * n + m)
    change = block_diag(random_matrix(rng, n + 3, n), random_matrix(rng, n + 3, n), random_matrix(rng, m + 2, m))
    cov = phylink.JointCovariance(change @ K @ change.conj().T, n + 3)
    attack = phylink.optimal_attack(cov)
    assert attack.divergence == close(divergence(K, n))
    assert phylink.error_region(cov, attack).divergence == close(attack.divergence)


@problems
def test_independent_blocks_add(n, m, seed):
    rng = np.random.default_rng(seed)
    first, second = random_covariance(rng, 2 * n + m), random_covariance(rng, 2 * n + m)
    order = np.argsort(np.tile(np.repeat([0, 1, 2], [n, n, m]), 2), kind="stable")
    both = block_diag(first, second)[np.ix_(order, order)]
    assert divergence(both, 2 * n) == close(divergence(first, n) + divergence(second, n))


@problems
def test_more_side_information_never_raises_it(n, m, seed):
    K = random_covariance(np.random.default_rng(seed), 2 * n + m + 1)
    assert divergence(K, n) <= divergence(K[:-1, :-1], n) * (1 + 1e-8) + 1e-8


@problems
def test_knowing_x_gives_zero(n, m, seed):
    K = random_covariance(np.random.default_rng(seed), 2 * n)
    assert divergence(np.block([[K, K[:, :n]], [K[:n], K[:n, :n]]]), n) == close(0)


def test_no_side_information_has_a_closed_form():
    assert divergence([[1, 0.6], [0.6, 1]], 1) == close(0.36 / 0.64)


def test_infinite_when_x_fixes_a_hidden_part_of_y():
    cov = phylink.identity_model(2, 0.5, sigma=1.0)
    attack = phylink.optimal_attack(cov)
    assert attack.divergence == math.inf
    assert "z does not reveal" in attack.cause
    assert phylink.error_region(cov, attack).exact(0.01) == 0


def test_a_fixed_part_that_eve_knows_costs_nothing_unless_there_is_noise():
    order = [0, 3, 1, 4, 2, 5]
    rest = phylink.identity_model(1, 0.3).matrix
    cov = phylink.JointCovariance(block_diag(np.ones((3, 3)), rest)[np.ix_(order, order)], 2)
    attack = phylink.optimal_attack(cov)
    assert attack.divergence == close(divergence(rest, 1))
    assert attack.gain[0] == pytest.approx([1, 0], abs=1e-9)
    assert phylink.error_region(cov, attack).divergence == close(attack.divergence)
    assert "noise floor" in phylink.optimal_attack(cov, noise_floor=0.1).cause


@pytest.mark.parametrize("scale", [1e-24, 1e-12, 1e12])
@pytest.mark.parametrize("ageing", [0.95, 1.0])
def test_certified_at_60_db_and_any_scale(scale, ageing):
    rows = gaussian_rows(ofdm_covariance(16, 60, a=ageing), 2000, np.random.default_rng(0))
    K = rows.T @ rows.conj() / len(rows)
    attack = phylink.optimal_attack(phylink.JointCovariance(scale * K, 16), noise_floor=1e-6 * scale)
    assert attack.divergence == pytest.approx(divergence(K, 16, noise_floor=1e-6), rel=1e-6)
    assert attack.gap <= 1e-8 * attack.divergence < math.inf


@pytest.mark.parametrize("floor", [None, 0.1])
def test_the_dual_method_alone_solves_a_sample_covariance_as_the_barrier_does(floor, monkeypatch):
    rows = gaussian_rows(ofdm_covariance(24), 5000, np.random.default_rng(0))
    K = rows.T @ rows.conj() / len(rows)
    with monkeypatch.context() as patch:
        patch.setattr(dual_newton, "_MAX_STEPS", 0)
        by_barrier = divergence(K, 24, noise_floor=floor)
    monkeypatch.setattr(barrier, "_MAX_STEPS", 0)
    assert divergence(K, 24, noise_floor=floor) == pytest.approx(by_barrier, rel=2e-8)


def test_warns_with_the_gap_when_it_stops_short(monkeypatch):
    monkeypatch.setattr(dual_newton, "_MAX_STEPS", 0)
    cov = phylink.wishart_model(6, seed=0)
    optimum = phylink.optimal_attack(cov).divergence
    monkeypatch.setattr(barrier, "_MAX_STEPS", 2)
    with pytest.warns(phylink.PhylinkWarning, match="gap of"):
        attack = phylink.optimal_attack(cov)
    assert attack.divergence - attack.gap <= optimum < attack.divergence


@pytest.mark.parametrize(
    ("K", "n", "cause"),
    [
        ([[1, np.nan], [0, 1]], 1, "not finite"),
        ([[1, 0.5j], [0.5j, 1]], 1, "not Hermitian"),
        (1e-12 * np.array([[1, 2], [2, 1]]), 1, "not positive semidefinite"),
        (np.diag([1, 1, -1e-6]), 1, "not positive semidefinite"),
        (np.ones((2, 3)), 1, "square"),
        (np.eye(3), 2, "too small"),
        (np.eye(2), 1.0, "whole number"),
        (np.zeros((2, 2)), 1, "no power"),
        ([["a", "b"], ["c", "d"]], 1, "numbers"),
    ],
)
def test_refuses_what_is_no_covariance(K, n, cause):
    with pytest.raises(phylink.PhylinkError, match=cause):
        phylink.JointCovariance(K, n)


def test_refuses_bad_options():
    with pytest.raises(phylink.PhylinkError, match="did you mean 'fixed-point'"):
        phylink.optimal_attack(ofdm(2), method="fixedpoint")
    with pytest.raises(phylink.PhylinkError, match="noise_floor is not positive"):
        phylink.optimal_attack(ofdm(2), noise_floor=-1)
    with pytest.raises(phylink.PhylinkError, match="no noise floor"):
        phylink.optimal_attack(ofdm(2), method="fixed-point", noise_floor=0.1)


def test_samples_are_summed_in_double_precision():
    rng = np.random.default_rng(0)
    x, y, z = np.split(gaussian_rows(ofdm_covariance(4), 9000, rng).astype(np.complex64), [4, 8], axis=1)
    rows = np.hstack([x, y, z]).astype(complex)
    assert phylink.JointCovariance.from_samples(x, y, z).matrix == pytest.approx(rows.T @ rows.conj() / 9000, rel=1e-12)
    assert phylink.JointCovariance.from_samples(x, y, None).m == 0
    with pytest.raises(phylink.PhylinkError, match="too few"):
        phylink.JointCovariance.from_samples(x[:5], y[:5])


def test_the_dual_method_goes_on_after_a_step_that_overshoots(monkeypatch):
    rows = gaussian_rows(ofdm_covariance(256), 20_000, np.random.default_rng(0))
    monkeypatch.setattr(barrier, "_MAX_STEPS", 0)
    attack = phylink.optimal_attack(phylink.JointCovariance(rows.T @ rows.conj() / len(rows), 256))
    assert attack.gap <= 1e-8 * attack.divergence
