import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.theory.linalg import complex_normal
from tests.helpers import assert_covariance, assert_rate, assert_within, informed_episodes, rows_of

RICIAN = {"channel.k_factor_db": 6, "eve.capability": "over-the-air"}


def test_a_rician_link_is_as_safe_as_a_rayleigh_link_with_less_snr(small):
    lost = 10 * np.log10(1 + 10**0.6)
    rayleigh = small.replace({"bob.snr_db": 10 - lost, "eve.snr_db": 10 - lost, "eve.capability": "over-the-air"})
    ours, theirs = (phylink.bound(link, alphas=[0.1]) for link in (small.replace(RICIAN), rayleigh))
    assert (ours.divergence, *ours.band.guarantee) == pytest.approx(
        (theirs.divergence, *theirs.band.guarantee), rel=1e-4
    )
    with pytest.raises(phylink.PhylinkError, match="not TDL-D"):
        small.replace({**RICIAN, "channel.model": "TDL-D"})


def test_its_frames_have_the_analytic_mean_and_covariance(small):
    link = small.replace({**RICIAN, "bob.antennas": 2, "bob.correlation": 0.5, "ofdm.estimator": "lmmse"})
    cov = phylink.analytic_covariance(link, eves_channel=True)
    rows = rows_of(informed_episodes(link, 6000, 0))
    assert_covariance(rows - cov.mean, cov.matrix)
    assert cov.matrix[-1, -1] + cov.mean[-1] ** 2 == pytest.approx(1)


def test_the_theory_is_exact_on_it(small):
    lists = {
        "simulation.detectors": ["neyman-pearson", "glrt", "distance"],
        "simulation.attacks": ["optimal", "mmse", "blind"],
    }
    result = phylink.run(small.replace({**RICIAN, **lists}))
    assert (result.theory, result.agrees) == ("limit", True)
    for point in result.points:
        assert_rate(point.alpha, 0.1, 8000)
        assert_rate(point.beta, point.beta_predicted, 8000 / 2)


def test_a_mean_changes_no_audit():
    cov, mean = phylink.identity_model(8, 0.3, sigma=0.95), np.repeat([2, 2, -1j], 8)
    moved = phylink.JointCovariance(cov.matrix, 8, mean=mean)
    options = {"alpha": 0.1, "frames": 5000, "attacks": ["optimal", "best-reply", "fixed-norm", "blind"]}
    for score in ("recommended", lambda x, u: np.linalg.norm(u - x, axis=1) ** 2):
        plain, shifted = (phylink.audit(score, model, **options) for model in (cov, moved))
        assert shifted.guarantee == pytest.approx(plain.guarantee)
        for name, outcome in shifted.attacks.items():
            assert_within(outcome, plain.attacks[name].beta, frames=5000)


@pytest.mark.parametrize("n", [1, 4])
def test_a_detector_or_an_attack_that_ignores_the_mean_is_noncentral(n):
    cov = phylink.JointCovariance(phylink.identity_model(n, 0.3).matrix, n, mean=np.repeat([1, 1.5, 2j], n))
    energy = phylink.QuadraticDetector(np.kron(np.diag([0, 1]), np.eye(n)))
    threshold = energy.threshold(cov, 1e-6)
    assert threshold == pytest.approx(stats.ncx2.isf(1e-6, 2 * n, 2 * n * 1.5**2) / 2, rel=1e-3)
    replay = phylink.GaussianAttack(np.eye(n), np.zeros((n, n)))
    assert energy.beta(cov, replay, n) == pytest.approx(stats.ncx2.cdf(2 * n, 2 * n, 2 * n * 4), rel=2e-3)
    assert energy.guarantee(cov, 0.1) == 1
    with pytest.warns(phylink.PhylinkWarning, match="mean that this attack misses"):
        phylink.error_region(cov, replay)


def test_a_faint_mean_in_a_quiet_direction_is_no_secret():
    fading, *noise = complex_normal(np.random.default_rng(0), 3, 5000, 4)
    x, y = (fading[:, :1] + 0.02 * part + 0.05 * np.array([1, -1, 1, -1]) for part in noise)
    data = phylink.load_data({"x": x, "y": y})
    assert data.covariance.mean[:4] == pytest.approx(x.mean(axis=0), abs=1e-3)
    assert phylink.audit("distance", data, alpha=0.1, attacks=["mmse"]).guarantee < 1
    assert phylink.bound(phylink.JointCovariance.from_samples(x, y)).band is None
    centred = phylink.JointCovariance.from_samples(x - x.mean(axis=0), y - y.mean(axis=0))
    assert phylink.bound(centred, alphas=[0.1]).band.status == "predicted"


def test_data_with_a_mean_needs_no_option(small):
    frames = phylink.link_frames(small.replace(RICIAN), 8000)
    arrays = {"x": frames.x, "y": frames.y, "z": frames.z}
    data, centred = phylink.load_data(arrays), phylink.load_data(arrays, remove="mean")
    assert not data.warnings
    assert "Eve is taken to know it" in " ".join(data.notes)
    assert data.covariance.matrix == pytest.approx(
        centred.covariance.matrix, abs=4.5 / 8000
    )  # the means of x and y are pooled
    options = {"alpha": 0.1, "attacks": ["optimal"]}
    assert_within(
        phylink.audit("glrt", data, **options).worst,
        phylink.audit("glrt", centred, **options).worst.beta,
        frames=2000 / 4,
    )


def test_a_turning_line_of_sight_leads_with_the_worst_measured_beta(small):
    link = small.replace({"channel.model": "TDL-D"})
    result = phylink.run(link)
    papers, *stronger = result.points
    assert [point.attack for point in stronger] == ["line-of-sight", "nonlinear"]
    assert all(point.beta_interval[0] > papers.beta_interval[1] for point in stronger)
    assert str(result).startswith(f"Eve passes the neyman-pearson detector {max(p.beta for p in stronger):.0%} of the")
    assert (result.theory, result.divergence_analytic) == ("prediction", None)
    assert_rate(papers.alpha, 0.1, 8000 / 2)
    assert phylink.bound(link, alphas=[0.1]).band.guarantee == (1.0,)
