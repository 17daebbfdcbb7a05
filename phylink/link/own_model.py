"""All three links from a user's Sionna `ChannelModel`: Eve's are mixed from independent draws of it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from phylink.link import own_shapes
from phylink.link.channels import Channels, with_eves_correlation, with_spatial_correlation
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.covariance import scatter
from phylink.theory.estimation import is_a_mean
from phylink.theory.frames import spans
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive, generator

_MEAN_FRAMES = 2048


class MixedModel:
    """Draws the three links.

    Args:
        name: Of the model, for messages.
        call: The model, as `call(batch size, time steps, sampling frequency)`.
        spec: The link.
        seed: For the draws that show what the model is like.
        notes: Gets what is assumed of the model.
        in_order: Whether the model returns a list of channels in order, which each draw must then shuffle.
    """

    def __init__(
        self, name: str, call: Callable[..., Any], spec: LinkSpec, seed: int, notes: dict[str, None], in_order: bool
    ) -> None:
        self._name = name
        self._call = call
        self._spec = spec
        self._seed = seed
        self._notes = notes
        self._in_order = in_order

    def __call__(self, frames: int, seed: int, frequencies: Array, shapes: list[tuple[int, int, int]]) -> Channels:
        links = [self._tiled(frames, seed, index, frequencies, *shape) for index, shape in enumerate(shapes)]
        mixed = with_spatial_correlation(self._spec, with_eves_correlation(self._spec, *links))
        fixed = self._fixed_part_at(frequencies)
        return Channels(*(link + fixed[np.ix_(*map(_repeating, link.shape[1:], fixed.shape))] for link in mixed))

    @cached_property
    def _fixed_part(self) -> Array:
        """A model's mean, or zeros if that is only chance. Mixing draws would make it grow, so it is set aside."""
        frequencies = self._spec.ofdm.frequencies
        entries = len(frequencies) * self._spec.bob.antennas * self._spec.alice.antennas
        frames = int(np.clip(2**22 // entries, 500, _MEAN_FRAMES))
        parts = [
            self._from_the_model(span.stop - span.start, derive(self._seed, "mean", span.start), 0, frequencies)
            for span in spans(frames, 32 * entries // len(frequencies))
        ]
        drawn = np.concatenate(parts).astype(complex)
        rows = drawn[:, 0].reshape(frames, -1)[:, :: 1 + entries // 32]
        if not (rows.any() and is_a_mean(rows.mean(axis=0), scatter(rows) / frames, frames)):
            return np.zeros(drawn.shape[1:], np.complex64)
        self._notes["It has a fixed part, which all three links share. Correlations and ageing apply to the rest."] = (
            None
        )
        return np.asarray(drawn.mean(axis=0), np.complex64)

    def _fixed_part_at(self, frequencies: Array) -> Array:
        return self._fixed_part[..., np.searchsorted(self._spec.ofdm.frequencies, frequencies)]

    def _tiled(self, frames: int, seed: int, link: int, frequencies: Array, phases: int, rx: int, tx: int) -> Array:
        """An independent link, less its fixed part. One with more antennas than the model takes several draws."""
        counts = math.ceil(rx / self._spec.bob.antennas), math.ceil(tx / self._spec.alice.antennas)
        rows = [
            [self._aged(frames, seed, (link, i, j), frequencies, phases) for j in range(counts[1])]
            for i in range(counts[0])
        ]
        return np.concatenate([np.concatenate(row, axis=3) for row in rows], axis=2)[:, :, :rx, :tx]

    def _aged(self, frames: int, seed: int, label: object, frequencies: Array, phases: int) -> Array:
        fixed = self._fixed_part_at(frequencies)
        drawn = self._from_the_model(frames, seed, label, frequencies) - fixed
        if drawn.shape[1] >= phases:
            return drawn[:, :phases]
        ageing = self._spec.ageing
        self._notes[
            f"It has one time step, so phase II is mixed from phase I and a new draw. They correlate by {ageing:.4g}, "
            "as J0 gives for the scenario's speed, carrier and delay."
        ] = None
        fresh = self._from_the_model(frames, seed, (label, "later"), frequencies) - fixed
        return np.concatenate([drawn, ageing * drawn + math.sqrt(1 - ageing**2) * fresh], axis=1)

    def _from_the_model(self, frames: int, seed: int, label: object, frequencies: Array) -> Array:
        """Some models fix their own batch size. Each link then takes the same rows, which share their path loss."""
        from phylink.link.backend import seeded

        delay, parts = self._spec.protocol.delay_ms, list[Array]()
        with seeded(derive(seed, label)):
            while (done := sum(map(len, parts))) < frames:
                returned = self._call(frames, 2, 1e3 / delay if delay else 1e12)
                taps, delays = own_shapes.of_a_model(self._name, returned, self._spec, self._notes)
                rows = generator(seed, "rows", done).permutation(len(taps))[: frames - done]
                parts.append(own_shapes.response(taps[rows], delays[rows], frequencies))
        drawn = np.concatenate(parts)
        return generator(seed, label).permutation(drawn) if self._in_order else drawn


def _repeating(wanted: int, available: int) -> Array:
    return np.arange(wanted) % available
