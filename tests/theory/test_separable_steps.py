"""Each step from an enrolment's packets to its limit, against the covariance of all the packets stacked.

The covariances are complex and the four noises differ, so that a lost conjugate or a swap shows.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import j0

import phylink
from phylink.theory.gaussian.chernoff import chernoff_attack
from phylink.theory.linalg import adjoint
from phylink.theory.separable.law import Antennas, Noise, Separable, in_each_mode
from phylink.theory.separable.stack import Stack
from tests.helpers import random_covariance, random_matrix

NOISE = Noise(enrolment=0.05, window=0.11, heard=0.3, forgery=0.02)


def law_of(enrolment=4, window=2, pairs=(2, 3, 1), powers=(0.4, 1.0, 1.7), noise=NOISE, doppler=0.15):
    """A carrier offset makes the time covariance complex. The second reference is a running mean."""
    rng = np.random.default_rng(0)
    times = np.arange(enrolment + window)
    lags = times[:, None] - times
    time = 0.5 + 0.5 * j0(doppler * lags) * np.exp(0.2j * lags)
    shapes = np.linalg.qr(random_matrix(rng, len(powers), len(powers)))[0]
    antennas = Antennas(random_covariance(rng, sum(pairs)) / (2 * sum(pairs)), *pairs)
    weights = np.column_stack([np.ones(enrolment), 0.7 ** np.arange(enrolment)[::-1]])
    return Separable(antennas, time, shapes * powers @ adjoint(shapes), window, noise, weights / weights.sum(axis=0))


def stacked(law):
    """The covariance of all packets, and the rows of x, y, what Eve heard and her own channel, shaped as packets."""
    covariance, bob, heard, _ = law.antennas
    K = np.kron(law.time, np.kron(covariance, law.frequency))
    rows = np.arange(len(K)).reshape(len(law.time), len(covariance), -1)
    earlier = rows[: -law.window]
    later = rows[-law.window :]
    parts = earlier[:, :bob], later[:, :bob], earlier[:, bob : bob + heard], later[:, bob + heard :]
    for part, variance in zip(parts, (law.noise.enrolment, law.noise.window, law.noise.heard, 0), strict=True):
        K[part, part] += variance
    return K, parts


def summaries(law, rows):
    """Those of x, y and z, for vectors in the order of `stacked`."""
    x, y, heard, own = (rows[:, part] for part in stacked(law)[1])
    return law.of_enrolment(x), law.of_window(y), np.concatenate([law.of_enrolment(heard), law.of_window(own)], axis=2)


def best_guess(K, wanted, seen):
    """The map from the whole stacked vector to the conditional mean of some rows given others."""
    result = np.zeros((len(wanted), len(K)), complex)
    result[:, seen] = adjoint(np.linalg.solve(K[np.ix_(seen, seen)], K[np.ix_(seen, wanted)]))
    return result


def dense_problem(law):
    """The paper's problem on all packets, and its noise floor. Independent entries pad the shorter of x and y."""
    K, (x, y, heard, own) = stacked(law)
    n = max(x.size, y.size)
    picked = np.concatenate([x, y, heard, own], axis=None)
    places = np.r_[: x.size, n : n + y.size, 2 * n : 2 * n + heard.size + own.size]
    padded = np.eye(places[-1] + 1, dtype=complex)
    padded[np.ix_(places, places)] = K[np.ix_(picked, picked)]
    return phylink.JointCovariance(padded, n), np.diag(law.noise.forgery * (np.arange(n) < y.size))


@pytest.mark.parametrize("law", [law_of(), law_of(20, 3, (1, 2, 1)), law_of(powers=(0.0, 1e-6, 1.0))])
def test_the_summaries_of_the_packets_have_the_covariance_of_their_modes(law):
    K, _ = stacked(law)
    parts = summaries(law, np.eye(len(K)))
    view = np.concatenate(parts, axis=2).reshape(len(K), -1).T
    expected = block_diag(*(law.covariance(power) for power in law.modes[0]))
    assert np.abs(view @ K @ adjoint(view) - expected).max() < 1e-9
    entries = np.arange(len(law.covariance(1.0)))
    assert [len(entries[part]) for part in law.parts] == [part.shape[2] for part in parts]
    assert np.array_equal(np.concatenate([entries[part] for part in law.parts]), entries)


@pytest.mark.parametrize("noise", [Noise(1e-12, 1.0, 1.0, 0.0), Noise(1.0, 1.0, 1e-12, 0.0)], ids=str)
def test_a_faint_mode_is_kept_if_either_receiver_hears_it(noise):
    powers = [1e-12, 1e-9]
    assert law_of(powers=powers, noise=noise).modes[0] == pytest.approx(powers, rel=1e-9, abs=0)


def test_a_summary_of_the_window_gives_back_its_packets():
    law = law_of(window=4)
    packets = random_matrix(np.random.default_rng(1), 5, 24).reshape(5, 4, 2, 3)
    assert law.as_packets(law.of_window(packets)) == pytest.approx(packets)


@pytest.mark.parametrize("reference", [0, 1])
def test_a_reference_from_the_summary_is_the_weighted_sum_of_the_packets(reference):
    law = law_of(30)
    packets = random_matrix(np.random.default_rng(1), 5, 180).reshape(5, 30, 2, 3)
    found = law.as_packets(law.of_enrolment(packets) @ law.mean_of(2, reference).T)
    assert found[:, 0] == pytest.approx(np.einsum("t,rtpf->rpf", law.references[:, reference], packets), abs=1e-7)


@pytest.mark.parametrize(
    "noise", [NOISE, Noise(1e-6, 0.1, 1.0, 0.0), Noise(1.0, 0.1, 1e-6, 0.0), Noise(30.0, 0.1, 50.0, 0.0)], ids=str
)
def test_the_summary_of_a_long_enrolment_loses_nothing_about_the_window(noise):
    law = law_of(60, 1, (1, 1, 1), (1e-3, 1.0), noise, doppler=0.8)
    K, (x, y, heard, own) = stacked(law)
    assert law.combinations.shape[1] < 45
    for part, seen in ((law.parts[0], x.ravel()), (law.parts[2], np.append(heard, own))):
        explained = best_guess(K, y.ravel(), seen) @ K[:, y.ravel()]
        found = []
        for power in law.modes[0]:
            mode = law.covariance(power)
            cross = mode[part, law.parts[1]]
            found.append(np.vdot(cross, np.linalg.solve(mode[part, part], cross)).real)
        assert found == pytest.approx(np.linalg.eigvalsh(explained), rel=1e-7)


@pytest.mark.parametrize("noise", [Noise(1e-3, 1.0, 1.0, 0.0), Noise(1.0, 1.0, 1e-3, 0.0)], ids=str)
@pytest.mark.parametrize(("of_time", "of_antennas"), [(1.0, (1.0, 1.0)), (1e3, (1e-3, 1e-3)), (1.0, (1e-3, 1e3))])
def test_the_combinations_span_the_wiener_filter_of_every_mode_on_either_link(noise, of_time, of_antennas):
    """The eigenvalues in time spread over ten decades, so no filter lies in the span by chance."""
    count = 150
    shapes = np.linalg.qr(random_matrix(np.random.default_rng(1), count + 1, count + 1))[0]
    time = of_time * shapes * np.geomspace(1e-8, 1e2, count + 1) @ adjoint(shapes)
    powers = np.geomspace(1e-3, 1e2, 12)
    antennas = Antennas(np.diag(of_antennas), 1, 1, 0)
    law = Separable(antennas, time, np.diag(powers), 1, noise, np.full((count, 1), 1 / count))
    assert law.combinations.shape[1] < count
    for gain, variance in zip(of_antennas, (noise.enrolment, noise.heard), strict=True):
        for power in powers:
            wiener = np.linalg.solve(gain * power * time[:-1, :-1] + variance * np.eye(count), time[:-1, -1])
            missed = wiener - law.combinations @ adjoint(law.combinations) @ wiener
            assert np.linalg.norm(missed) < 1e-4 * np.linalg.norm(wiener)


def test_eve_uses_the_faintest_difference_between_her_own_channels():
    """Her two channels differ by 1e-5 times Alice's, so all that she misses of y is its noise."""
    mixing = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1e-5, 0, 1]])
    law = replace(law_of(window=1), antennas=Antennas(mixing @ mixing.T, 1, 1, 2))
    _, y, z = law.parts
    K = law.covariance(1.0)
    missed = K[y, y] - law.guess(1.0, y) @ K[z, y]
    assert missed.item() == pytest.approx(NOISE.window, abs=1e-3)


@pytest.mark.parametrize("powers", [(0.4, 1.0, 1.7), (1e-6, 1e-3, 1.0)])
def test_eves_guess_of_the_window_is_its_conditional_mean(powers):
    law = law_of(powers=powers)
    K, (_, y, heard, own) = stacked(law)
    z = summaries(law, np.eye(len(K)))[2]
    guesses = np.array([law.guess(power, law.parts[1]) for power in law.modes[0]])
    found = law.as_packets(in_each_mode(guesses, z)).reshape(len(K), -1).T
    assert np.abs(found - best_guess(K, y.ravel(), np.append(heard, own))).max() < 1e-6


@pytest.mark.parametrize("law", [law_of(), law_of(20, 3, (1, 2, 1), doppler=0.01)])
def test_the_covariance_of_means_is_that_of_the_averaged_packets(law):
    K, (x, y, heard, own) = stacked(law)
    means = [np.eye(len(K))[part].mean(axis=0).reshape(-1, len(K)) for part in (x, y, heard)]
    guess = means[0][:, x.ravel()] @ best_guess(K, x.ravel(), np.append(heard, own))
    view = np.vstack([*means, guess])
    assert np.abs(law.covariance_of_means() - view @ K @ adjoint(view)).max() < 1e-7


def test_without_her_own_channel_eve_keeps_all_that_she_heard():
    law = law_of(pairs=(3, 1, 2))
    K, parts = stacked(law)
    kept = np.concatenate(parts[:3], axis=None)
    papers = Stack(law).papers.law
    fewer, fewer_parts = stacked(papers)
    rows = np.concatenate(fewer_parts, axis=None)
    assert np.array_equal(fewer[np.ix_(rows, rows)], K[np.ix_(kept, kept)])
    assert papers.antennas.own == 0


SMALL = law_of(3, 2, (1, 1, 1), (0.5, 0.5, 2.0))


@pytest.mark.parametrize(
    "law",
    [
        SMALL,
        law_of(1, 3, (1, 2, 1), (0.5, 2.0), NOISE._replace(forgery=0.4)),
        law_of(3, 1, (2, 1, 1), (0.5, 2.0), NOISE._replace(forgery=0.4)),
        replace(SMALL, noise=NOISE._replace(forgery=0.0)),
    ],
)
def test_the_modes_together_give_the_divergence_and_the_curve_of_all_packets(law):
    cov, floor = dense_problem(law)
    attack = phylink.optimal_attack(cov, noise_floor=floor)
    stack = Stack(law)
    divergence, gap = stack.divergence
    assert divergence == pytest.approx(attack.divergence, rel=1e-6)
    assert 0 <= gap < 1e-6 * divergence
    assert stack.papers_curve(0.01) == pytest.approx(phylink.error_region(cov, attack).exact(0.01), rel=1e-3)


@pytest.mark.parametrize("alpha", [1e-4, 0.1])
def test_the_limit_is_the_higher_curve_of_two_attacks_on_all_packets(alpha):
    cov, floor = dense_problem(SMALL)
    papers = phylink.optimal_attack(cov, noise_floor=floor)
    of_the_paper = phylink.error_region(cov, papers).exact(alpha)
    of_chernoff = phylink.error_region(cov, chernoff_attack(cov, papers, alpha)).exact(alpha)
    stack = Stack(SMALL)
    assert of_chernoff != pytest.approx(of_the_paper, rel=3e-3)
    assert stack.region(stack.maximin(alpha)).exact(alpha) == pytest.approx(max(of_the_paper, of_chernoff), rel=1e-3)
