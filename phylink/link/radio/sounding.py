"""Pilots through a channel and noise into Sionna's least squares estimators."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from phylink.link.backend import Tensor, compiled, phy, tf
from phylink.link.radio.pilots import DMRS_PORTS, dmrs_symbols
from phylink.link.radio.precoding import product
from phylink.scenario.link_keys import Ofdm
from phylink.theory.linalg import Array, complex_normal
from phylink.theory.rows import flat

_PROBES = 256
_MOST_DENSE = 64
"""Rows of a matrix for which a dense product is the faster."""


class Sounder:
    """Sends the pilots of some antennas. The grid holds nothing else, since no other symbol bears on the estimate."""

    def __init__(self, pattern: str, streams: int, pilots: int, precision: str) -> None:
        self._dmrs = pattern == "nr-dmrs"
        self._streams = streams
        grid, self._estimator = (_dmrs if self._dmrs else _comb)(streams, pilots, precision)
        self._air = phy.channel.ApplyOFDMChannel(precision=precision)
        self._dtype = self._air.cdtype.as_numpy_dtype
        # With DMRS the antennas share their power, as they do for data.
        self._amplitude = 1 / math.sqrt(streams) if self._dmrs else 1.0
        self._grid = (self._amplitude * grid).astype(self._dtype)
        """What each stream sends, by OFDM symbol and subcarrier."""
        self.shape = (self._grid.shape[1], pilots)
        """OFDM symbols and pilot subcarriers."""
        self._graph = compiled(self._estimates, free_axes=2)

    def __call__(self, channel: Array, noise: Array | None, precoder: Array | None = None) -> Array:
        """The estimates, of shape (frames, receive antennas, streams, estimates).

        Args:
            channel: Shape (frames, receive antennas, transmit antennas, pilots).
            noise: On each pilot, as `noise` draws it. None for none.
            precoder: Shape (frames, transmit antennas, streams, pilots). By default each antenna
                sends its own stream.
        """
        if self._dmrs or self._dtype == np.complex128:
            return self._by_matrices(channel, noise, precoder)
        return self.through_sionna(channel, noise, precoder)

    def through_sionna(self, channel: Array, noise: Array | None, precoder: Array | None = None) -> Array:
        """The same estimates, with every frame sent through Sionna's blocks."""
        arrays = (None if part is None else np.asarray(part, self._dtype) for part in (channel, noise, precoder))
        return np.asarray(self._graph(*arrays))

    def _by_matrices(self, channel: Array, noise: Array | None, precoder: Array | None) -> Array:
        if precoder is not None:
            channel = product(channel, precoder)
        rows = math.prod(channel.shape[:2])
        of_channel, of_noise = self._matrices
        estimates = channel.reshape(rows, -1) @ of_channel
        if noise is not None:
            estimates += noise.reshape(rows, -1) @ of_noise
        return np.asarray(estimates, self._dtype, order="C").reshape(*channel.shape[:3], -1)

    @cached_property
    def _matrices(self) -> list[Any]:
        """What Sionna's blocks make of each entry of the channel, and of the noise.

        They are linear, and these are many times faster than the PUSCH estimator, or than a call for each forgery.
        """
        shapes = (self._streams, self.shape[1]), self.shape
        split = math.prod(shapes[0])
        rows = []
        size = split + math.prod(shapes[1])
        # The estimator drops what is exactly zero, so each probe rides on a random frame that is then taken off.
        carrier = complex_normal(np.random.default_rng(0), size)
        for start in range(0, size, _PROBES):
            probes = carrier + np.vstack([np.zeros(size), np.eye(min(_PROBES, size - start), size, start)])
            parts = (
                part.reshape(-1, 1, *shape) for part, shape in zip(np.split(probes, [split], 1), shapes, strict=True)
            )
            estimates = flat(self.through_sionna(*parts))
            rows.append(csr_array(estimates[1:] - estimates[0]))
        matrix = vstack(rows, format="csr")
        return [part.toarray() if split <= _MOST_DENSE else part for part in (matrix[:split], matrix[split:])]

    def noise(self, frames: int, antennas: int, variance: float, rng: np.random.Generator) -> Array:
        """White noise for so many frames and receive antennas."""
        parts = rng.standard_normal((frames, antennas, *self.shape, 2), np.float32)
        parts *= math.sqrt(variance / 2)
        return parts.view(np.complex64)[..., 0]

    def _estimates(self, channel: Tensor, noise: Tensor | None, precoder: Tensor | None) -> Tensor:
        def widened(values: Tensor) -> Tensor:
            """Onto the subcarriers between the pilots too, where nothing is sent and nothing is read."""
            return tf.repeat(values, 2, axis=-1) if self._dmrs else values

        if precoder is None:
            sent = tf.constant(self._grid[None])
        else:
            sent = tf.add_n([widened(precoder[:, :, i, None]) * self._grid[i] for i in range(self._streams)])
        received = through(self._air, sent, widened(channel))
        received = received if noise is None else received + widened(noise)
        estimates, _ = self._estimator(received[:, None], tf.zeros([], self._air.rdtype))
        own = estimates[:, 0, :, 0]
        return own[..., : self._grid.shape[-1] : 4] / self._amplitude if self._dmrs else own


def _comb(streams: int, pilots: int, precision: str) -> tuple[Array, Any]:
    """Stream i sends on all pilot subcarriers of OFDM symbol i, so the error does not depend on their number."""
    values = np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=(streams, pilots)) + 0.5))
    mask = np.repeat(np.eye(streams, dtype=bool)[:, :, None], pilots, axis=-1)
    grid = _resource_grid(mask, values, precision)
    return mask * values[:, None], phy.ofdm.LSChannelEstimator(grid, interpolation_type=None, precision=precision)


def pusch_config(streams: int, subcarriers: int) -> Any:
    """Sionna's description of a PUSCH slot with DMRS of type 1, and one layer for each antenna."""
    config = phy.nr.PUSCHConfig()
    config.carrier.n_size_grid = subcarriers // 12
    config.num_antenna_ports = config.num_layers = streams
    config.dmrs.length = dmrs_symbols(streams)
    config.dmrs.dmrs_port_set = list(DMRS_PORTS[:streams])
    return config


def _dmrs(streams: int, pilots: int, precision: str) -> tuple[Array, Any]:
    config = pusch_config(streams, 2 * pilots)
    dmrs = config.dmrs
    values = config.dmrs_grid[:, :, config.dmrs_symbol_indices].transpose(0, 2, 1)
    grid = _resource_grid(np.ones(values.shape, bool), values.reshape(streams, -1), precision)
    return values, phy.nr.PUSCHLSChannelEstimator(
        grid, dmrs.length, dmrs.additional_position, dmrs.num_cdm_groups_without_data, None, precision=precision
    )


def _resource_grid(mask: Array, values: Array, precision: str) -> Any:
    pattern = phy.ofdm.PilotPattern(mask[None], values[None], precision=precision)
    streams, symbols, subcarriers = mask.shape
    return phy.ofdm.ResourceGrid(
        symbols, subcarriers, 1.0, num_streams_per_tx=streams, pilot_pattern=pattern, precision=precision
    )


_shared = lru_cache(maxsize=16)(Sounder)


def sounder(ofdm: Ofdm, streams: int, precision: str = "single") -> Sounder:
    """The one for these pilots. All links that have them share it, and so its graphs."""
    return _shared(ofdm.pilot_pattern, streams, len(ofdm.pilots), precision)


def through(air: Any, sent: Tensor, channel: Tensor) -> Tensor:
    """(frames, receive antennas, symbols, subcarriers) for a channel that is constant over the frame."""
    return air(sent[:, None], channel[:, None, :, None, :, None, :])[:, 0]
