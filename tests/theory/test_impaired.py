from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import i0e, logsumexp

import phylink
from phylink.theory.impaired.density import ImpairedDensity, Prior
from phylink.theory.impaired.limit import impaired_limit
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import complex_normal
from tests.helpers import SIGMAS, forged_covariance, ofdm, random_covariance, random_matrix


def limit(cov, pairs=1, **keys):
    impairments = ImpairmentModel(np.arange(cov.n // pairs), pairs, **{"phases": 1, **keys})
    return impaired_limit(cov, phylink.optimal_attack(cov), impairments, [0.01], 0)


@pytest.mark.parametrize(("phases", "gain"), [(0, 0.0), (0, 0.3), (1, 0.0), (1, 0.3), (2, 0.2)])
def test_the_density_is_the_brute_force_integral(phases, gain):
    rng, positions = np.random.default_rng(0), np.array([-2.0, 0, 1])
    K = random_covariance(rng, 12)
    if phases == 2:  # independent antennas
        order = np.arange(12).reshape(2, 2, 3).swapaxes(0, 1).ravel()
        K = block_diag(random_covariance(rng, 6), random_covariance(rng, 6))[np.ix_(order, order)]
    mean, slopes, weights = random_matrix(rng, 1, 12)[0], np.array([-0.1, 0.0, 0.15]), np.array([0.2, 0.5, 0.3])
    rows = complex_normal(rng, 3, 12) @ np.linalg.cholesky(K).T + mean
    density = ImpairedDensity(K, mean, ImpairmentModel(positions, 2, phases), Prior(phases, slopes, weights, gain))

    turns = np.exp(2j * np.pi * np.arange(32) / 32) if phases else np.ones(1)
    pairs = np.array(np.meshgrid(turns, turns)).reshape(2, -1).T if phases == 2 else np.outer(turns, [1, 1])
    deviates = np.linspace(-5, 5, 61) if gain else np.zeros(1)
    terms = []
    for slope, weight in zip(slopes, weights, strict=True):
        for deviate, share in zip(deviates, stats.norm.pdf(deviates) / stats.norm.pdf(deviates).sum(), strict=True):
            factors = np.repeat(pairs, 3, axis=1) * np.tile(np.exp(gain * deviate - 2j * np.pi * slope * positions), 2)
            s = rows / np.hstack([np.ones_like(factors), factors])[:, None] - mean
            exponent = -np.einsum("pfi,pfi->pf", s.conj(), s @ np.linalg.inv(K).T).real - 12 * gain * deviate
            terms.append(exponent + np.log(weight * share / len(pairs)))
    expected = logsumexp(np.vstack(terms), axis=0) - np.linalg.slogdet(K)[1]
    assert density(rows[:, :6], rows[:, 6:]) == pytest.approx(expected, abs=0.01 if gain else 1e-4)


@pytest.mark.parametrize(
    ("cov", "slope", "reference", "within"),
    [
        (phylink.identity_model(64, 0.1), 0, 7.6e-13, 0.15),
        (ofdm(16), 0, 0.485, 0.02),
        (ofdm(16), 0.05, 0.543, 0.02),
        (ofdm(16, 20), 0, 0.194, 0.03),
        (ofdm(16, 20), 0.05, 0.229, 0.03),
    ],
)
def test_reference_values(cov, slope, reference, within):
    assert limit(cov, slope=slope).beta[0] == pytest.approx(reference, rel=within, abs=0)


def test_the_limit_is_the_counted_beta_of_the_closed_form_test():
    cov, rng, frames = phylink.identity_model(16, 0.1), np.random.default_rng(0), 150_000
    laws = cov.matrix[:32:16, :32:16].real, forged_covariance(cov, phylink.optimal_attack(cov))[::16, ::16].real

    def scores(law):
        s = complex_normal(rng, frames, 16, 2) @ np.linalg.cholesky(law).T
        gram = np.abs(np.einsum("fia,fib->fab", s.conj(), s))
        cross = [2 * abs(np.linalg.inv(K)[0, 1]) * gram[:, 0, 1] for K in laws]
        own = [gram[:, 0, 0] * K[1, 1] / np.linalg.det(K) + gram[:, 1, 1] * K[0, 0] / np.linalg.det(K) for K in laws]
        return np.subtract(*(v + np.log(i0e(v)) - q for v, q in zip(cross[::-1], own[::-1], strict=True)))

    counted = np.mean(scores(laws[1]) <= np.quantile(scores(laws[0]), 0.99))
    assert limit(cov).beta[0] == pytest.approx(counted, abs=SIGMAS * np.sqrt(2 * counted / frames))


def test_without_impairments_the_intervals_cover_the_exact_curve():
    cov, alphas, hits = phylink.identity_model(24, 0.1, sigma=0.85), [1e-6, 1e-3, 0.1], []
    attack = phylink.optimal_attack(cov)
    exact = phylink.error_region(cov, attack).exact(alphas)
    assert exact[-1] < 1e-10
    for seed in range(4):
        sampled = impaired_limit(cov, attack, ImpairmentModel(np.arange(24)), alphas, seed)
        assert (sampled.high < 1.5 * sampled.low).all()
        hits += list((sampled.low < exact) & (exact < sampled.high))
    assert sum(hits) >= stats.binom.ppf(1e-3, len(hits), 0.95)


def test_each_impairment_has_its_price():
    cov = phylink.identity_model(6, 0.3, sigma=0.9)
    steps = [{"phases": 0}, {}, {"phases": 3}, {"phases": 3, "gain_db": 3}]
    limits = [limit(cov, 3, **keys) for keys in steps]
    assert all(less.high < more.low for less, more in pairwise(limits))
