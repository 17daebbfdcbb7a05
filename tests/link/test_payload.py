import numpy as np

import phylink
from phylink.link.backend import phy, seeded
from phylink.link.transmitter import LinkFrames, SharedBlocks
from tests.helpers import assert_rate

FRAMES = 600


def test_two_streams_on_a_perfect_channel_fail_as_sionnas_plain_chain_does():
    link = phylink.Scenario(
        ofdm={"subcarriers": 8, "pilot_spacing": 1},
        alice={"antennas": 2},
        bob={"antennas": 2, "snr_db": 5},
        payload={"modulation": "QPSK"},
    )
    channel = np.tile(np.eye(2, dtype=complex)[:, :, None], (FRAMES, 1, 1, 8))
    rows = channel.reshape(FRAMES, -1)
    frames = LinkFrames(rows, rows, rows, SharedBlocks(link), 0, "over-the-air", channel, channel)

    noise = 2 * 10**-0.5  # the two streams share the power
    encoder = phy.fec.ldpc.LDPC5GEncoder(64, 128)
    with seeded(2**41):
        bits = phy.mapping.BinarySource()([FRAMES, 64])
        received = phy.channel.AWGN()(phy.mapping.Mapper("qam", 2)(encoder(bits)), noise)
    ratios = phy.mapping.Demapper("maxlog", "qam", 2)(received, 2 * noise)  # Bob adds his estimate's noise
    plain = np.all(phy.fec.ldpc.LDPC5GDecoder(encoder)(ratios) == bits, axis=1).mean()
    assert 0.2 < plain < 0.8
    assert_rate(frames.alice_decodes().mean(), plain, FRAMES / 2)
