"""The steps of the limits on β, against closed forms and against a detector that sums over the impairments."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import phylink
from phylink.theory.gaussian.region import ErrorRegion
from phylink.theory.impaired.limit import _error_rates, _with_prior, impaired_limit
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import complex_normal
from tests.helpers import SIGMAS, forged_covariance

FRAMES = 10_000
ALPHA = 0.1
TURNS = np.exp(2j * np.pi * np.arange(16) / 16)


def two_entries(correlation, mean):
    """The entries of each of x, y and z have this complex correlation. Eve's estimate is the noisiest."""
    channel = np.array([[1, correlation], [np.conj(correlation), 1]])
    links = np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
    K = np.kron(links, channel) + np.diag(np.repeat([0.06, 0.1, 0.3], 2))
    return phylink.JointCovariance(K, 2, mean=mean * np.array([1, 1j, 1, 1j, 0, 0]))


def counted_beta(cov, attack, factors):
    """β of the best detector, and its standard error, if u is multiplied by one of these rows, each as likely."""
    rng = np.random.default_rng(0)
    laws = cov.matrix[:4, :4], forged_covariance(cov, attack)
    mean = cov.mean[:4]
    turns = np.hstack([np.ones_like(factors), factors])

    def log_density(rows, K):
        turned = turns[:, :, None] * K * turns[:, None].conj()
        precisions = np.linalg.inv(turned)
        pulls = np.einsum("gij,gj->gi", precisions, turns * mean)
        constants = np.linalg.slogdet(turned)[1] + np.vdot(mean, np.linalg.solve(K, mean)).real
        products = (rows.conj()[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        exponents = 2 * rows.conj() @ pulls.T - products @ precisions.reshape(len(turns), -1).T
        return logsumexp(exponents.real - constants, axis=1)

    scores = []
    for K in laws:
        rows = (complex_normal(rng, FRAMES, 4) @ np.linalg.cholesky(K).T + mean) * rng.choice(turns, FRAMES)
        scores.append(log_density(rows, laws[1]) - log_density(rows, laws[0]))
    threshold = np.quantile(scores[0], 1 - ALPHA)
    beta = np.mean(scores[1] <= threshold)
    return beta, np.sqrt((beta * (1 - beta) + np.exp(2 * threshold) * ALPHA * (1 - ALPHA)) / FRAMES)


CELLS = (np.arange(24) + 0.5) / 24
ONE_PHASE = np.outer(TURNS, [1, 1])
TWO_PHASES = np.reshape(np.meshgrid(TURNS[::2], TURNS[::2]), (2, -1)).T
SLOPES = np.exp(-2j * np.pi * np.outer(0.2 * (2 * CELLS - 1), [-1, 2]))
GAINS = np.outer(10 ** (5 * stats.norm.ppf(CELLS) / 20), [1, 1])


@pytest.mark.parametrize(
    ("cov", "receiver", "factors"),
    [
        pytest.param(two_entries(0.6j, 2), ImpairmentModel(np.arange(2.0), phases=1), ONE_PHASE, id="a phase"),
        pytest.param(two_entries(0.6j, 0), ImpairmentModel(np.array([-1.0, 2]), slope=0.2), SLOPES, id="a slope"),
        pytest.param(two_entries(0.6j, 1), ImpairmentModel(np.arange(2.0), gain_db=5), GAINS, id="a gain"),
        pytest.param(two_entries(0, 0), ImpairmentModel(np.zeros(1), 2, phases=2), TWO_PHASES, id="two phases"),
        pytest.param(two_entries(0.6j, 0), ImpairmentModel(np.zeros(1), 2, phases=2), ONE_PHASE, id="coupled phases"),
    ],
)
def test_the_limit_is_the_counted_beta_of_the_detector_that_sums_over_the_impairment(cov, receiver, factors):
    """Bob is told the difference between the phases of antennas that are coupled."""
    attack = phylink.optimal_attack(cov)
    counted, error = counted_beta(cov, attack, factors)
    limit = impaired_limit(cov, attack, receiver, [ALPHA], 0)
    assert phylink.error_region(cov, attack).exact(ALPHA) < counted - SIGMAS * error
    assert abs(limit.beta[0] - counted) < SIGMAS * np.hypot(error, (limit.high[0] - limit.low[0]) / 4)
    assert limit.high[0] - limit.low[0] < 4 * error


def test_an_attack_that_is_told_without_error_has_a_limit_of_zero():
    silent = phylink.GaussianAttack(np.zeros((2, 2)), np.zeros((2, 2)))
    limit = impaired_limit(two_entries(0, 0), silent, ImpairmentModel(np.arange(2.0), phases=1), [0.01, 0.1], 0)
    assert np.array_equal(limit, np.zeros((3, 2)))


@pytest.mark.parametrize(("distance", "alpha"), [(0.5, 0.3), (2.0, 0.01), (9.0, 1e-3)])
def test_the_error_rates_of_two_normal_laws_have_their_closed_form_and_its_standard_error(distance, alpha):
    """The frames are the quantiles of three laws, so they have no sampling error. The delta method gives the margin."""
    cut = stats.norm.isf(alpha)
    centres = np.array([[0], [distance], [cut]])
    frames = (centres + stats.norm.ppf((np.arange(FRAMES) + 0.5) / FRAMES)).ravel()
    limit = _error_rates(stats.norm.logpdf(frames - centres), np.array([alpha]))
    beta = stats.norm.cdf(cut - distance)
    grid = np.linspace(-8, 17, 50_001)
    alice, eve, between = stats.norm.pdf(grid - centres)
    ratio = stats.norm.pdf(cut - distance) / stats.norm.pdf(cut)
    influence = eve * ((grid < cut) - beta) + ratio * alice * ((grid >= cut) - alpha)
    error = np.sqrt(np.sum(influence**2 / (alice + eve + between)) * (grid[1] - grid[0]) / FRAMES) / beta
    assert limit.beta[0] == pytest.approx(beta, rel=error / 4, abs=0)
    assert np.log(limit.high / limit.beta) == pytest.approx([stats.norm.ppf(0.975) * error], rel=0.01)
    assert np.log(limit.beta / limit.low) == pytest.approx([stats.norm.ppf(0.975) * error], rel=0.01)


@pytest.mark.parametrize(("reach", "most"), [(0.01, 0.01), (0.4, 0.4), (100.0, None)])
def test_the_range_of_slopes_is_cut_only_when_their_grid_is_full(reach, most):
    """One entry of u turns against a mean of 10, so the Fisher information of the slope is 2 (2π · 10)²."""
    resolution = 1 / (np.sqrt(2) * 2 * np.pi * 10)
    laws = [np.eye(2), 9 * np.eye(2)]
    layout, prior = _with_prior(laws, np.array([0, 10]), ImpairmentModel(np.ones(1), slope=reach))
    step = np.diff(prior.slopes).max()
    assert step < 1.5 * resolution
    assert prior.slopes[[0, -1]] == pytest.approx([step / 2 - layout.slope, layout.slope - step / 2])
    assert prior.weights == pytest.approx(step / (2 * layout.slope))
    if most:
        assert layout.slope == most
    else:
        assert 256 * resolution < 2 * layout.slope < 400 * resolution


def test_the_prior_has_the_receivers_gain_in_nepers():
    """A gain of 20 dB is ten times the amplitude."""
    _, prior = _with_prior([np.eye(2), np.eye(2)], np.zeros(2), ImpairmentModel(np.ones(1), gain_db=20))
    assert prior.gain == pytest.approx(np.log(10))


@pytest.mark.parametrize("ratio", [1 + 1e-6, 1.5, 1e6])
def test_the_exact_curve_of_one_louder_entry_has_its_closed_form(ratio):
    """Bob rejects a power above −ln α, and Eve's power is exponential with the mean `ratio`."""
    alphas = np.array([0, 1e-12, 0.01, 0.9, 1])
    assert ErrorRegion(np.array([1, ratio])).exact(alphas) == pytest.approx(1 - alphas ** (1 / ratio), rel=1e-7, abs=0)


def test_the_reverse_bound_keeps_its_value_far_below_any_practical_rate():
    """For a β this small, f(α, β) is α ln α + (1 − α) ln((1 − α) / β)."""
    ratio = 1 / 600
    divergence = 1 / ratio - 1 + np.log(ratio)
    expected = (1 - ALPHA) * np.exp((ALPHA * np.log(ALPHA) - divergence) / (1 - ALPHA))
    assert ErrorRegion(np.array([ratio])).reverse_kl_bound(ALPHA) == pytest.approx(expected, rel=1e-6, abs=0)
