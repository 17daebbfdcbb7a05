import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import phylink
from phylink.attacks.builtin.mmse import mmse_guess
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.builtin.recommended import recommend
from phylink.detectors.quadratic import whitened_form
from phylink.theory.gaussian.ascent import best_linear_reply
from phylink.theory.gaussian.model import GaussianModel
from tests.helpers import ofdm, random_matrix


def reply_beta(cov, detector, alpha=0.01):
    threshold = detector.threshold(cov, alpha)
    return detector.beta(
        cov, best_linear_reply(cov, whitened_form(cov, detector), threshold, [phylink.optimal_attack(cov)]), threshold
    )


def in_another_basis(cov):
    rng = np.random.default_rng(0)
    change = block_diag(*(random_matrix(rng, cov.n, cov.n) * scale for scale in (1e-6, 1e-3, 10)))
    return phylink.JointCovariance(change @ cov.matrix @ change.conj().T, cov.n)


@pytest.mark.parametrize(("rho", "reply", "maximin"), [(0.1, 8.6e-4, 4.746e-11), (0.3, 3.5e-4, 5.084e-6)])
def test_reference_values_in_any_basis(rho, reply, maximin):
    cov = in_another_basis(phylink.identity_model(64, rho))
    assert reply_beta(cov, phylink.neyman_pearson(cov, phylink.optimal_attack(cov))) >= 0.98 * reply
    attack = phylink.maximin_attack(cov, 0.01)
    assert phylink.error_region(cov, attack).exact(0.01) == pytest.approx(maximin, rel=1e-3, abs=0)
    detector = recommend(GaussianModel(cov), 0.01)
    threshold = detector.threshold(cov, 0.01)
    reply = best_linear_reply(cov, whitened_form(cov, detector), threshold, [phylink.maximin_attack(cov, 0.01)])
    assert detector.beta(cov, reply, threshold) == pytest.approx(maximin, rel=1e-3, abs=0)


def test_best_reply_to_the_glrt_is_andersons():
    cov = phylink.identity_model(64, 0.1)
    closed_form = stats.gamma.cdf(stats.gamma.isf(0.01, 64) / (1 - 0.1**2), 64)
    assert reply_beta(cov, glrt(cov)) == pytest.approx(closed_form, rel=1e-8)
    cov = ofdm(8)
    detector = glrt(cov)
    assert reply_beta(cov, detector) == pytest.approx(
        detector.beta(cov, mmse_guess(cov, None), detector.threshold(cov, 0.01))
    )


@pytest.mark.parametrize("floor", [None, 0.1])
def test_no_neighbour_beats_the_maximin_attack(floor):
    cov, rng = ofdm(3), np.random.default_rng(0)
    attack = phylink.maximin_attack(cov, 0.01, noise_floor=floor)
    best = phylink.error_region(cov, attack).exact(0.01)
    assert best > phylink.error_region(cov, phylink.optimal_attack(cov, noise_floor=floor)).exact(0.01)
    for _ in range(20):
        extra = 0.02 * random_matrix(rng, 3, 1)
        moved = phylink.GaussianAttack(
            attack.gain + 0.01 * random_matrix(rng, 3, 6), attack.noise_covariance + extra @ extra.conj().T
        )
        assert phylink.error_region(cov, moved).exact(0.01) < best


def test_the_bare_maximin_test_is_flooded_and_the_recommended_detector_is_not():
    cov = phylink.analytic_covariance("ofdm")
    attack = phylink.maximin_attack(cov, 0.01)
    assert reply_beta(cov, phylink.neyman_pearson(cov, attack)) > 0.99
    assert reply_beta(cov, phylink.recommended_detector(cov, 0.01)) < 1.002 * phylink.error_region(cov, attack).exact(
        0.01
    )
