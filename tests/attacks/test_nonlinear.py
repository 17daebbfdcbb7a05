import numpy as np
import pytest
from scipy.special import hyp1f1

import phylink
from phylink.attacks.summaries import _principal
from tests.helpers import SIGMAS, assert_rate, ofdm, random_matrix


def test_a_magnitude_test_given_as_a_function_is_beaten_as_by_the_reference_attack():
    def reference(z, rng):  # 0.95 E[|x| given z]
        return 0.95 * np.sqrt(0.51 * np.pi) / 2 * hyp1f1(-0.5, 1, -(np.abs(0.7 * z) ** 2) / 0.51)

    attacks = phylink.audit(
        lambda x, u: np.linalg.norm(np.abs(u) - np.abs(x), axis=1),
        phylink.identity_model(16, 0.7, sigma=0.95),
        frames=50_000,
        attacks=["best-reply", "nonlinear", reference],
    ).attacks
    assert attacks["nonlinear"].beta > 3 * attacks["best-reply"].beta_interval[0]
    assert_rate(attacks["nonlinear"].beta, attacks["reference"].beta, 50_000)


@pytest.mark.parametrize(("name", "reference"), [("phase-invariant", 0.826), ("correlation", 0.959)])
def test_reference_values_on_the_default_scenario(name, reference):
    worst = phylink.audit(name, phylink.analytic_covariance("ofdm"), frames=30_000, attacks=["nonlinear"]).worst
    assert worst.beta > reference - SIGMAS * np.sqrt(reference * (1 - reference) / 30_000)


def test_training_finds_what_no_single_summary_gives():
    def scaled_taps(x, u):
        return np.linalg.norm(np.abs(np.fft.ifft(u)) - 0.5 * np.abs(np.fft.ifft(x)) - 0.2, axis=1)

    attacks = phylink.audit(
        scaled_taps, ofdm(8, 20), alpha=0.5, frames=30_000, attacks=["fixed-norm", "nonlinear"]
    ).attacks
    assert attacks["nonlinear"].beta_interval[0] > attacks["fixed-norm"].beta_interval[1]


def test_silence_passes_a_score_that_looks_at_the_ratio_to_x():
    def ratio(x, u):
        return np.std(u / x, axis=1)

    audit = phylink.audit(ratio, ofdm(8, 20), frames=2000, attacks="nonlinear")
    assert audit.worst.beta > 0.995


def test_the_principal_vector_is_the_top_eigenvector():
    rng = np.random.default_rng(0)
    factor, means = random_matrix(rng, 5, 5), random_matrix(rng, 4, 5) * [[0], [0.1], [1], [30]]
    for mean, vector in zip(means, _principal(means, *np.linalg.svd(factor)[:2]), strict=True):
        values, vectors = np.linalg.eigh(np.outer(mean, mean.conj()) + factor @ factor.conj().T)
        assert abs(np.vdot(vectors[:, -1], vector)) == pytest.approx(np.sqrt(values[-1]), rel=1e-4)


def test_a_flood_finds_the_one_loud_shape_that_passes():
    def leaky(x, u):
        return np.abs(u - x).sum(axis=1) - 2.3 * np.minimum(np.abs(u[:, 2]), np.abs(u[:, 5]))

    audit = phylink.audit(leaky, phylink.identity_model(12, 0.1, sigma=0.99), frames=5000, attacks=["mmse", "flood"])
    assert (audit.worst.attack, audit.worst.beta) == ("flood", 1)
    assert any("dB stronger than Alice" in note for note in audit.notes)


def test_the_neural_network_is_flooded():
    """Only some trained networks accept a loud forgery. The one that these frames train does."""
    cov = phylink.analytic_covariance("iot-sensor")
    z_alone = phylink.JointCovariance(cov.matrix, cov.n)
    assert phylink.audit("neural-network", z_alone, frames=2000, attacks=["flood"]).worst.beta > 0.9
