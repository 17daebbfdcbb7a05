"""Sionna's TDL at one speed, with its sum of sinusoids laid out so that it runs faster.

Its delays, powers, Doppler shift and angles are Sionna's own. Tests compare it with the plain TDL.
"""

import math

import numpy as np

from phylink.link.backend import Tensor, phy, tf
from phylink.theory.linalg import Array


class QuickTdl(phy.channel.tr38901.TDL):  # type: ignore[misc]
    """Gives the scattered part alone, and no delays with it."""

    def __call__(self, frames: int, steps: int, rate: float | Array) -> tuple[Tensor, None]:
        rx, tx, taps, sinusoids = map(
            int, (self._num_rx_ant, self._num_tx_ant, self._num_clusters, self._num_sinusoids)
        )
        uniform = phy.config.tf_rng.uniform
        spread = math.pi / sinusoids
        # With the sinusoids on the first axis, the sum adds long rows. Sionna has them last, and adds short ones.
        angles = [uniform([sinusoids, rx * tx, taps * frames], -math.pi, math.pi)]
        if steps > 1:
            arrival = uniform([sinusoids, 1, taps * frames], -spread, spread) + tf.reshape(
                self._alpha_const, [-1, 1, 1]
            )
            turn = tf.cos(arrival)
            for time in (np.arange(steps) / rate)[1:].tolist():
                angles.append(angles[0] + turn * (self._max_doppler * time))
        sums = [tf.complex(*(tf.reduce_sum(part(angle), axis=0) for part in (tf.cos, tf.sin))) for angle in angles]
        gains = tf.transpose(tf.reshape(tf.stack(sums), [steps, rx, tx, frames, taps]), [3, 0, 1, 2, 4])
        gains = tf.transpose(gains * tf.sqrt(self._mean_powers / sinusoids), [0, 2, 3, 4, 1])
        return gains[:, None, :, None], None
