import json
from typing import get_args

import numpy as np
import pytest
from scipy.special import j0

import phylink
from benchmarks.plain_link import PlainLink
from phylink.link.backend import phy, seeded, tf
from phylink.link.channels.fading import Fading
from phylink.link.channels.quick_cdl import QuickCdl
from phylink.link.channels.quick_tdl import QuickTdl
from phylink.link.installation import sionna_folder
from phylink.link.simulator import LinkSimulator
from phylink.scenario.link_keys import ChannelModel
from tests.helpers import SIGMAS, assert_covariance, forged_covariance

FRAMES = 12_000
MIMO = {"alice.antennas": 2, "bob.antennas": 3, "eve.antennas": 2, "eve.rho_be": -0.6}
CORRELATED = {"alice.correlation": 0.5, "bob.correlation": 0.8, "eve.correlation": 0.3}


def rows_of(frames):
    return np.hstack([frames.x, frames.y, frames.z])


@pytest.mark.parametrize(("model", "spread", "speed", "snr"), [("A", 300, 3, 10), ("B", 30, 12, 0), ("C", 1000, 0, 40)])
def test_covariance_is_sionnas_tdl_covariance_and_j0(model, spread, speed, snr):
    channel = {"model": f"TDL-{model}", "delay_spread_ns": spread, "speed_mps": speed}
    scenario = phylink.Scenario(channel=channel, bob={"snr_db": snr}, eve={"snr_db": snr})
    R = phy.ofdm.tdl_freq_cov_mat(model, 30e3, 64, spread * 1e-9, precision="double").numpy()[::4, ::4]
    a, p, q = j0(2 * np.pi * speed * 2e-3 * 3.5e9 / 299_792_458), 0.7, 0.3
    links = np.array([[1, a, p, q], [a, 1, a * p, a * q], [p, a * p, 1, p * q], [q, a * q, p * q, 1]])
    K = np.kron(links, R) + 10 ** (-snr / 10) * np.eye(64)
    assert phylink.analytic_covariance(scenario).matrix == pytest.approx(K, abs=1e-12)
    frames = phylink.link_frames(scenario, FRAMES)
    assert_covariance(rows_of(frames), K)
    assert_covariance(frames.y - frames.x, 2 * (1 - a) * R + 2 * 10 ** (-snr / 10) * np.eye(16))


@pytest.mark.parametrize(
    "changes",
    [
        {**MIMO, **CORRELATED, "ofdm.subcarriers": 8},
        {"channel.model": "flat", "eve.antennas": 2, "eve.rho_ae": 1.0, "protocol.averaged_frames": 4},
        {"channel.model": "independent", "ofdm.estimator": "linear", "protocol.delay_ms": 8},
        {
            "channel.model": "custom",
            "channel.delays_ns": [0, 900],
            "channel.powers_db": [0, -3],
            "ofdm.estimator": "lmmse",
        },
    ],
)
def test_every_gaussian_link_has_its_analytic_covariance(small, changes):
    scenario = small.replace(changes)
    assert_covariance(rows_of(phylink.link_frames(scenario, FRAMES)), phylink.analytic_covariance(scenario).matrix)


@pytest.mark.parametrize("antennas", [1, 2])
def test_fast_path_has_the_statistics_of_the_plain_one(antennas):
    scenario = phylink.Scenario(**{node: {"antennas": antennas} for node in ("alice", "bob", "eve")})
    with seeded(2**40):
        plain = np.hstack(PlainLink(antennas).frames(1500 // antennas**2)).astype(complex)
    fast = rows_of(next(LinkSimulator(scenario).training(2000, 0)))
    for rows in (plain, fast):
        assert_covariance(rows, phylink.analytic_covariance(scenario).matrix)
    fourth = [np.mean(np.abs(rows) ** 4, axis=1) for rows in (plain, fast)]
    assert abs(fourth[0].mean() - fourth[1].mean()) < SIGMAS * np.sqrt(sum(f.var() / len(f) for f in fourth))


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("model", get_args(ChannelModel))
def test_every_model_has_unit_power_and_the_stated_correlations(small, model, antennas):
    spatial = 0 if model.startswith("CDL") else 0.5
    keys = {"channel.model": model, "bob.antennas": antennas, "bob.correlation": spatial, "eve.rho_be": 0}
    taps = {"channel.delays_ns": [0, 500], "channel.powers_db": [0, -3]} if model == "custom" else {}
    frames = 600 if model.startswith("CDL") else 3000
    channels = Fading(small.replace({**keys, **taps}), np.zeros(1), forging=False)(frames, 2**42)
    ab, ae, eb = (channel[:, 0, :, 0, 0] for channel in channels)
    error = SIGMAS / np.sqrt(frames)
    assert np.mean(np.abs(np.hstack([ab, ae, eb])) ** 2, axis=0) == pytest.approx(1, abs=error)
    assert np.mean(ab[:, 0] * ae[:, 0].conj()) == pytest.approx(0.7, abs=error)
    assert np.mean(ab * eb.conj(), axis=0) == pytest.approx(0, abs=error)
    if spatial and antennas > 1:  # the line of sight cancels in a difference; its shares are those of TR 38.901
        scattered = {"TDL-D": 0.1122, "TDL-E": 0.1058}.get(model, 1.0)
        differences = np.mean(np.abs(ab[:, :1] - ab[:, 1:]) ** 2, axis=0)
        assert differences == pytest.approx(2 * scattered * (1 - spatial ** np.array([1, 2])), rel=error)


@pytest.mark.parametrize(
    "changes", [{}, {"eve.capability": "over-the-air"}, {**MIMO, "ofdm.estimator": "lmmse", "ofdm.subcarriers": 8}]
)
def test_eve_induces_the_covariance_that_the_solver_asked_for(small, changes):
    scenario = small.replace(changes)
    cov, frames = phylink.analytic_covariance(scenario), phylink.link_frames(scenario, FRAMES)
    attack = phylink.optimal_attack(cov, noise_floor=frames.noise_floor)
    targets = attack(frames.z, np.random.default_rng(0))
    u, _ = frames.forge(targets)
    assert_covariance(np.hstack([frames.x, u]), forged_covariance(cov, attack))
    if frames.noise_floor is None:
        assert np.abs(u - targets).max() < 1e-7
    else:
        assert_covariance(u - targets, frames.noise_floor)


@pytest.mark.filterwarnings("ignore:.*Check the unit")
def test_a_limited_eve_keeps_her_cap_and_misses_only_through_her_limits(small):
    def forge(changes):
        frames = phylink.link_frames(small.replace({"eve.capability": "limited", "bob.snr_db": 80, **changes}), 2000)
        u, power = frames.forge(frames.z[:, :4])
        return np.median(np.abs(u - frames.z[:, :4])), power.max()

    free = {"eve.snr_db": 80, "channel.speed_mps": 0, "eve.max_power_db": 120}
    assert forge(free)[0] < 1e-3
    assert forge({**free, "channel.speed_mps": 3})[0] > 0.1
    miss, power = forge({**free, "eve.max_power_db": -3})
    assert miss > 0.1
    assert power == pytest.approx(10**-0.3)


def test_impairments_are_what_they_say(small):
    keys = {"impairments.random_phase": True, "impairments.timing_offset_ns": 50, "impairments.gain_std_db": 2}
    factors = phylink.link_frames(small.replace(keys), 4000).y / phylink.link_frames(small, 4000).y
    delays = -np.angle(factors[:, 1] / factors[:, 0]) / (2 * np.pi * 480e3)
    assert np.std(20 * np.log10(np.abs(factors[:, 0]))) == pytest.approx(2, rel=SIGMAS / np.sqrt(8000))
    assert abs(np.mean(factors[:, 2] / np.abs(factors[:, 2]))) < SIGMAS / np.sqrt(4000)
    assert 49e-9 < np.abs(delays).max() <= 50.001e-9


def test_seeds_repeat_and_neighbours_are_independent(small):
    state = phy.config.tf_rng.state.numpy().copy()
    first, again, second = (phylink.link_frames(small, 6000, seed=seed).x for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.intersect1d(first[:, 0], second[:, 0]).size
    assert len(np.unique(first[:, 0])) == 6000
    assert abs(np.mean(first[:, 0] * second[:, 0].conj())) < SIGMAS * 1.1 / np.sqrt(6000)
    assert np.array_equal(phy.config.tf_rng.state.numpy(), state)


@pytest.mark.parametrize("model", ["A", "D"])
def test_the_quick_cdl_is_sionnas_downlink_reversed(model, monkeypatch):
    """There the handset receives, so Sionna takes the right angles. It only has to be kept level."""
    frames, quick = 1500, QuickCdl(model, 300e-9, 3.5e9, rx=2, tx=2, speed=12.0)
    arrays = [phy.channel.tr38901.AntennaArray(1, 2, "single", "V", "omni", 3.5e9) for _ in range(2)]
    plain = phy.channel.tr38901.CDL(model, 300e-9, 3.5e9, *arrays, "downlink", min_speed=12.0, max_speed=12.0)
    sampler = plain._cir_sampler

    def level(steps, rate, k_factor, rays, topology):
        along_the_ground = topology.velocities * [1.0, 1.0, 0.0]
        topology.velocities = 12 * along_the_ground / tf.norm(along_the_ground, axis=-1, keepdims=True)
        return sampler(steps, rate, k_factor, rays, topology)

    monkeypatch.setattr(plain, "_cir_sampler", level)
    with seeded(2**45):
        (ours, delays), (theirs, their_delays) = quick(frames, 2, 500.0), plain(frames, 2, 500.0)
    assert np.array_equal(delays, their_delays)
    assert np.sort(quick.delays) == pytest.approx(delays.numpy()[0, 0, 0], abs=1e-12)

    def products(taps):
        """For each cluster, of the first antenna pair and time with each other; and the fourth moment."""
        rows = np.moveaxis(taps.numpy()[:, 0, :, 0], 3, 1).reshape(frames, -1, 8)
        return np.concatenate([rows * rows[..., :1].conj(), np.abs(rows[..., :1] * rows[..., -1:]) ** 2], axis=2)

    ours, theirs = products(ours), products(tf.transpose(theirs, [0, 3, 4, 1, 2, 5, 6]))
    errors = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / frames)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < SIGMAS * errors).all()


def test_the_quick_tdl_has_the_moments_of_the_plain_one():
    """Second moments over antennas, taps and time, and the fourth moment that a finite sum of sinusoids leaves."""
    profile, options = ("C", 300e-9, 3.5e9), {"min_speed": 9.0, "max_speed": 9.0, "num_rx_ant": 2, "num_sinusoids": 4}
    with seeded(1):
        plain, quick = (
            model(*profile, **options)(FRAMES, 2, 500.0)[0].numpy()[:, 0, :, 0, 0, 3:6].reshape(FRAMES, -1)
            for model in (phy.channel.tr38901.TDL, QuickTdl)
        )
    scale = np.sqrt(np.mean(abs(plain) ** 2, axis=0))
    for moment in (lambda h: h.T @ h.conj() / FRAMES, lambda h: np.mean(abs(h) ** 4, axis=0) / 3):
        assert abs(moment(quick / scale) - moment(plain / scale)).max() < SIGMAS * np.sqrt(2 / FRAMES)


RAY_OFFSETS = np.outer(
    [1, -1], [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
).ravel()
"""Table 7.5-3 of TR 38.901."""


def correlation_in_time(model, turn):
    """For a handset that travels level in any direction, through `turn` radians of the carrier's phase."""
    if not model.startswith(("CDL", "TDL-D", "TDL-E")):
        return j0(turn)
    table = json.loads((sionna_folder() / f"phy/channel/tr38901/models/{model}.json").read_text())
    if model.startswith("TDL"):
        paths = [np.exp(1j * turn * np.cos(np.pi / 4)), *[j0(turn)] * (len(table["powers"]) - 1)]
    else:
        zeniths = np.radians(np.add.outer(table["zoa"], table["cZSA"] * RAY_OFFSETS))  # the table's arrivals
        if table["los"]:
            zeniths[0] = np.radians(table["zoa"][0])
        paths = j0(turn * np.sin(zeniths)).mean(axis=1)
    return np.average(paths, weights=10 ** (np.array(table["powers"]) / 10))


@pytest.mark.parametrize("model", [name for name in get_args(ChannelModel) if name != "custom"])
def test_every_model_ages_as_its_angles_say(small, model):
    """Sionna's own uplink gives 0.90 for CDL-B and CDL-C here, and the tables 0.84 and 0.83."""
    link, frames = small.replace({"channel.model": model, "channel.speed_mps": 6}), 3000
    expected = correlation_in_time(model, 2 * np.pi * 6 * 2e-3 / link.channel.wavelength)
    channels = Fading(link, np.zeros(1), forging=True)(frames, 2**43)
    for channel in (channels.alice_to_bob, channels.eve_to_bob):
        first, second = channel[:, :, 0, 0, 0].T
        error = SIGMAS * np.sqrt((1 - abs(expected) ** 2) / frames)
        assert np.vdot(first, second) / np.vdot(first, first) == pytest.approx(expected, abs=error)
    later = np.vdot(channels.alice_to_bob[:, 1], channels.eve_to_bob[:, 1]) / frames
    assert later == pytest.approx(0.3, abs=SIGMAS / np.sqrt(frames))
