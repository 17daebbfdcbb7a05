import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.attacks.guesses import Changing
from phylink.rare_events.splitting import split
from phylink.sources.gaussian import GaussianSource
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.model import ImpairmentModel
from tests.helpers import assert_within

BLIND = phylink.JointCovariance(np.kron([[1, 0.9], [0.9, 1]], np.eye(16)), 16)


@pytest.mark.parametrize("impairments", [None, ImpairmentModel(np.arange(16), phases=1, gain_db=3)])
def test_a_rare_beta_of_the_correlation_is_that_of_the_beta_distribution(impairments):
    source = GaussianSource(GaussianModel(BLIND), 0, impairments=impairments)
    audit = phylink.audit("correlation", source, alpha=0.1, frames=30_000, attacks=["blind"])
    expected = stats.beta.sf((1 - audit.detectors["correlation"].threshold) ** 2, 1, 15)
    assert expected < 1e-7
    assert audit.worst.method == "splitting"
    assert audit.worst.effective_samples is None
    assert "importance" not in str(audit)
    assert audit.worst.beta_interval[1] < 3 * audit.worst.beta_interval[0]
    assert_within(audit.worst, expected, share=0.5)


def test_a_rare_beta_of_the_magnitudes_matches_a_convolution():
    cov = phylink.JointCovariance(np.kron([[1, 0.99], [0.99, 1]], np.eye(12)), 12)
    audit = phylink.audit("magnitude", cov, alpha=0.1, frames=30_000, attacks=["blind"])
    moduli = stats.rayleigh.ppf((np.arange(1500) + 0.5) / 1500, scale=np.sqrt(0.5))
    steps = np.round(np.subtract.outer(moduli, moduli) ** 2 / audit.detectors["magnitude"].threshold * 2000)
    one = total = np.bincount(steps.astype(int).ravel())[:2001] / 1500**2
    for _ in range(11):
        total = np.convolve(total, one)[:2001]
    assert total.sum() < 1e-6
    assert_within(audit.worst, total.sum(), share=0.5)


def test_splitting_stops_at_a_negligible_beta_and_at_a_score_that_stalls():
    attack, rng = phylink.GaussianAttack(np.zeros((16, 0)), np.eye(16)), np.random.default_rng(0)

    def descend(score):
        return split(GaussianModel(BLIND), None, attack, score, np.full(3, 1.0), 5000, 1e-4, rng)

    stopped = descend(lambda x, u: np.linalg.norm(u - x, axis=1))
    assert stopped.below
    assert stats.gamma.cdf(0.5, 16) < stopped.betas[1] < 1e-3
    assert descend(lambda x, u: np.full(len(x), 2.0)) is None


def test_a_drawn_tone_is_split_like_any_noise():
    def score(x, u):  # only the first of 16 tones can pass
        return np.abs(x[:, 0]) ** 2 + 10 * (np.abs(u[:, 0]) < 0.5)

    rng = np.random.default_rng(0)
    found = split(GaussianModel(BLIND), None, Changing(np.eye(16)), score, np.full(3, 0.01), 20_000, 1e-9, rng)
    assert found.relative_margin < 0.4
    assert found.betas[1] == pytest.approx(stats.expon.cdf(0.01) / 16, rel=2 * found.relative_margin)
