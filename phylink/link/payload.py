"""The message after the pilots: 5G LDPC code, QAM, and Sionna's LMMSE equaliser."""

import math

from phylink.link.backend import Tensor, compiled, phy, seeded, tf
from phylink.link.interpolation import data_interpolation_matrix
from phylink.link.sounding import transmit
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, power


class Modem:
    """Sends one random code word per frame, and tells whether Bob decodes it."""

    def __init__(self, spec: LinkSpec) -> None:
        bits, single = spec.payload.bits_per_symbol, {"precision": "single"}
        self._spec = spec
        self._source = phy.mapping.BinarySource(**single)
        self._encoder = phy.fec.ldpc.LDPC5GEncoder(*spec.code_size, **single)
        self._decoder = phy.fec.ldpc.LDPC5GDecoder(self._encoder, **single)
        self._mapper = phy.mapping.Mapper("qam", bits, **single)
        self._demapper = phy.mapping.Demapper("maxlog", "qam", bits, **single)
        self._air = phy.channel.ApplyOFDMChannel(precision="double")
        # Bob counts the noise in his own estimate as noise on the data.
        self._disturbance = spec.bob.noise * (1 + power(data_interpolation_matrix(spec)).sum(axis=1).mean())
        self._graph = compiled(self._decodes)

    def decodes(
        self, channel: Array, precoder: Array, noise: float | None, distortion: Array, estimate: Array, seed: int
    ) -> Array:
        """For each frame, whether every information bit arrives. Arrays cover all subcarriers."""
        with seeded(seed):
            decoded: Array = self._graph(channel, precoder, noise, distortion, estimate).numpy()
        return decoded

    def _decodes(
        self, channel: Tensor, precoder: Tensor, noise: float | None, distortion: Tensor, estimate: Tensor
    ) -> Tensor:
        spec, frames = self._spec, channel.shape[0]
        streams = spec.alice.antennas
        bits = self._source([frames, spec.code_size[0]])
        symbols = tf.cast(self._mapper(self._encoder(bits)), tf.complex128)
        symbols = tf.reshape(symbols, [frames, spec.payload.symbols, spec.ofdm.subcarriers, streams])
        share = 1 / math.sqrt(streams)  # the streams share the power of one pilot
        sent = share * tf.einsum("btak,bska->btsk", precoder, symbols)
        received = distortion * transmit(self._air, sent, channel, noise)
        equalised, variance = phy.mimo.lmmse_equalizer(
            tf.transpose(received, [0, 2, 3, 1]),
            share * tf.transpose(estimate, [0, 3, 1, 2])[:, None],
            self._disturbance * tf.eye(spec.bob.antennas, dtype=tf.complex128),
            precision="double",
        )
        variance = tf.broadcast_to(variance, tf.shape(equalised))
        ratios = self._demapper(tf.reshape(equalised, [frames, -1]), tf.reshape(variance, [frames, -1]))
        ratios = tf.where(tf.math.is_finite(ratios), ratios, 0.0)  # an estimate of zero says nothing
        return tf.reduce_all(tf.equal(self._decoder(ratios), bits), axis=1)
