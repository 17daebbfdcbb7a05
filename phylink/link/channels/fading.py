"""The built-in channels of Alice, Bob and Eve, drawn by Sionna and evaluated at some frequencies."""

import math
from collections.abc import Callable

import numpy as np

from phylink.link.backend import compiled, phy, seeded
from phylink.link.channels.profiles import steering, tap_response
from phylink.link.channels.standard import StandardChannel, standard_channel
from phylink.link.channels.three_links import Channels, link_shapes, with_eves_correlation, with_spatial_correlation
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array

_RAYLEIGH = phy.channel.RayleighBlockFading(1, 1, 1, 1, precision="single")
_rayleigh_taps = compiled(lambda count: _RAYLEIGH(count, 1)[0])
"""So many independent taps of unit power. The count is an array, so one graph serves all links."""


class Fading:
    """Draws the three links with Eve's correlation and each node's. The latter applies to the scattered part alone.

    Args:
        spec: The link.
        frequencies: Where to evaluate the channels.
        forging: Also draw what Eve's transmitter needs: phase II of her channel to Bob, from at
            least as many antennas as he has.
        over_time: For streams of packets on a Gaussian model: a factor of a tap's covariance over their times.
    """

    def __init__(self, spec: LinkSpec, frequencies: Array, forging: bool, over_time: Array | None = None) -> None:
        self._spec = spec
        self._frequencies = frequencies
        self._shapes = link_shapes(spec, forging)
        self._over_time = over_time
        self._response = tap_response(spec.channel, frequencies)

    def __call__(self, frames: int, seed: int) -> Channels:
        spec = self._spec
        channel = self._spec.channel
        if self._over_time is not None:
            return self._streams(self._over_time.astype(np.float32), frames, seed)
        # Without line of sight a TDL is Rayleigh taps on its profile. Drawing Eve's independent parts
        # as such costs a tenth of summing sinusoids for them.
        standard = [channel.model.startswith(("TDL", "CDL")), *[not channel.gaussian] * 2]
        models = [
            standard_channel(channel, spec.protocol.delay_ms, rx, tx) if wanted else None
            for wanted, (_, rx, tx) in zip(standard, self._shapes, strict=True)
        ]
        links = list(zip(models, self._shapes, strict=True))
        with seeded(seed):
            independent = [self._drawn(model, frames, *shape) for model, shape in links]
            scattered = with_spatial_correlation(spec, with_eves_correlation(spec, *independent))
            if channel.model in ("TDL-D", "TDL-E"):
                direct = (model.line_of_sight(frames, shape[0]) for model, shape in links if model)
                return Channels(*map(np.add, scattered, with_eves_correlation(spec, *direct)))
        return self._with_fixed_path(scattered)

    def from_taps(self, unit_taps: Callable[..., Array]) -> Channels:
        """For a Gaussian channel. `unit_taps(*shape)` gives independent CN(0, 1) values, of shape (frames, *shape)."""
        independent = [self._rayleigh(unit_taps(*shape, self._response.shape[1])) for shape in self._shapes]
        correlated = with_eves_correlation(self._spec, *independent)
        return self._with_fixed_path(with_spatial_correlation(self._spec, correlated))

    def _streams(self, over_time: Array, frames: int, seed: int) -> Channels:
        """A sum of sinusoids would be predictable without error, so here all taps are Gaussian."""
        links = []
        with seeded(seed):
            for _, rx, tx in self._shapes:
                shape = (frames, over_time.shape[1], rx, tx, self._response.shape[1])
                white = _rayleigh_taps(np.array(math.prod(shape), np.int32)).reshape(*shape[:2], -1)
                taps = (over_time @ white.view(np.float32)).view(np.complex64)
                links.append(_at_frequencies(taps.reshape(frames, -1, *shape[2:]), self._response))
        return self._with_fixed_path(with_spatial_correlation(self._spec, with_eves_correlation(self._spec, *links)))

    def _with_fixed_path(self, scattered: Channels) -> Channels:
        if (share := self._spec.channel.scattered_share) < 1:
            return Channels(*(math.sqrt(share) * link + math.sqrt(1 - share) for link in scattered))
        return scattered

    def _drawn(self, model: StandardChannel | None, frames: int, phases: int, rx: int, tx: int) -> Array:
        if model:
            taps = model.taps(frames, phases)
            if static := self._spec.channel.static_share:
                taps = math.sqrt(static) * model.taps(frames, 1) + math.sqrt(1 - static) * taps
            return _at_frequencies(taps, steering(self._frequencies, model.delays))
        shape = (frames, phases, rx, tx, self._response.shape[1])
        return self._rayleigh(_rayleigh_taps(np.array(math.prod(shape), np.int32)).reshape(shape))

    def _rayleigh(self, taps: Array) -> Array:
        if taps.shape[1] == 2:
            ageing = self._spec.ageing
            taps = np.stack([taps[:, 0], ageing * taps[:, 0] + math.sqrt(1 - ageing**2) * taps[:, 1]], axis=1)
        return _at_frequencies(taps, self._response)


def _at_frequencies(taps: Array, response: Array) -> Array:
    flat = taps.reshape(-1, taps.shape[-1]) @ response.T.astype(np.complex64)
    return np.asarray(flat.reshape(*taps.shape[:-1], -1))
