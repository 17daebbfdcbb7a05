"""The guarantee of scores that fit the packet's phase, against quadrature, exact laws and optimised attacks."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate

import phylink
from phylink.detectors.builtin.aligned import aligned_detector, guaranteed_detector
from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.fitted import AlignedDetector
from phylink.detectors.model_threshold import alices_scores
from phylink.detectors.quadratic import proof_for
from phylink.sources.link import LinkSource
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.guarantee.fitted import FittedProof
from phylink.theory.guarantee.impaired import FittedTest, _Drift, fitted_guarantee
from phylink.theory.impaired.model import NEPERS_PER_DB, ImpairmentModel
from phylink.theory.linalg import adjoint, complex_normal
from phylink.theory.quadform import QuadraticForm
from tests.helpers import SIGMAS, ofdm, random_matrix


def plain(matrix, fitted=1):
    n = len(matrix) // 2
    return AlignedDetector(matrix.astype(complex), fitted, np.ones((1, n), complex), np.eye(n))


def random_model(rng, n, m, antennas=1, with_mean=False):
    """The antennas' channels correlate strongly."""
    channel = np.kron(
        np.linalg.cholesky(0.9 + 0.1 * np.eye(antennas)), random_matrix(rng, n // antennas, n // antennas)
    )
    shared = np.vstack([channel, channel + 0.1 * random_matrix(rng, n, n), random_matrix(rng, m, n)])
    factor = np.hstack([shared, np.diag(np.repeat([0.25, 2.0], [2 * n, m]))])
    mean = np.append(np.tile(random_matrix(rng, 1, n), 2), np.ones(m)) * with_mean
    return phylink.JointCovariance(factor @ adjoint(factor), n, mean=mean)


def test_the_score_is_the_least_over_the_fitted_numbers_and_the_slopes():
    rng = np.random.default_rng(0)
    cov = random_model(rng, 6, 2, antennas=2)
    detector = aligned_detector(cov, ImpairmentModel(np.arange(3.0), 2, 2, slope=0.05), 0.1)
    Q = detector.matrix
    x, u = random_matrix(rng, 2, 6)
    least = []
    for turn in detector.turns:
        V = (u * turn)[:, None] * np.repeat(np.eye(2), 3, axis=0)
        s = np.append(x, V @ np.linalg.solve(adjoint(V) @ Q[6:, 6:] @ V, -adjoint(V) @ Q[6:, :6] @ x))
        least.append((s.conj() @ Q @ s).real)
    assert len(least) > 1
    assert detector(x[None], u[None]) == pytest.approx(min(least))
    turned = np.repeat([1j, -1], 3)
    assert detector(x[None] * turned, 5 * u[None] * turned[::-1]) == pytest.approx(min(least))
    assert detector(x[None], 0 * u[None]) == pytest.approx((x.conj() @ Q[:6, :6] @ x).real)


@pytest.mark.parametrize(
    ("n", "rho", "sigma", "fitted", "reference"), [(16, 0.3, 0.8, 1, 0.044), (8, 0.5, 0.93, 2, 0.094)]
)
def test_correlation_has_its_reference_values(n, rho, sigma, fitted, reference):
    cov = phylink.identity_model(n, rho=rho, sigma=sigma)
    explained = plain(np.kron([[0, -1], [-1, 1]], np.eye(n)), fitted)
    scores = alices_scores(lambda x, u: explained(x, u) / np.sum(np.abs(x) ** 2, axis=1), cov, None, 400_000)
    test = FittedTest(np.kron([[-np.quantile(scores, 0.99), -1], [-1, 1]], np.eye(n)), 0.0, fitted)
    assert fitted_guarantee(cov, test, None).beta == pytest.approx(reference, rel=0.05)


def test_the_ofdm_model_has_its_reference_value():
    cov = ofdm(16, 30)
    detector = plain(phylink.recommended_detector(cov, 0.01).matrix)
    threshold = np.quantile(alices_scores(detector, cov, None, 100_000), 0.99)
    assert 0.091 < fitted_guarantee(cov, detector.test_at(threshold), None).beta < 0.113 * 1.03


@pytest.mark.parametrize(
    ("name", "changes", "attack", "most"),
    [
        ("vehicle", {"impairments.random_phase": True}, 0.069, 0.1),
        ("wifi-indoor", {"impairments.random_phase": True}, 5.2e-6, 1.9e-5),
        ("ofdm", {"impairments.random_phase": True}, 0.62, 0.8),
        ("commodity-wifi", {"impairments.timing_offset_ns": 0}, 1e-5, 1.15e-3),
        ("commodity-wifi", {}, 1.7e-4, 0.075),
    ],
)
def test_the_shipped_links_have_their_guarantees(name, changes, attack, most):
    """They are at the high end of the threshold's interval, which adds up to a tenth to the reference values."""
    source = LinkSource(phylink.load_scenario(name).replace(changes))
    assert attack < guaranteed_detector(source.informed_model.cov, source.impairments, 0.01).beta < most


@pytest.mark.parametrize("fitted", [1, 2, 3])
def test_the_contour_sum_lies_just_above_the_integral(fitted):
    cov = random_model(np.random.default_rng(1), 6, 3, with_mean=True)
    Q = chernoff_detector(GaussianModel(cov), 0.1).matrix
    mean, K = cov.mean[:6], cov.block("x", "x")
    known = cov.block("x", "z") @ np.linalg.solve(cov.block("z", "z"), cov.block("z", "x"))
    doubt = np.pad(K - known, (0, 6))
    proof = FittedProof(canonical(cov), lambda F: adjoint(F) @ Q @ F, mean, fitted)
    sigma = proof.tangent(0.0).sigma

    def integrand(omega):
        p = sigma + 1j * omega
        spread = np.eye(12) + p * doubt @ Q
        R = p * Q @ np.linalg.inv(spread)
        R = (R + adjoint(R)) / 2
        S = R[:6, :6] - R[:6, 6:] @ np.linalg.solve(R[6:, 6:], R[6:, :6])
        kappa = (
            abs(p) ** fitted * np.sort(np.linalg.eigvals(np.linalg.solve(R[6:, 6:], Q[6:, 6:])).real)[-fitted:].prod()
        )
        of_the_mean = np.exp(-(mean.conj() @ S @ np.linalg.solve(np.eye(6) + known @ S, mean)).real)
        return kappa * of_the_mean / abs(p * np.linalg.det(spread) * np.linalg.det(np.eye(6) + known @ S)) / np.pi

    exact = integrate.quad(lambda r: integrand(sigma * np.sinh(r)) * sigma * np.cosh(r), 0, 14, epsabs=0, limit=200)[0]
    assert exact <= np.exp(proof._contour_offset(sigma)) <= 1.03 * exact


def test_the_fit_costs_a_factor_that_cannot_be_left_out():
    """Eve knows nothing, and sends one fixed packet. Her β is then that of a central form in x."""
    cov = phylink.identity_model(6, rho=0.0, sigma=0.98)
    steady = chernoff_detector(GaussianModel(cov), 0.01)
    Q = steady.matrix
    threshold = np.quantile(alices_scores(plain(Q), cov, None, 50_000), 0.99)
    form = Q[:6, :6] - np.outer(Q[:6, 6], Q[6, :6]) / Q[6, 6]
    exact = QuadraticForm(np.linalg.eigvalsh(form)).cdf(threshold)
    proof = FittedProof(canonical(cov), lambda F: adjoint(F) @ Q @ F, np.zeros(6), 1)
    tangent, contour = (np.exp(proof.line_for(threshold, enough)(threshold)) for enough in (1, 0))
    assert 2 * proof_for(cov, steady, None).at(threshold).beta < exact <= contour <= tangent < 2 * exact


def test_a_gain_of_x_and_the_slopes_raise_the_bound_as_they_must():
    cov = phylink.identity_model(6, rho=0.0, sigma=0.98)
    test = FittedTest(np.kron([[1, -1], [-1, 1]], np.eye(6)), 0.5)
    receiver = ImpairmentModel(np.arange(6.0), phases=1, gain_db=2, slope=0.1)
    gains, weights = np.polynomial.hermite_e.hermegauss(40)
    exact = weights @ QuadraticForm(np.ones(5)).cdf(0.5 * np.exp(-4 * NEPERS_PER_DB * gains)) / weights.sum()
    beta = fitted_guarantee(cov, test, receiver).beta
    assert 3 * fitted_guarantee(cov, test, None).beta < exact < beta < 2 * exact
    assert 6 * beta < fitted_guarantee(cov, test._replace(slopes=7), receiver).beta <= 7 * beta


@pytest.mark.parametrize("distance", [0.001, 0.004])
def test_no_event_grows_faster_with_the_slope_than_the_drift_allows(distance):
    """By Neyman and Pearson, the event that grows most is that of a high likelihood ratio."""
    rng = np.random.default_rng(2)
    cov = random_model(rng, 4, 2, with_mean=True)
    kept = np.r_[0:4, 8:10]
    K, mean = cov.matrix[np.ix_(kept, kept)], cov.mean[kept]
    turn = np.append(np.exp(-2j * np.pi * distance * np.arange(4)), [1, 1])
    rows = complex_normal(rng, 400_000, 6) @ np.linalg.cholesky(K).T + mean

    def log_ratio(samples):
        before, after = (
            np.sum(np.abs((each - mean) @ np.linalg.inv(np.linalg.cholesky(K)).T) ** 2, axis=1)
            for each in (samples, samples / turn)
        )
        return before - after

    most = np.mean(log_ratio(rows * turn) > np.quantile(log_ratio(rows), 0.95))
    bound = _Drift(cov, ImpairmentModel(np.arange(4.0), slope=0.1)).at_most(0.05, distance)
    assert 0.052 < most < bound < 0.05 + 2 * (most - 0.05)


def test_a_score_that_couples_antennas_with_phases_of_their_own_has_no_guarantee():
    cov = random_model(np.random.default_rng(0), 6, 2, antennas=2)
    coupled = FittedTest(chernoff_detector(GaussianModel(cov), 0.1).matrix, -3.0, 2)
    assert fitted_guarantee(cov, coupled, ImpairmentModel(np.arange(3.0), 2, phases=1)).beta < 1
    assert fitted_guarantee(cov, coupled, ImpairmentModel(np.arange(3.0), 2, phases=2)).beta == 1


RECEIVERS = [{"phases": 1}, {"phases": 2}, {"phases": 1, "gain_db": 3.0}, {"phases": 2, "slope": 0.01, "gain_db": 1.0}]


@pytest.mark.parametrize("impairments", RECEIVERS, ids=str)
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
def test_no_attack_passes_the_guarantee(impairments, seed, m, with_mean):
    rates, guarantee = attacked(impairments, seed, m, with_mean)
    assume(guarantee < 1)
    assert rates.mean() <= guarantee + SIGMAS * rates.std() / np.sqrt(len(rates))


@pytest.mark.parametrize("impairments", RECEIVERS, ids=str)
def test_that_attack_is_strong_enough_to_test_the_guarantee(impairments):
    """How loose the guarantee is depends on the model, so this takes a fixed one."""
    rates, guarantee = attacked(impairments, seed=0, m=2, with_mean=False)
    assert guarantee / 30 < rates.mean() < guarantee < 1


def attacked(impairments, seed, m, with_mean):
    """For each z, Eve is told x's impairment, climbs on draws of x from its posterior, and is counted on fresh ones."""
    rng, n, frames, draws = np.random.default_rng(seed), 6, 60, 150
    cov = random_model(rng, n, m, antennas=2, with_mean=with_mean)
    receiver = ImpairmentModel(np.arange(3.0) - 1, 2, **impairments)
    detector = aligned_detector(cov, receiver, 0.1)
    threshold = np.quantile(alices_scores(detector, cov, receiver, 4000), 0.9)
    guarantee = fitted_guarantee(cov, detector.test_at(threshold), receiver).beta

    on_z = adjoint(np.linalg.solve(cov.block("z", "z"), cov.block("z", "x")))
    guess = cov.mean[:n] + complex_normal(rng, frames, m) @ np.linalg.cholesky(cov.block("z", "z")).T @ on_z.T
    doubt = np.linalg.cholesky(cov.block("x", "x") - on_z @ cov.block("z", "x"))
    factors = receiver.factors(*receiver.draw(frames, rng))

    def scorer(count):
        x = (factors[:, None] * (guess[:, None] + complex_normal(rng, frames, count, n) @ doubt.T)).reshape(-1, n)
        return lambda v: detector(x, np.repeat(v, count, axis=0)).reshape(frames, count)

    score = scorer(draws)
    strongest = np.linalg.svd(doubt)[0][:, 0] * np.linalg.norm(doubt, 2)
    starts = [factors * (guess + share * strongest) for share in (1e-3, 0.3, 1, 10)]
    v, best = np.zeros_like(guess), np.full(frames, np.inf)
    for step in [*[0] * len(starts), *np.geomspace(0.3, 0.02, 25)]:
        nudge = np.linalg.norm(v, axis=1, keepdims=True) * complex_normal(rng, frames, n) / np.sqrt(n)
        trial = v + step * nudge if step else starts.pop()
        found = np.sort(score(trial), axis=1)[:, :15].mean(axis=1)
        v[found < best] = trial[found < best]
        best = np.minimum(best, found)
    return np.mean(scorer(1000)(v) <= threshold, axis=1), guarantee
