"""The message after the pilots: 5G LDPC code and bit interleaver, QAM, and Sionna's LMMSE equaliser."""

import math
from functools import lru_cache

import numpy as np

from phylink.link.backend import Tensor, compiled, phy, seeded, tf
from phylink.link.radio.sounding import through
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array

_FIRST_ITERATIONS = 3
"""A decoder stops once it has the message. Only the code words that these iterations leave wrong get all 20."""


class Modem:
    """Sends one random code word per frame, and tells whether Bob decodes it."""

    def __init__(self, code_size: tuple[int, int], bits: int, symbols: int) -> None:
        single = {"precision": "single"}
        self._information = code_size[0]
        self._symbols = symbols
        self._source = phy.mapping.BinarySource(**single)
        self._encoder = phy.fec.ldpc.LDPC5GEncoder(*code_size, num_bits_per_symbol=bits, **single)
        self._decoder = phy.fec.ldpc.LDPC5GDecoder(self._encoder, **single)
        self._mapper = phy.mapping.Mapper("qam", bits, **single)
        self._demapper = phy.mapping.Demapper("maxlog", "qam", bits, **single)
        self._air = phy.channel.ApplyOFDMChannel(precision="double")
        self._noise = phy.channel.AWGN(precision="double")
        self._graph = compiled(self._decodes)

    def decodes(
        self,
        channel: Array,
        precoder: Array,
        noise: float,
        impairment: Array,
        estimate: Array,
        disturbance: Array,
        seed: int,
    ) -> Array:
        """For each frame, whether every information bit arrives. Arrays cover all subcarriers in use.

        `disturbance` is what Bob takes for noise on each of them: the true noise, and the error of his estimate.
        """
        arrays = (np.asarray(part, complex) for part in (channel, precoder, impairment, estimate, disturbance[None]))
        with seeded(seed):
            return np.asarray(self._graph(np.array(noise, float), *arrays))

    def _decodes(
        self,
        noise: Tensor,
        channel: Tensor,
        precoder: Tensor,
        impairment: Tensor,
        estimate: Tensor,
        disturbance: Tensor,
    ) -> Tensor:
        frames = tf.shape(channel)[0]
        antennas, streams, subcarriers = estimate.shape[1:]
        bits = self._source([frames, self._information])
        symbols = tf.cast(self._mapper(self._encoder(bits)), tf.complex128)
        symbols = tf.reshape(symbols, [-1, self._symbols, subcarriers, streams])
        share = 1 / math.sqrt(streams)  # the streams share one unit of power
        sent = share * tf.einsum("btak,bska->btsk", precoder, symbols)
        received = impairment * self._noise(through(self._air, sent, channel), noise)
        # Scaled so that the disturbance is white, which spares the equaliser a Cholesky factor for each symbol.
        scale = tf.math.rsqrt(disturbance[0])
        equalised, variance = phy.mimo.lmmse_equalizer(
            tf.transpose(scale * received, [0, 2, 3, 1]),
            share * tf.transpose(scale * estimate, [0, 3, 1, 2])[:, None],
            tf.eye(antennas, dtype=tf.complex128),
            precision="double",
        )
        flat = [-1, self._symbols * subcarriers * streams]
        variance = tf.broadcast_to(variance, tf.shape(equalised))
        ratios = self._demapper(tf.reshape(equalised, flat), tf.reshape(variance, flat))
        ratios = tf.where(tf.math.is_finite(ratios), ratios, 0.0)  # an estimate of zero says nothing
        early = tf.reduce_all(tf.equal(self._decoder(ratios, num_iter=_FIRST_ITERATIONS), bits), axis=1)
        late = tf.where(~early)
        arrived = tf.equal(self._decoder(tf.gather_nd(ratios, late)), tf.gather_nd(bits, late))
        return tf.tensor_scatter_nd_update(early, late, tf.reduce_all(arrived, axis=1))


_shared = lru_cache(maxsize=4)(Modem)


def modem(spec: LinkSpec) -> Modem:
    """The one for this payload. All links that have it share it, and so its graphs."""
    return _shared(spec.code_size, spec.payload.bits_per_symbol, spec.payload.symbols)
