"""The link as a plain eager Sionna script, in single precision: the yardstick for speed and statistics.

Each of the three links is one slot of 14 OFDM symbols on 64 subcarriers, with the default scenario's
numbers. Phase I is the slot's first symbols and phase II its last, 2 ms later.
"""

import numpy as np

from phylink.link.backend import phy, tf

SYMBOLS, SUBCARRIERS, SPACING, STEP, NOISE = 14, 64, 30e3, 4, 0.1
DELAY_SPREAD, CARRIER, SPEED, DELAY, RHO_AE, RHO_BE = 300e-9, 3.5e9, 3.0, 2e-3, 0.7, 0.3


class PlainLink:
    """With `lmmse`, Bob's two estimates go through Sionna's LMMSE interpolator."""

    def __init__(self, antennas=1, lmmse=False):
        self.antennas, self.lmmse = antennas, lmmse
        self.tdl = phy.channel.tr38901.TDL(
            "A", DELAY_SPREAD, CARRIER, min_speed=SPEED, max_speed=SPEED, num_rx_ant=antennas, num_tx_ant=antennas
        )
        self.frequencies = phy.channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
        self.air = phy.channel.ApplyOFDMChannel()
        self.lag = SYMBOLS - antennas
        self.first, self.last = self._phase(0, lmmse), self._phase(self.lag, lmmse)
        self.heard = self._phase(0, False)

    def _phase(self, start, lmmse):
        mask = np.zeros((1, self.antennas, SYMBOLS, SUBCARRIERS), bool)
        for stream in range(self.antennas):
            mask[0, stream, start + stream, ::STEP] = True
        pattern = phy.ofdm.PilotPattern(mask, np.ones((1, self.antennas, SUBCARRIERS // STEP), np.complex64))
        grid = phy.ofdm.ResourceGrid(
            SYMBOLS, SUBCARRIERS, SPACING, num_streams_per_tx=self.antennas, pilot_pattern=pattern
        )
        interpolator = None
        if lmmse:
            in_frequency = phy.ofdm.tdl_freq_cov_mat("A", SPACING, SUBCARRIERS, DELAY_SPREAD)
            in_time = phy.ofdm.tdl_time_cov_mat("A", SPEED, CARRIER, DELAY / self.lag, SYMBOLS)
            interpolator = phy.ofdm.LMMSEInterpolator(pattern, in_time, in_frequency, order="f-t")
        estimator = phy.ofdm.LSChannelEstimator(grid, interpolator=interpolator)
        return start, tf.constant(mask[None], tf.complex64), estimator

    def _channel(self, frames):
        taps, delays = self.tdl(frames, SYMBOLS, self.lag / DELAY)
        return phy.channel.cir_to_ofdm_channel(self.frequencies, taps, delays)

    def _estimate(self, phase, channel, step):
        start, sent, estimator = phase
        estimate, _ = estimator(self.air(sent, channel, NOISE), NOISE)
        streams = [estimate[:, 0, :, 0, i, start + i, ::step] for i in range(self.antennas)]
        return tf.reshape(tf.stack(streams, axis=2), [len(estimate), -1]).numpy()

    def frames(self, count):
        """x, y and z, one frame per row."""
        ab = self._channel(count)
        ae = RHO_AE * ab + (1 - RHO_AE**2) ** 0.5 * self._channel(count)
        be = RHO_BE * tf.transpose(ab, [0, 3, 4, 1, 2, 5, 6]) + (1 - RHO_BE**2) ** 0.5 * self._channel(count)
        x, y = (self._estimate(phase, ab, 1 if self.lmmse else STEP) for phase in (self.first, self.last))
        return x, y, np.hstack([self._estimate(self.heard, channel, STEP) for channel in (ae, be)])


class CarefulLink:
    """The same frames as a careful Sionna user makes them: only the pilots, at two times, in one `tf.function`."""

    def __init__(self, antennas=1):
        self.antennas, pilots = antennas, SUBCARRIERS // STEP
        self.tdl = PlainLink(antennas).tdl
        self.frequencies = phy.channel.subcarrier_frequencies(SUBCARRIERS, SPACING)[::STEP]
        self.air = phy.channel.ApplyOFDMChannel()
        mask = np.repeat(np.eye(antennas, dtype=bool)[None, :, :, None], pilots, axis=-1)
        pattern = phy.ofdm.PilotPattern(mask, np.ones((1, antennas, pilots), np.complex64))
        grid = phy.ofdm.ResourceGrid(antennas, pilots, SPACING, num_streams_per_tx=antennas, pilot_pattern=pattern)
        self.sent = tf.constant(mask[None], tf.complex64)
        self.estimator = phy.ofdm.LSChannelEstimator(grid, interpolation_type=None)
        self.graph = tf.function(self._frames, autograph=False)

    def _channel(self, frames, times):
        return phy.channel.cir_to_ofdm_channel(self.frequencies, *self.tdl(frames, times, 1 / DELAY))

    def _frames(self, count):
        both = self._channel(count, 2)
        first, last = both[..., :1, :], both[..., 1:, :]
        ae = RHO_AE * first + (1 - RHO_AE**2) ** 0.5 * self._channel(count, 1)
        be = RHO_BE * tf.transpose(first, [0, 3, 4, 1, 2, 5, 6]) + (1 - RHO_BE**2) ** 0.5 * self._channel(count, 1)
        received = (self.air(self.sent, channel, NOISE) for channel in (first, last, ae, be))
        return [tf.reshape(self.estimator(each, NOISE)[0], [count, -1]) for each in received]

    def frames(self, count):
        """x, y and z, one frame per row."""
        x, y, *heard = (part.numpy() for part in self.graph(count))
        return x, y, np.hstack(heard)
