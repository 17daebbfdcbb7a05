import numpy as np

import phylink
from phylink.link.backend import phy, seeded, tf
from phylink.link.radio import payload
from phylink.link.simulator import LinkSimulator
from tests.helpers import SIGMAS

FRAMES = 500


def test_alices_blocks_fail_as_on_a_plain_sionna_link():
    """At a high SNR with sparse pilots, nearly all of the estimate's error comes from interpolation."""
    link = phylink.Scenario(
        channel={"model": "TDL-C", "delay_spread_ns": 700, "speed_mps": 0},
        ofdm={"subcarriers": 24, "pilot_spacing": 6},
        alice={"antennas": 2},
        bob={"antennas": 2, "snr_db": 35},
        payload={"modulation": "16-QAM", "symbols": 2},
    )
    batches = list(LinkSimulator(link).episodes(FRAMES, 0, message=True))
    ours = np.concatenate([batch.radio.alice_decodes(batch.y) for batch in batches])
    channels = np.concatenate([batch.radio.alice_to_bob[:, 0] for batch in batches])

    mask = np.zeros((1, 2, 4, 24), bool)
    mask[:, :, :2] = True
    pilots = np.zeros((1, 2, 2, 24), np.complex64)
    pilots[0, 0, 0, ::6] = pilots[0, 1, 1, ::6] = np.sqrt(2)  # each layer's data has unit power here, not a half
    pattern = phy.ofdm.PilotPattern(mask, pilots.reshape(1, 2, -1))
    grid = phy.ofdm.ResourceGrid(4, 24, 30e3, num_streams_per_tx=2, pilot_pattern=pattern)
    encoder, noise = phy.fec.ldpc.LDPC5GEncoder(192, 384, num_bits_per_symbol=4), 2 * link.bob.noise
    truth = tf.constant(channels[:, None, :, None, :, None], tf.complex64)
    with seeded(2**41):
        bits = phy.mapping.BinarySource()([FRAMES, 192])
        layers = tf.transpose(tf.reshape(phy.mapping.Mapper("qam", 4)(encoder(bits)), [FRAMES, 1, -1, 2]), [0, 1, 3, 2])
        received = phy.channel.ApplyOFDMChannel()(phy.ofdm.ResourceGridMapper(grid)(layers), truth, noise)
    estimate, noise_alone = phy.ofdm.LSChannelEstimator(grid, interpolation_type="lin")(received, noise)
    equaliser = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement(np.ones((1, 1), int), 2))

    def decoded(error_variance):
        parts = equaliser(received, estimate, error_variance, noise)
        symbols, variances = (tf.reshape(tf.transpose(part, [0, 1, 3, 2]), [FRAMES, -1]) for part in parts)
        ratios = phy.mapping.Demapper("maxlog", "qam", 4)(symbols, variances)
        return np.all(phy.fec.ldpc.LDPC5GDecoder(encoder)(ratios) == bits, axis=1)

    plain = decoded(tf.reduce_mean(tf.abs(estimate - truth) ** 2, axis=[0, 2, 4], keepdims=True))
    careless = decoded(noise_alone)
    assert 0.2 < plain.mean() < 0.95
    assert abs(ours.sum() - plain.sum()) < SIGMAS * np.sqrt(np.sum(ours != plain))
    assert ours.sum() - careless.sum() > SIGMAS * np.sqrt(np.sum(ours != careless))


def test_stopping_the_decoder_early_changes_no_outcome(monkeypatch):
    link = phylink.Scenario(ofdm={"subcarriers": 24}, bob={"snr_db": 6}, payload={"modulation": "QPSK", "symbols": 4})
    batch = next(LinkSimulator(link).episodes(FRAMES, 0, message=True))
    early = batch.radio.alice_decodes(batch.y)
    monkeypatch.setattr(payload, "_FIRST_ITERATIONS", 20)
    monkeypatch.setattr(payload, "_shared", payload.Modem)
    assert 0.2 < early.mean() < 0.95
    assert np.array_equal(early, batch.radio.alice_decodes(batch.y))
