"""The built-in channels of Alice, Bob and Eve, drawn by Sionna and evaluated at some frequencies."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from phylink.link.backend import compiled, phy, seeded
from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.channels.profiles import steering, summed_paths, tap_response
from phylink.link.channels.standard import StandardChannel, standard_channel
from phylink.link.channels.three_links import (
    Channels,
    Drawer,
    link_shapes,
    with_eves_correlation,
    with_spatial_correlation,
)
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, psd_factor

_LONGEST_MS = 1e6
"""Beyond it, the phases of Sionna's sinusoids are lost in single precision."""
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
        delays_ms: The delay of each window. By default there is one, at the scenario's delay.
    """

    def __init__(self, spec: LinkSpec, frequencies: Array, forging: bool, delays_ms: Sequence[float] = ()) -> None:
        self._spec = spec
        self._frequencies = frequencies
        self._shapes = link_shapes(spec, forging, len(delays_ms) or 1)
        self._response = tap_response(spec.channel, frequencies).astype(np.complex64)
        earlier, window = np.split(spec.protocol.times_ms, [spec.protocol.earlier_packets])
        later = [window - spec.protocol.delay_ms + delay for delay in delays_ms] or [window]
        self._times = np.concatenate([earlier, *later])
        self._over_time = _time_factor(spec, self._times).astype(np.float32)

    def __call__(self, frames: int, seed: int) -> Channels:
        spec = self._spec
        channel = spec.channel
        # Without line of sight a TDL is Rayleigh taps on its profile. Drawing Eve's independent parts as such costs a
        # tenth of summing sinusoids for them. Over many packets, a sum of sinusoids could also be predicted exactly.
        standard = [not channel.gaussian] * 3
        is_brief = spec.protocol.one_pair and spec.protocol.delay_ms <= _LONGEST_MS and not channel.static_lifetime_s
        standard[0] |= channel.model.startswith("TDL") and is_brief
        models = [
            standard_channel(channel, tuple(self._times), rx, tx) if wanted else None
            for wanted, (_, rx, tx) in zip(standard, self._shapes, strict=True)
        ]
        links = list(zip(models, self._shapes, strict=True))
        with seeded(seed):
            scattered = self._mixed(self._drawn(model, frames, *shape) for model, shape in links)
            if channel.model in ("TDL-D", "TDL-E"):
                direct = (model.line_of_sight(frames, shape[0]) for model, shape in links if model)
                return Channels(*map(np.add, scattered, with_eves_correlation(spec, *direct)))
        return scattered

    def from_taps(self, unit_taps: Callable[..., Array]) -> Channels:
        """For a Gaussian channel. `unit_taps(*shape)` gives independent CN(0, 1) values, of shape (frames, *shape)."""
        return self._mixed(self._rayleigh(unit_taps, *shape) for shape in self._shapes)

    def _mixed(self, independent: Iterable[Array]) -> Channels:
        """With the correlations, and with any fixed line of sight."""
        channel = self._spec.channel
        scattered = with_spatial_correlation(self._spec, with_eves_correlation(self._spec, *independent))
        if not channel.line_of_sight:
            return scattered
        return Channels(*(math.sqrt(channel.scattered_share) * link + channel.line_of_sight for link in scattered))

    def _drawn(self, model: StandardChannel | None, frames: int, phases: int, rx: int, tx: int) -> Array:
        if model:
            taps = model.taps(frames, phases)
            if static := self._spec.channel.static_share:
                taps = math.sqrt(static) * model.taps(frames, 1) + math.sqrt(1 - static) * taps
            return summed_paths(taps, steering(self._frequencies, model.delays).astype(np.complex64))
        return self._rayleigh(partial(_unit_taps, frames), phases, rx, tx)

    def _rayleigh(self, unit_taps: Callable[..., Array], phases: int, rx: int, tx: int) -> Array:
        factor = self._over_time[:phases]
        factor = factor[:, factor.any(axis=0)]
        white = unit_taps(factor.shape[1], rx, tx, self._response.shape[1])
        parts = np.ascontiguousarray(white).reshape(*white.shape[:2], -1).view(np.float32)
        taps = (factor @ parts).view(np.complex64)
        return summed_paths(taps.reshape(len(white), phases, rx, tx, -1), self._response)


def drawer(spec: LinkSpec, frequencies: Array, forging: bool, delays_ms: Sequence[float] = ()) -> Drawer:
    """`Fading`, or the user's own channel, which has only the scenario's delay."""
    if isinstance(spec, OwnLinkSpec):
        return partial(spec.own, frequencies=frequencies, forging=forging)
    return Fading(spec, frequencies, forging, delays_ms)


def _time_factor(spec: LinkSpec, times_ms: Array) -> Array:
    """A factor of a tap's covariance over these times. That of a pair is triangular, so phase I takes one draw."""
    if spec.protocol.one_pair:
        return np.array([[1, 0], [spec.ageing, math.sqrt(1 - spec.ageing**2)]])
    return psd_factor(spec.channel.correlation(times_ms[:, None] - times_ms))


def _unit_taps(*shape: int) -> Array:
    return np.asarray(_rayleigh_taps(np.array(math.prod(shape), np.int32)).reshape(shape))
