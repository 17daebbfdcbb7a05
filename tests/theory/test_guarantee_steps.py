"""Each step of a guarantee's proof, against dense matrices, closed forms and quadrature.

A guarantee lies well above the best attack, so a wrong step can lower it a long way before any attack passes it.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import block_diag, eigh

import phylink
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.guarantee import impaired, quadratic
from phylink.theory.guarantee.fitted import FittedProof
from phylink.theory.guarantee.impaired import FittedTest, _Drift, fitted_guarantee
from phylink.theory.guarantee.quadratic import GuaranteeProof, Line, _highest_density, from_log
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import adjoint
from tests.helpers import random_covariance, random_matrix

N = 4
POSITIONS = np.array([-1.1, 0.0, 0.8, 2.7])
DISTANCE = np.kron([[1.0, -1.0], [-1.0, 1.0]], np.eye(N))
ROUNDING = 1e-9


def model(mean=0.3, m=2):
    """Every block is complex, and x, y and z each have a mean of their own."""
    rng = np.random.default_rng(0)
    channel = np.eye(N) + 0.25 * random_matrix(rng, N, N)
    shared = np.vstack([channel, channel, random_matrix(rng, m, N)])
    noise = np.diag(np.repeat([0.02, 4.0], [2 * N, m]))
    return phylink.JointCovariance(shared @ adjoint(shared) + noise, N, mean=mean * random_matrix(rng, 1, 2 * N + m)[0])


def score(credit=0.1):
    """A weighted distance, less a credit for a strong x. Its weights are complex and couple all entries."""
    weights = np.eye(N) + random_covariance(np.random.default_rng(1), N) / 20
    return np.block([[weights - credit * np.eye(N), -weights], [-weights, weights]])


def proof_of(cov, Q, fitted, floor=None):
    if fitted:
        return FittedProof(canonical(cov), lambda F: adjoint(F) @ Q @ F, cov.mean[: cov.n], fitted)
    return GuaranteeProof(canonical(cov), lambda F: adjoint(F) @ Q @ F, floor)


def known_and_hidden(cov):
    """The covariances of E[x|z] and of the rest of x."""
    known = cov.block("x", "z") @ np.linalg.solve(cov.block("z", "z"), cov.block("z", "x"))
    return known, cov.block("x", "x") - known


def integrand(cov, Q, fitted, floor, p):
    """The modulus of E[exp(−p T)] / p at Eve's best v, for each p."""
    known, hidden = known_and_hidden(cov)
    mean = cov.mean[:N]
    each = p[:, None, None]
    spread = np.eye(2 * N) + each * (block_diag(hidden, np.zeros((N, N)) if floor is None else floor) @ Q)
    R = each * Q @ np.linalg.inv(spread)
    R = (R + adjoint(R)) / 2
    S = R[:, :N, :N] - R[:, :N, N:] @ np.linalg.solve(R[:, N:, N:], R[:, N:, :N])
    knowledge = np.eye(N) + known @ S
    assert np.linalg.eigvals(spread[0]).real.min() > 0
    assert np.linalg.eigvalsh(R[0, N:, N:]).min() > 0
    assert np.linalg.eigvals(knowledge[0]).real.min() > 0
    modulus = 1 / np.abs(p * np.linalg.det(spread) * np.linalg.det(knowledge))
    if not fitted:
        return modulus
    ratios = np.sort(np.linalg.eigvals(np.linalg.inv(R[:, N:, N:]) @ Q[N:, N:]).real)
    kappa = np.abs(p) ** fitted * ratios[:, -fitted:].prod(axis=1)
    of_the_mean = np.exp(-(S @ np.linalg.inv(knowledge) @ mean @ mean.conj()).real)
    return modulus * kappa * of_the_mean


def contour_integral(cov, Q, fitted, floor, sigma):
    """With ω = σ sinh r the trapezoid rule converges geometrically."""
    r = np.arange(0, 17, 0.1)
    heights = integrand(cov, Q, fitted, floor, sigma + 1j * sigma * np.sinh(r))
    return integrate.trapezoid(heights * sigma * np.cosh(r), r) / np.pi


def peak_density(weights):
    """The largest density of Σ w_i E_i on a fine grid, by partial fractions. The weights must differ."""
    reach = np.append(0, np.geomspace(1e-6, 10, 4000)) * np.abs(weights).max()
    sides = np.zeros((2, len(reach)))
    for index, weight in enumerate(weights):
        share = np.prod(weight / (weight - np.delete(weights, index)))
        sides[int(weight > 0)] += share * np.exp(-reach / abs(weight)) / abs(weight)
    return sides.max()


def tangent_bound(cov, Q, fitted, floor, sigma):
    """Chernoff's bound times the peak of the tilted density. Each fitted number takes the largest positive weight."""
    _, hidden = known_and_hidden(cov)
    noise = block_diag(hidden, np.zeros((N, N)) if floor is None else floor)
    weights = sorted(value for value in np.linalg.eigvals(noise @ Q).real if abs(value) > ROUNDING)
    for _ in range(fitted):
        if weights[-1] > 0:
            weights.pop()
    tilted = [weight / (1 + sigma * weight) for weight in weights]
    return integrand(cov, Q, fitted, floor, np.array([sigma]))[0] * peak_density(np.array([*tilted, 1 / sigma]))


def assert_just_above(bound, exact, share):
    assert exact * (1 - ROUNDING) <= bound <= exact * (1 + share)


FLOOR = random_covariance(np.random.default_rng(2), N) / 100
FITS = [
    pytest.param(0, None, id="no fit"),
    pytest.param(0, FLOOR, id="a noise floor"),
    pytest.param(1, None, id="one number"),
    pytest.param(2, None, id="two numbers"),
    pytest.param(3, None, id="three numbers"),
]


@pytest.mark.parametrize(("fitted", "floor"), FITS)
@pytest.mark.parametrize(("credit", "tilt"), [(0.1, -2.0), (-0.1, 1.0), (1.6, 0.0)])
def test_the_tangent_bound_is_chernoffs_times_the_peak_of_the_tilted_density(fitted, floor, credit, tilt):
    cov = model()
    Q = score(credit)
    proof = proof_of(cov, Q, fitted, floor)
    sigma = proof._sigma(tilt)
    assert_just_above(np.exp(proof._tangent_offset(sigma)), tangent_bound(cov, Q, fitted, floor, sigma), 0.01)


@pytest.mark.parametrize(("fitted", "floor"), FITS)
@pytest.mark.parametrize(("credit", "tilt"), [(0.1, -2.0), (-0.1, 1.0), (1.6, 0.0)])
def test_the_contour_sum_is_never_below_the_integral_however_few_its_nodes(fitted, floor, credit, tilt, monkeypatch):
    cov = model()
    Q = score(credit)
    proof = proof_of(cov, Q, fitted, floor)
    sigma = proof._sigma(tilt)
    exact = contour_integral(cov, Q, fitted, floor, sigma)
    assert_just_above(np.exp(proof._contour_offset(sigma)), exact, 0.04)
    for proof_nodes, fine_nodes in ((4, 768), (96, 24)):
        monkeypatch.setattr(quadratic, "_PROOF_NODES", proof_nodes)
        monkeypatch.setattr(quadratic, "_FINE_NODES", fine_nodes)
        assert exact <= np.exp(proof._contour_offset(sigma))


@pytest.mark.parametrize(("fitted", "floor"), FITS[:4])
@pytest.mark.parametrize("threshold", [-0.4, 0.2])
def test_the_chosen_line_is_one_of_the_two_bounds_at_its_own_sigma(fitted, floor, threshold):
    cov = model()
    Q = score()
    proof = proof_of(cov, Q, fitted, floor)
    quick = proof.line_for(threshold, np.inf)
    best = proof.line_for(threshold)
    assert_just_above(np.exp(quick.offset), tangent_bound(cov, Q, fitted, floor, quick.sigma), 0.01)
    least = min(bound(cov, Q, fitted, floor, best.sigma) for bound in (tangent_bound, contour_integral))
    assert_just_above(np.exp(best.offset), least, 0.02)
    guarantee = fitted_guarantee(cov, FittedTest(Q, threshold, fitted), None) if fitted else proof.at(threshold)
    assert guarantee.basis == "bound"
    assert_just_above(guarantee.beta, least * np.exp(best.sigma * threshold), 0.02)


@pytest.mark.parametrize(("fitted", "floor"), FITS[:3])
def test_the_estimate_that_guides_the_search_never_enters_the_bound(fitted, floor, monkeypatch):
    cov = model()
    proof = proof_of(cov, score(), fitted, floor)
    estimate = proof._estimated_contour_offset
    monkeypatch.setattr(proof, "_estimated_contour_offset", lambda sigma: estimate(sigma) - 5)
    line = proof.line_for(0.2)
    least = min(bound(cov, score(), fitted, floor, line.sigma) for bound in (tangent_bound, contour_integral))
    assert_just_above(np.exp(line.offset), least, 0.02)


@pytest.mark.parametrize(("Q", "fitted"), [(score(), N), (np.kron([[1, -1], [-1, 1]], np.diag([1.0, 2, 0, 0])), 2)])
def test_the_contour_integral_diverges_when_bob_fits_as_many_numbers_as_he_scores(Q, fitted):
    """The integrand then falls only as 1/ω."""
    proof = proof_of(model(), Q, fitted)
    assert proof._contour_offset(proof._sigma(0.0)) == np.inf


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_the_score_leaves_the_guarantee_as_it_is(unit):
    cov = model()
    expected = proof_of(cov, score(), 0).at(0.2).beta
    assert proof_of(cov, unit * score(), 0).at(unit * 0.2).beta == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("fitted", "floor"), FITS[:3])
def test_the_lowest_tilt_still_gives_a_sigma_at_which_the_means_exist(fitted, floor):
    cov = model(mean=0)
    sigma = proof_of(cov, score(), fitted, floor)._sigma(-40.0)
    assert np.isfinite(integrand(cov, score(), fitted, floor, np.array([sigma])))


@pytest.mark.parametrize(
    "weights", [[1, -1], [1, 1e-3], [-1, 1e-4], [1, -0.5, 1e-3], [-1, -0.9, 0.01], [3, 2, 1, -0.5], [0.01, -50, 40]]
)
def test_the_highest_density_is_never_below_that_of_partial_fractions(weights):
    assert_just_above(_highest_density(np.array(weights, float)), peak_density(np.array(weights, float)), 0.01)


def test_the_highest_density_covers_a_peak_between_the_points_of_its_grid():
    """The mode of a gamma law falls somewhere else on the grid for each shape."""
    for shape in range(1, 40):
        assert_just_above(_highest_density(np.full(shape, 1e3)), stats.gamma.pdf(shape - 1, shape) / 1e3, 1e-3)


@pytest.mark.parametrize("beta", [1e-300, 1e-9, 0.3, 0.999])
def test_a_guarantee_is_rounded_up_from_its_logarithm(beta):
    assert beta < from_log(np.log(beta)).beta < beta * (1 + 1e-6)


@pytest.mark.parametrize("log_beta", [0.0, 0.5, np.inf, np.nan])
def test_a_bound_of_one_or_more_proves_nothing(log_beta):
    assert from_log(log_beta) == (1.0, "unproved")


@pytest.mark.parametrize("weight", [-1.0, -1e-9])
def test_the_faintest_reward_for_a_loud_entry_floods_the_score(weight):
    cov = phylink.identity_model(N, 0.3, sigma=0.9)
    Q = np.kron([[1, -1], [-1, 1]], np.diag([1, 1, 1, weight]))
    assert proof_of(cov, Q, 0).at(0.1) == (1.0, "flooded")
    assert fitted_guarantee(cov, FittedTest(Q, 0.1), None) == (1.0, "flooded")


@pytest.mark.parametrize("Q", [score(), 0 * score()])
def test_a_threshold_that_accepts_everything_leaves_beta_at_one(Q):
    assert proof_of(model(), Q, 0).at(np.inf).beta == 1
    assert fitted_guarantee(model(), FittedTest(Q, np.inf), None) == (1.0, "unproved")


def test_a_threshold_that_is_not_a_number_proves_nothing():
    assert proof_of(model(), score(), 0).at(np.nan) == (1.0, "unproved")


@pytest.mark.parametrize("Q", [0 * DISTANCE, block_diag(np.eye(N), np.zeros((N, N)))])
def test_a_score_that_ignores_u_proves_nothing(Q):
    assert fitted_guarantee(model(), FittedTest(Q, 0.1), None) == (1.0, "unproved")


def test_an_eve_who_knows_x_always_passes_a_distance():
    cov = phylink.JointCovariance(np.kron(np.ones((3, 3)), np.eye(N)), N)
    assert fitted_guarantee(cov, FittedTest(DISTANCE, 0.1), None).beta == 1


@pytest.mark.parametrize("row", range(2 * N))
def test_the_faintest_coupling_of_antennas_with_phases_of_their_own_voids_the_proof(row):
    receiver = ImpairmentModel(np.arange(2.0), pairs=2, phases=2)
    for column in range(row):
        Q = 1e-3 * DISTANCE.astype(complex)
        Q[row, column] += 1e-10j
        Q[column, row] -= 1e-10j
        assert impaired._couples_antennas(Q, receiver) == (row % N // 2 != column % N // 2)
    coupled = FittedTest(score(), 0.1)
    assert fitted_guarantee(model(), coupled, receiver) == (1.0, "unproved")


def test_a_slope_behind_an_estimator_that_drops_pilots_voids_the_proof():
    receiver = ImpairmentModel(POSITIONS, phases=1, slope=0.01, estimator=np.diag([1.0, 1, 1, 0]), noise=0.1)
    test = FittedTest(DISTANCE, 0.1)
    assert fitted_guarantee(model(), test, receiver) == (1.0, "unproved")
    assert fitted_guarantee(model(), test, replace(receiver, slope=0.0)).basis == "bound"


@pytest.mark.parametrize("threshold", [-2.0, 0.5])
@pytest.mark.parametrize(("gain_db", "slopes"), [(0.0, 1), (0.0, 5), (0.5, 1), (3.0, 5)])
def test_the_sum_over_gains_lies_just_above_the_integral(threshold, gain_db, slopes):
    """A gain of g dB multiplies the score by 10^(g/10). β rises with it at one threshold, and falls at the other."""
    lines = [Line(0.0, 1.0, -6.0), Line(0.0, 3.0, -8.0)]
    test = FittedTest(score(), threshold, 1, slopes)
    deviations = np.linspace(-10, 10, 20_001)
    thresholds = threshold / 10 ** (gain_db * deviations / 10)
    logs = np.minimum(thresholds - 6, 3 * thresholds - 8) + np.log(slopes)
    exact = integrate.trapezoid(np.exp(np.minimum(logs, 0)) * stats.norm.pdf(deviations), deviations)
    assert_just_above(impaired._over_gains(test, ImpairmentModel(POSITIONS, gain_db=gain_db), lines), exact, 0.04)


@pytest.mark.parametrize("threshold", [-1.0, 1.0])
@pytest.mark.parametrize("deviations", [8, 13])
def test_the_rarest_gains_count_even_beyond_the_grid(threshold, deviations):
    """The bound is 1 for gains that are so many standard deviations in Eve's favour, and vanishes for all others."""
    receiver = ImpairmentModel(POSITIONS, gain_db=1.0)
    passing = threshold * 10 ** (threshold * deviations / 10)
    beta = impaired._over_gains(FittedTest(score(), threshold), receiver, [Line(0.0, 1e4, -1e4 * passing)])
    assert stats.norm.sf(deviations) <= beta < stats.norm.sf(deviations - 1.5)


def test_a_phase_costs_a_fitted_score_nothing():
    test = FittedTest(score(), 0.1)
    turning = fitted_guarantee(model(), test, ImpairmentModel(POSITIONS, phases=1))
    assert turning == fitted_guarantee(model(), test, None)


def turned(cov, slope):
    """The model of a receiver that gives x and y this slope."""
    turn = np.append(np.tile(np.exp(-2j * np.pi * slope * POSITIONS), 2), np.ones(cov.m))
    return phylink.JointCovariance(cov.matrix * np.outer(turn, turn.conj()), N, mean=turn * cov.mean)


def law_of_x_and_z(cov, slope):
    kept = np.r_[:N, 2 * N : 2 * N + cov.m]
    moved = turned(cov, slope)
    return moved.matrix[np.ix_(kept, kept)], moved.mean[kept]


def rates_and_speed(cov):
    """By differences in the slope: the rates of the whitened variances, and the speed of the whitened mean."""
    step = 1e-6
    K, _ = law_of_x_and_z(cov, 0.0)
    before = law_of_x_and_z(cov, -step)
    after = law_of_x_and_z(cov, step)
    velocity = (after[1] - before[1]) / (2 * step)
    rates = eigh((after[0] - before[0]) / (2 * step), K, eigvals_only=True)
    return rates, np.sqrt(np.vdot(velocity, np.linalg.solve(K, velocity)).real)


def holder_bound(beta, K0, K1, shift):
    """The least over q of β^(1 − 1/q) E_0[(p_1 / p_0)^q]^(1/q), for complex Gaussians whose means differ by `shift`."""
    ratios, vectors = eigh(K1, K0)
    orders = np.geomspace(1.01, 1e5, 3000)
    mixed = orders[:, None] + np.outer(1 - orders, ratios)
    finite = mixed.min(axis=1) > 0
    q = orders[finite]
    of_the_spread = (1 - q) * np.log(ratios).sum() - np.log(mixed[finite]).sum(axis=1)
    of_the_mean = q * (q - 1) * (np.abs(adjoint(vectors) @ shift) ** 2 / mixed[finite]).sum(axis=1)
    return np.exp(np.min(((q - 1) * np.log(beta) + of_the_spread + of_the_mean) / q, initial=0.0))


@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_the_drift_has_the_fisher_information_of_the_slope(mean):
    cov = model(mean)
    rates, speed = rates_and_speed(cov)
    assert _Drift(cov, ImpairmentModel(POSITIONS)).information == pytest.approx(rates @ rates + 2 * speed**2)


@pytest.mark.parametrize("mean", [0.0, 1.0])
@pytest.mark.parametrize("distance", [1e-4, 3e-3, 0.02])
def test_the_drift_covers_holders_bound_at_both_ends_of_a_cell(mean, distance):
    cov = model(mean)
    K, centre = law_of_x_and_z(cov, 0.0)
    bound = _Drift(cov, ImpairmentModel(POSITIONS)).at_most(1e-4, distance)
    for slope in (-distance, distance):
        moved, moved_centre = law_of_x_and_z(cov, slope)
        assert 1e-4 < holder_bound(1e-4, K, moved, moved_centre - centre) <= bound < 1


@pytest.mark.parametrize("mean", [0.0, 1.0])
@pytest.mark.parametrize("distance", [1e-4, 3e-3, 0.02, 0.3])
@pytest.mark.parametrize("direction", [-1, 1])
def test_the_drift_is_holders_bound_for_the_fastest_law_with_its_rates(mean, distance, direction):
    """Each variance moves at its full rate. The mean moves along one more entry, whose variance grows the fastest."""
    cov = model(mean)
    rates, speed = rates_and_speed(cov)
    growth = np.exp(distance * np.abs(rates).max())
    orders = np.geomspace(1.01, 1e5, 3000)
    q = orders[orders + (1 - orders) * growth > 0]
    logs = [0.0]
    if len(q):
        of_the_mean = q * (q - 1) * growth * (distance * speed) ** 2 / (q + (1 - q) * growth)
        ends = [np.exp(sign * distance * rates) for sign in (-1, 1)]
        moments = [np.prod(ratios ** -q[:, None] / (1 - np.outer(q, 1 - 1 / ratios)), axis=1) for ratios in ends]
        logs += list(((q - 1) * np.log(1e-4) + np.log(np.maximum(*moments)) + of_the_mean) / q)
    bound = _Drift(cov, ImpairmentModel(direction * POSITIONS)).at_most(1e-4, distance)
    assert_just_above(bound, np.exp(min(logs)) * (1 - 1e-5), 0.1)


def test_nothing_bounds_the_drift_when_eve_knows_a_part_of_x_exactly():
    K = model().matrix
    copied = np.r_[: 2 * N, 0]
    cov = phylink.JointCovariance(K[np.ix_(copied, copied)], N)
    assert _Drift(cov, ImpairmentModel(POSITIONS)).at_most(1e-4, 1e-6) == 1


@pytest.mark.parametrize(("fitted", "slopes", "reach"), [(1, 1, 0.1), (2, 3, 0.03)])
def test_the_guarantee_is_the_mean_over_cells_of_the_bound_at_their_worst_slope(fitted, slopes, reach, monkeypatch):
    cells = 6
    threshold = -0.8
    monkeypatch.setattr(impaired, "_MOST_CELLS", cells)
    cov = model()
    Q = score()
    receiver = ImpairmentModel(POSITIONS, phases=1, slope=reach)
    tilt = proof_of(cov, Q, fitted).line_for(threshold, np.inf).tilt
    edges = np.linspace(-reach, reach, cells + 1)
    betas = []
    for centre in (edges[:-1] + edges[1:]) / 2:
        moved = turned(cov, centre)
        sigma = proof_of(moved, Q, fitted)._sigma(tilt)
        beta = slopes * tangent_bound(moved, Q, fitted, None, sigma) * np.exp(sigma * threshold)
        betas.append(_Drift(cov, receiver).at_most(beta, (edges[1] - edges[0]) / 2))
    guarantee = fitted_guarantee(cov, FittedTest(Q, threshold, fitted, slopes), receiver)
    assert guarantee.basis == "bound"
    assert_just_above(guarantee.beta, np.mean(betas), 0.002)


def test_slopes_at_which_the_score_is_flooded_count_as_passed():
    """The score rewards a direction that u cannot take, until a slope turns u into it."""
    reach = 0.01
    others = np.linalg.svd(np.ones((1, N)))[2][1:].T
    view = block_diag(np.eye(N), others @ others.T, np.eye(2))
    cov = phylink.JointCovariance(view @ model().matrix @ view, N)
    Q = DISTANCE - block_diag(np.zeros((N, N)), np.full((N, N), 1e3))
    flooded = []
    for slope in np.linspace(-reach, reach, 101):
        support = np.exp(-2j * np.pi * slope * POSITIONS)[:, None] * others
        flooded.append(np.linalg.eigvalsh(adjoint(support) @ Q[N:, N:] @ support).min() < 0)
    guarantee = fitted_guarantee(cov, FittedTest(Q, 0.1), ImpairmentModel(POSITIONS, phases=1, slope=reach))
    assert 0.7 < np.mean(flooded) - 0.02 < guarantee.beta < 1


def test_a_score_that_ignores_a_common_slope_pays_nothing_for_it():
    test = FittedTest(DISTANCE, 0.1)
    sloped = fitted_guarantee(model(), test, ImpairmentModel(POSITIONS, phases=1, slope=0.1))
    assert sloped == fitted_guarantee(model(), test, None)


def test_a_score_that_barely_sees_a_common_slope_pays_for_the_drift():
    test = FittedTest(1e-3 * (DISTANCE + 1e-6 * score().real), 1e-4)
    sloped = fitted_guarantee(model(), test, ImpairmentModel(POSITIONS, phases=1, slope=0.01))
    assert sloped.beta > 1.01 * fitted_guarantee(model(), test, None).beta
