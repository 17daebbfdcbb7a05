import numpy as np
import pytest
from scipy import stats

import phylink
from benchmarks.coverage import covered
from phylink.attacks.builtin.blind import blind_guess
from phylink.sources.gaussian import GaussianSource
from phylink.studies.divergence import divergence_on, on_the_bias
from phylink.theory.frames import gaussian_batches
from phylink.theory.gaussian.estimation import SampleCovariance
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.rates import clopper_pearson
from phylink.theory.seeds import derive
from tests.helpers import assert_covariance, ofdm


@pytest.mark.parametrize("cov", [ofdm(2), phylink.identity_model(2, 0.69)], ids=["usual", "near zero"])
def test_interval_covers_the_truth(cov):
    assert covered(cov, 1500, 60) >= stats.binom.ppf(1e-3, 60, 0.95)


def test_correction_removes_the_bias():
    cov, estimates = phylink.identity_model(6, 0.7), []
    for seed in range(12):
        sample = SampleCovariance(gaussian_batches(cov, 1000, seed), 1000)
        plain = phylink.optimal_attack(sample.covariance).divergence
        estimates.append((plain, sample.divergence(plain).corrected))
    plain, corrected = np.transpose(estimates) - phylink.optimal_attack(cov).divergence
    assert abs(corrected.mean()) < 4 * corrected.std(ddof=1) / np.sqrt(12) < plain.mean()


def test_the_corrected_limit_is_unbiased_and_its_interval_covers():
    cov, seeds = phylink.identity_model(12, 0.3), 12
    truth = phylink.error_region(cov, phylink.optimal_attack(cov)).exact(0.01)
    samples = [SampleCovariance(gaussian_batches(cov, 1800, seed), 1800) for seed in range(seeds)]
    errors = [
        divergence_on(GaussianSource(GaussianModel(sample.covariance, None, sample), 0), [0.01]) for sample in samples
    ]
    estimates = [error.limit_estimates[0] for error in errors]
    plain, corrected = np.log([(e.plain / truth, e.corrected / truth) for e in estimates]).T
    assert abs(corrected.mean()) < 3 * corrected.std(ddof=1) / np.sqrt(seeds)
    assert (corrected > plain).all()
    covering = sum(e.corrected_interval[0] < truth < e.corrected_interval[1] for e in estimates)
    assert covering >= stats.binom.ppf(1e-3, seeds, 0.95)


def test_a_curve_that_is_clearly_too_low_warns_even_with_the_frames_asked_for():
    cov = phylink.analytic_covariance("5g-uplink")
    sample = SampleCovariance(gaussian_batches(cov, 16_800, 0), 16_800)
    assert not sample.shortage()
    model = GaussianModel(sample.covariance, None, sample)
    (warning,) = on_the_bias(model, divergence_on(GaussianSource(model, 0), [0.1]).limit_estimates)
    assert "looks safer than it is" in warning.text


def test_folds_add_up_to_the_sample_covariance():
    cov = ofdm(16)
    batches = list(gaussian_batches(cov, 20_001, 0))
    rows = np.vstack([np.hstack([b.x, b.y, b.z]) for b in batches])
    assert len(batches) > 1
    assert SampleCovariance(batches, 20_001).covariance.matrix == pytest.approx(rows.T @ rows.conj() / 20_001)
    assert_covariance(rows, cov.matrix)


def test_a_blind_forgery_has_alices_covariance_with_bobs_noise_in_it():
    cov = ofdm(3)
    floor = 0.3 * cov.block("y", "y")
    (batch,) = GaussianSource(GaussianModel(cov, floor), 0).batches("test", 20_000)
    blind = blind_guess(cov, floor)(batch.seen.z, np.random.default_rng(0))
    assert_covariance(batch.forge(0 * blind)[:, 0], floor)
    assert_covariance(batch.forge(blind)[:, 0], cov.block("y", "y"))


def test_too_few_frames_are_told_the_number_needed():
    assert "at least 800" in SampleCovariance(gaussian_batches(ofdm(4), 799, 0), 799).shortage()[0].text
    assert not SampleCovariance(gaussian_batches(ofdm(4), 800, 0), 800).shortage()


@pytest.mark.parametrize("events", [0, 1, 37, 100])
def test_clopper_pearson(events):
    assert clopper_pearson(events, 100) == pytest.approx(tuple(stats.binomtest(events, 100).proportion_ci()))


def test_derived_seeds_are_far_apart():
    seeds = sorted(derive(seed, label) for seed in range(50) for label in ("a", "b"))
    assert np.diff(seeds).min() > 2**32
    assert seeds[-1] < 2**63
