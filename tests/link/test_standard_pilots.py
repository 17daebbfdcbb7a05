"""5G DMRS and the 802.11 training field, against slots that plain Sionna sends and estimates."""

from dataclasses import replace

import numpy as np
import pytest

import phylink
from phylink.link import analytic
from phylink.link.backend import phy, seeded, tf
from phylink.link.radio.interpolation import data_error_variances, data_interpolation_matrix
from phylink.link.radio.sounding import Sounder, pusch_config
from phylink.theory.linalg import complex_normal
from tests.helpers import SIGMAS, assert_covariance, informed_episodes, rows_of

FRAMES = 3000
DMRS = {"ofdm.pilot_pattern": "nr-dmrs", "ofdm.subcarriers": 12, "channel.delay_spread_ns": 1000, "bob.snr_db": 20}


def plain_channel(link, frequencies, frames):
    spread, antennas = link.channel.delay_spread_ns * 1e-9, link.alice.antennas
    model = phy.channel.tr38901.TDL("A", spread, 3.5e9, num_tx_ant=antennas)
    return phy.channel.cir_to_ofdm_channel(tf.constant(frequencies, tf.float32), *model(frames, 1, 1.0))


@pytest.mark.parametrize(("antennas", "gain_db"), [(1, 6), (2, 3), (4, 3)])
def test_dmrs_estimates_are_those_of_a_plain_pusch_slot(small, antennas, gain_db):
    link, config = small.replace({**DMRS, "alice.antennas": antennas}), pusch_config(antennas, 12)
    transmitter = phy.nr.PUSCHTransmitter(config)
    estimator = phy.nr.PUSCHLSChannelEstimator(transmitter.resource_grid, config.dmrs.length, 0, 2)
    with seeded(2**43):
        slots, channel = transmitter(FRAMES)[0], plain_channel(link, link.ofdm.frequencies, FRAMES)
        noise = antennas * link.bob.noise  # Sionna gives each layer unit power, where ours share it
        estimates, variance = estimator(phy.channel.ApplyOFDMChannel()(slots, channel, noise), noise)
    assert 10 * np.log10(link.bob.noise / np.mean(variance)) == pytest.approx(gain_db, abs=0.03)
    plain, K = estimates.numpy()[:, 0, 0, 0, :, 2, ::4], phylink.analytic_covariance(link).block("x", "x")
    assert_covariance(plain.reshape(FRAMES, -1), K)
    # The noise and the partner's leak are small beside the channel, so look at the error alone too.
    truth = channel.numpy()[:, 0, 0, 0, :, 0]
    errors = np.abs(plain @ data_interpolation_matrix(link).T - truth) ** 2
    assert errors.mean(axis=(0, 1)) == pytest.approx(data_error_variances(link), rel=SIGMAS / np.sqrt(FRAMES))


@pytest.mark.filterwarnings("ignore:.*Check the unit")
def test_eve_forges_through_the_dmrs(small):
    keys = {"alice.antennas": 2, "alice.correlation": 0.6, "bob.antennas": 2, "eve.antennas": 2, "eve.rho_be": 0.8}
    link = small.replace({**DMRS, **keys, "eve.capability": "over-the-air"})
    (batch,) = informed_episodes(link, 1000, 0)
    ideal = replace(batch, radio=batch.radio.switched("ideal"))
    x = batch.pairs.x
    assert_covariance(rows_of([batch]), phylink.analytic_covariance(link, eves_channel=True).matrix)
    assert ideal.forge(x)[:, 0] == pytest.approx(x, abs=1e-7)
    assert_covariance(batch.forge(x)[:, 0] - x, link.bob.noise / 2 * np.eye(link.n))
    assert ideal.forge(None)[:, 0] == pytest.approx(batch.seen.z @ analytic.plain_gain(link).T, abs=1e-9)
    free = {"eve.capability": "limited", "eve.snr_db": 80, "bob.snr_db": 80, "channel.speed_mps": 0}
    frames = phylink.link_frames(link.replace({**free, "eve.max_power_db": 120, "channel.delay_spread_ns": 30}), 200)
    assert np.median(np.abs(frames.forge(frames.y)[0] - frames.y)) < 1e-2


def test_the_training_field_is_that_of_a_plain_grid_with_guards_and_a_null():
    link = phylink.load_scenario("vehicle")
    grid = phy.ofdm.ResourceGrid(
        2,
        64,
        156.25e3,
        num_guard_carriers=(6, 5),
        dc_null=True,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[0],
    )
    frequencies = phy.channel.subcarrier_frequencies(64, 156.25e3).numpy()
    assert link.ofdm.frequencies / 156.25e3 == pytest.approx(np.r_[-26:0, 1:27])
    with seeded(2**44):
        sent = phy.ofdm.ResourceGridMapper(grid)(tf.zeros([FRAMES, 1, 1, 52], tf.complex64))
        received = phy.channel.ApplyOFDMChannel()(sent, plain_channel(link, frequencies, FRAMES), link.bob.noise)
        plain = phy.ofdm.LSChannelEstimator(grid)(received, link.bob.noise)[0].numpy()[:, 0, 0, 0, 0, 0]
    K, steps = phylink.analytic_covariance(link).block("x", "x"), np.diff(np.eye(52), axis=0)
    for rows in (plain, phylink.link_frames(link, FRAMES).x):
        assert_covariance(rows, K)
        assert_covariance(rows @ steps.T, steps @ K @ steps.T)  # the step across DC is twice as long


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({**DMRS, "ofdm.subcarriers": 16}, "whole resource blocks"),
        ({**DMRS, "alice.antennas": 3}, "1, 2 or 4"),
        ({**DMRS, "ofdm.pilot_spacing": 6}, "its own spacing"),
        ({"ofdm.guard_carriers": [8, 8]}, "no subcarrier in use"),
    ],
)
def test_an_impossible_grid(small, changes, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        small.replace(changes)


@pytest.mark.parametrize("streams", [1, 2, 4])
def test_the_quick_dmrs_estimates_are_sionnas(streams):
    pilots, rng = Sounder("nr-dmrs", streams, 12, "double"), np.random.default_rng(0)
    channel, precoder = complex_normal(rng, 5, 3, streams, 12), complex_normal(rng, 5, streams, streams, 12)
    for extra in ((None, None), (pilots.noise(5, 3, 0.1, rng), precoder)):
        assert pilots(channel, *extra) == pytest.approx(pilots.through_sionna(channel, *extra), abs=1e-6)


@pytest.mark.parametrize(
    "study",
    [
        phylink.run,
        lambda link: phylink.audit("distance", link, attacks=["plain"]),
        lambda link: phylink.link_frames(link, 1),
        lambda link: phylink.sweep(link, {"seed": [1]}),
    ],
)
def test_more_resource_blocks_than_the_standard_has_are_refused(study):
    with pytest.raises(phylink.PhylinkError, match="at most 275 resource blocks, but this grid has 276"):
        study(phylink.Scenario(ofdm={"subcarriers": 12 * 276, "pilot_pattern": "nr-dmrs"}))
