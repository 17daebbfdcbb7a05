import numpy as np
import pytest

import phylink
from phylink.link import analytic
from phylink.link.radio.precoding import CappedInverse, relative_power
from phylink.link.simulator import LinkSimulator
from tests.helpers import SIGMAS, assert_covariance, informed_episodes, random_matrix, rows_of

MIMO = {
    **{"alice.antennas": 2, "bob.antennas": 3, "eve.antennas": 2, "ofdm.subcarriers": 8},
    **{"alice.correlation": 0.5, "bob.correlation": 0.8, "eve.correlation": 0.3, "eve.rho_be": -0.6},
}


def stacked(batches, part):
    return np.concatenate([part(batch) for batch in batches])


@pytest.mark.parametrize("changes", [MIMO, {**MIMO, "eve.antennas": 1, "protocol.delay_ms": 6}])
def test_her_channel_has_its_analytic_covariance_and_gives_plain_transmission(small, changes):
    link = small.replace(changes)
    batches = informed_episodes(link, 8000, 0)
    z = batches[0].seen.z
    assert_covariance(rows_of(batches), phylink.analytic_covariance(link, eves_channel=True).matrix)
    assert batches[0].forge(None)[:, 0] == pytest.approx(z @ analytic.plain_gain(link).T, abs=1e-9)
    assert np.array_equal(next(LinkSimulator(link).training(8000, 0, informed=True)).z, z)


@pytest.mark.filterwarnings("ignore:.*Check the unit")
def test_a_limited_eve_with_several_antennas_and_no_limits_hits_her_target(small):
    free = {"eve.capability": "limited", "eve.snr_db": 80, "bob.snr_db": 80, "eve.max_power_db": 120}
    frames = phylink.link_frames(small.replace({**MIMO, **free, "eve.antennas": 3, "channel.speed_mps": 0}), 200)
    assert np.median(np.abs(frames.forge(frames.y)[0] - frames.y)) < 1e-2


def test_plain_transmission_keeps_a_cap_below_alices_power(small):
    (batch,) = LinkSimulator(small.replace({"eve.capability": "limited", "eve.max_power_db": -3})).episodes(10, 0)
    assert batch.transmit(None)[1] == pytest.approx(10**-0.3)


def test_a_replay_shows_each_of_bobs_antennas_one_of_hers(small):
    link = small.replace({"bob.antennas": 3, "eve.antennas": 2})
    z = np.arange(link.m)
    assert analytic.replay_gain(link) @ z == pytest.approx(np.r_[z[:8], z[:4]])


def test_her_power_is_the_sum_over_her_antennas():
    precoder = np.zeros((1, 3, 2, 4), complex)
    precoder[0, :, 0], precoder[0, 0, 1] = 1j, 2
    assert relative_power(precoder) == pytest.approx([(3 + 4) / 2])


@pytest.mark.parametrize("protocol", [{}, {"protocol.enrolment_packets": 3, "protocol.window_packets": 2}])
def test_the_statistics_of_her_channel_error_are_those_of_the_frames(small, protocol):
    link = small.replace({**MIMO, **protocol, "eve.capability": "limited", "eve.snr_db": 0})
    radios = [batch.radio for batch in informed_episodes(link, 8000, 1)]
    estimator = radios[0].blocks.eves_estimator
    error = stacked(radios, lambda radio: radio.eve_to_bob[:, :, :, :2] - estimator.estimate(radio.heard)[:, :, :, :2])
    for expected, other in ((estimator.error, error), (estimator.likeness, stacked(radios, lambda r: r.alice_to_bob))):
        products = np.einsum("fwbek,fwbak->fea", error.conj(), other) / error.shape[-1] / error.shape[1]
        assert np.abs(products.mean(axis=0) - expected).max() < SIGMAS * products.std(axis=0).max() / np.sqrt(8000)


@pytest.mark.parametrize(
    ("bob", "eve", "cap", "doubt"), [(1, 1, 0.5, 0), (2, 3, 0.2, 0), (3, 1, 0.1, 1), (2, 2, 1e6, 1)]
)
def test_capped_precoder_agrees_with_cvxpy(bob, eve, cap, doubt):
    import cvxpy as cp

    rng, streams, tones = np.random.default_rng(0), 2, 3
    channel, target = (random_matrix(rng, bob * size, tones).reshape(1, bob, size, tones) for size in (eve, streams))
    error, unknown = (doubt * random_matrix(rng, 4, size) for size in (eve, streams))
    precoder = CappedInverse(channel, cap, error.conj().T @ error, error.conj().T @ unknown)(target)
    free = [cp.Variable((eve, streams), complex=True) for _ in range(tones)]
    miss = sum(
        cp.sum_squares(np.vstack([channel[0, ..., k], error]) @ free[k] - np.vstack([target[0, ..., k], unknown]))
        for k in range(tones)
    )
    spent = sum(map(cp.sum_squares, free))
    best = cp.Problem(cp.Minimize(miss), [spent <= cap * streams * tones]).solve()
    for k, variable in enumerate(free):
        variable.value = precoder[0, ..., k]
    assert spent.value <= cap * streams * tones * (1 + 1e-9)
    assert miss.value == pytest.approx(best, abs=1e-4)


def test_allowing_for_her_channel_error_passes_more_often_than_inverting_her_estimate(small):
    link = small.replace({"eve.capability": "limited", "bob.snr_db": 20, "protocol.delay_ms": 0.5})
    cov, (batch,) = phylink.analytic_covariance(link), LinkSimulator(link).episodes(4000, 2)
    frames = batch.pairs
    target = frames.z @ np.linalg.solve(cov.block("z", "z"), cov.block("z", "x")).conj()
    naive = CappedInverse(frames.z[:, None, None, 4:], 10, np.zeros((1, 1)), np.zeros((1, 1)))(target[:, None, None])
    noise = np.sqrt(0.005) * random_matrix(np.random.default_rng(0), 4000, 4)
    misses = [
        np.linalg.norm(u - frames.x, axis=1)
        for u in (batch.forge(target)[:, 0], (batch.radio.eve_to_bob[:, 0] * naive)[:, 0, 0] + noise)
    ]
    ours, theirs = (miss < 1 for miss in misses)
    assert ours.sum() - theirs.sum() > SIGMAS * np.sqrt(np.sum(ours != theirs))
