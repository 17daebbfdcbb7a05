"""A Rayleigh or Rician link as a function of its Gaussian draws: every tap and every noise sample is given."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phylink.link.channels.fading import Fading
from phylink.link.radio.sounding import Sounder
from phylink.link.radio.transmitter import LinkRadio
from phylink.link.simulator import LinkSimulator
from phylink.theory.episodes import Episodes
from phylink.theory.linalg import Array

_PROBE = 1024.0
"""Draws this large drown the rounding of a line of sight."""


class _Columns:
    """Hands out the columns of white draws, each once."""

    def __init__(self, white: Array) -> None:
        self._white = white
        self.used = 0

    def take(self, *shape: int) -> Array:
        start = self.used
        self.used = self.used + math.prod(shape)
        return self._white[:, start : self.used].reshape(-1, *shape)

    def noise(self, label: str, sounder: Sounder, packets: int, antennas: int, variance: float) -> Array:
        return math.sqrt(variance) * self.take(antennas, *sounder.shape)


class Response(NamedTuple):
    """What the link makes of no draws at all (row 0), and what each unit draw adds to that (the other rows)."""

    x: Array
    z: Array
    """With Eve's channel to Bob."""
    noise: Array
    """Bob's noise on a forgery, after his estimator."""


class LinkFromDraws:
    """Pilots, estimators and Eve's transmitter are the link's own. Its taps are exactly Gaussian."""

    def __init__(self, simulator: LinkSimulator) -> None:
        self._simulator = simulator
        self._blocks = simulator.blocks
        spec = simulator.blocks.spec
        self._fading = Fading(spec, spec.ofdm.pilot_frequencies, forging=True)
        counter = _Columns(np.broadcast_to(np.complex64(0), (1, 2**40)))
        self._frames(counter)
        self.size = counter.used
        """The number of draws in one frame."""

    def frames(self, white: Array) -> tuple[Episodes, Array]:
        """The frames for draws of shape (frames, size), and the noise that Eve's pilots will meet."""
        return self._frames(_Columns(white.astype(np.complex64, copy=False)))

    def forge(self, frames: Episodes, target: Array, noise: Array) -> Array:
        """Bob's estimates when Eve aims at `target`."""
        assert isinstance(frames.radio, LinkRadio)
        return self._blocks.receiver.estimate(frames.radio.pilots_from_eve(target, noise)[0])

    @cached_property
    def response(self) -> Response:
        """All three are affine in the draws, so sending each draw alone through the link tells everything."""
        frames, noise = self.frames(_PROBE * np.eye(self.size + 1, self.size, -1, np.complex64))
        assert isinstance(frames.radio, LinkRadio)
        silence = self._blocks.receiver.estimate(
            self._blocks.forged_sounder(0 * frames.radio.alice_to_bob[:, 0], noise)
        )
        parts = frames.pairs.x, frames.seen.knowing(True).z, silence
        return Response(*(np.vstack([rows[0], (rows[1:] - rows[0]) / _PROBE]) for rows in parts))

    def _frames(self, columns: _Columns) -> tuple[Episodes, Array]:
        spec = self._blocks.spec
        channels = self._fading.from_taps(columns.take)
        estimates = self._simulator.estimates(channels, columns.noise)
        variance = 0.0 if spec.eve.ideal else spec.bob.noise
        noise = columns.noise("u", self._blocks.forged_sounder, 0, spec.bob.all_antennas, variance)
        return next(self._simulator.received(0, channels, estimates)), noise
