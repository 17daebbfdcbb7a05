"""Sionna's CDL, with the work cut out that upright omnidirectional antennas do not need.

Its rays, delays, powers and arrays are Sionna's own, and tests compare it with the plain CDL. Its motion is not. In the
uplink, Sionna 1 takes the Doppler shift from the base station's angles, and lets the handset fly up and down. Both age
the channel too slowly, so here the shift follows the handset's angles, and the handset travels level.
"""

import numpy as np

from phylink.link.backend import Tensor, phy, seeded, tf

_models = phy.channel.tr38901
_COUPLINGS = 512


class _UprightAntennas(_models.ChannelCoefficientsGenerator):  # type: ignore[misc, name-defined]
    """Steps 10 and 11 of TR 38.901 for a moving transmitter. The antennas' fields are 1, so a ray has one phase."""

    def _step_11(self, phi: Tensor, topology: Tensor, *others: Tensor) -> Tensor:
        speeds = tf.norm(topology.velocities, axis=-1)
        headings = phy.config.tf_rng.uniform(tf.shape(speeds), -np.pi, np.pi)
        topology.velocities = tf.stack([speeds * tf.cos(headings), speeds * tf.sin(headings), 0 * speeds], axis=-1)
        return super()._step_11(phi, topology, *others)

    def _step_11_doppler_matrix(self, topology: Tensor, aoa: Tensor, zoa: Tensor, t: Tensor) -> Tensor:
        """Only the line of sight still comes here."""
        departure = (tf.reshape(angle, aoa.shape) for angle in (topology.los_aod, topology.los_zod))
        return super()._step_11_doppler_matrix(topology, *departure, t)

    def _step_10(self, shape: Tensor) -> Tensor:
        return phy.config.tf_rng.uniform(shape, -np.pi, np.pi)

    def _step_11_nlos(self, phi: Tensor, topology: Tensor, rays: Tensor, t: Tensor) -> Tensor:
        """Summed over the rays already: shape (frames, 1, 1, clusters, 1, receive, transmit antennas, time)."""
        number = 2 * np.pi / self._lambda_0

        def along(vectors: Tensor, zenith: Tensor, azimuth: Tensor) -> list[Tensor]:
            """Each ray's direction times each of some vectors, which have the shape (frames, vectors, 3)."""
            level = tf.sin(zenith)
            direction = level * tf.cos(azimuth), level * tf.sin(azimuth), tf.cos(zenith)
            return [
                tf.add_n([part * vector[:, axis, None, None, None, None] for axis, part in enumerate(direction)])
                for vector in tf.unstack(number * vectors, axis=1)
            ]

        receivers = self._step_11_get_rx_antenna_positions(topology)
        senders = self._step_11_get_tx_antenna_positions(topology)
        receivers = tf.ensure_shape(receivers[:, 0], [None, int(self._rx_array.num_ant), 3])
        senders = tf.ensure_shape(senders[:, 0], [None, int(self._tx_array.num_ant), 3])
        doppler, *at_sender = along(tf.concat([topology.velocities, senders], 1), rays.zod, rays.aod)
        at_receiver = along(receivers, rays.zoa, rays.aoa) if receivers.shape[1] > 1 else [0.0]
        starts = tf.stack([phi + one + other for one in at_receiver for other in at_sender], axis=4)
        angles = starts[..., None, :] + doppler[..., None, None, :] * t[:, None]
        scale = tf.sqrt(rays.powers / phi.shape[-1])[..., None, None]
        sums = tf.complex(*(scale * tf.reduce_sum(part(angles), axis=-1) for part in (tf.cos, tf.sin)))
        return tf.reshape(sums, [*phi.shape[:4], 1, len(at_receiver), len(at_sender), -1])


class QuickCdl(_models.CDL):  # type: ignore[misc, name-defined]
    """An uplink between linear arrays. Each cluster couples its rays by one of many shuffles that were drawn once."""

    def __init__(self, model: str, delay_spread: float, carrier: float, rx: int, tx: int, speed: float) -> None:
        sender, receiver = (
            _models.AntennaArray(1, count, "single", "V", "omni", carrier, precision="single") for count in (tx, rx)
        )
        options = {"min_speed": speed, "max_speed": speed, "precision": "single"}
        super().__init__(model, delay_spread, carrier, sender, receiver, "uplink", **options)
        self._cir_sampler = _UprightAntennas(carrier, sender, receiver, subclustering=False, precision="single")
        with seeded(0):
            self._shuffled = [
                tf.reshape(self._shuffle_angles(tf.tile(angles, [_COUPLINGS, 1, 1, 1, 1])), [-1, angles.shape[-1]])
                for angles in (self._aoa, self._aod, self._zoa, self._zod)
            ]

    def _random_coupling(self, *angles: Tensor) -> list[Tensor]:
        shape = angles[0].shape[:-1]
        clusters = angles[0].shape[-2]
        picks = phy.config.tf_rng.uniform([len(angles), *shape], 0, _COUPLINGS, tf.int32) * clusters + tf.range(
            clusters
        )
        return [tf.gather(table, rows) for table, rows in zip(self._shuffled, tf.unstack(picks), strict=True)]
