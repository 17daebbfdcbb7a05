"""Pilots through a channel and noise into Sionna's least squares estimator."""

import numpy as np

from phylink.link.backend import Tensor, phy, tf


class Sounder:
    """Orthogonal pilots of unit power: stream i sends on all pilot subcarriers of OFDM symbol i.

    So an estimate's error variance is the noise variance for any number of streams. The grid holds
    nothing but these pilots, since no other resource element bears on the estimate.
    """

    def __init__(self, streams: int, pilots: int, precision: str) -> None:
        values = np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=(streams, pilots)) + 0.5))
        mask = np.repeat(np.eye(streams, dtype=bool)[None, :, :, None], pilots, axis=-1)
        pattern = phy.ofdm.PilotPattern(mask, values[None], precision=precision)
        grid = phy.ofdm.ResourceGrid(
            streams, pilots, 1.0, num_streams_per_tx=streams, pilot_pattern=pattern, precision=precision
        )
        self._estimator = phy.ofdm.LSChannelEstimator(grid, interpolation_type=None, precision=precision)
        self._air = phy.channel.ApplyOFDMChannel(precision=precision)
        self._values = tf.constant(values, self._air.cdtype)
        self._plain = tf.constant(np.eye(streams)[None, :, :, None], self._air.cdtype)

    def __call__(self, channel: Tensor, noise: float | None, precoder: Tensor | None = None) -> Tensor:
        """The estimate, of shape (frames, receive antennas, streams, pilots).

        Args:
            channel: Shape (frames, receive antennas, transmit antennas, pilots).
            noise: Variance at the receiver, or None for none.
            precoder: Shape (frames, transmit antennas, streams, pilots). By default each antenna
                sends its own stream.
        """
        sent = (self._plain if precoder is None else precoder) * self._values
        received = transmit(self._air, sent, channel, noise)
        estimate, _ = self._estimator(received[:, None], tf.constant(noise or 0.0, self._air.rdtype))
        return estimate[:, 0, :, 0]


def transmit(air: phy.channel.ApplyOFDMChannel, sent: Tensor, channel: Tensor, noise: float | None) -> Tensor:
    """(frames, receive antennas, symbols, subcarriers) for a channel that is constant over the frame."""
    variance = None if noise is None else tf.constant(noise, air.rdtype)
    return air(sent[:, None], channel[:, None, :, None, :, None, :], variance)[:, 0]
