"""All three links from a user's Sionna `ChannelModel`: Eve's are mixed from independent draws of it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from phylink.link.channels import own_shapes
from phylink.link.channels.path_loss import PathLoss, unshared_path_loss
from phylink.link.channels.three_links import Channels, with_eves_correlation, with_spatial_correlation
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import spans
from phylink.theory.gaussian.covariance import moment
from phylink.theory.gaussian.estimation import is_a_mean
from phylink.theory.linalg import Array
from phylink.theory.rows import flat, thinned
from phylink.theory.seeds import derive, generator

_PROBE_FRAMES = 2048
_FEWEST_FRAMES = 500
_PROBE_VALUES = 2**22
_TESTED_ENTRIES = 32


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
        first = self._from_the_model(frames, seed, "alice", frequencies)
        fixed = self._fixed_part[..., np.searchsorted(self._spec.ofdm.frequencies, frequencies)]
        rng = generator(seed, "path loss")
        losses = self.path_loss.of(first, rng) if self.path_loss else None

        def another(label: object) -> Array:
            """An independent draw, at the same path loss."""
            drawn = self._from_the_model(frames, seed, label, frequencies)
            if self.path_loss and losses is not None:
                drawn = self.path_loss.imposed(losses, drawn, rng)
            return drawn - fixed

        def aged(drawn: Array, label: object, phases: int) -> Array:
            return drawn[:, :phases] if drawn.shape[1] >= phases else self._aged(drawn, another((label, "later")))

        def of_eve(link: int, phases: int, rx: int, tx: int) -> Array:
            """One with more antennas than the model takes several draws."""
            rows = range(math.ceil(rx / self._spec.bob.all_antennas))
            columns = range(math.ceil(tx / self._spec.alice.antennas))
            tiles = [[aged(another((link, i, j)), (link, i, j), phases) for j in columns] for i in rows]
            return np.concatenate([np.concatenate(row, axis=3) for row in tiles], axis=2)[:, :, :rx, :tx]

        links = aged(first - fixed, "alice", shapes[0][0]), of_eve(1, *shapes[1]), of_eve(2, *shapes[2])
        mixed = with_spatial_correlation(self._spec, with_eves_correlation(self._spec, *links))
        return Channels(*(link + fixed[np.ix_(*map(_repeating, link.shape[1:], fixed.shape))] for link in mixed))

    @cached_property
    def _probes(self) -> list[Array]:
        """Two draws of the same rows, on all the subcarriers in use."""
        frequencies = self._spec.ofdm.frequencies
        pairs = self._spec.pairs * (own_shapes.time_steps(self._spec)[0][-1] + 1) // 2
        frames = int(np.clip(_PROBE_VALUES // (pairs * len(frequencies)), _FEWEST_FRAMES, _PROBE_FRAMES))
        batches = [
            (span.stop - span.start, derive(self._seed, "mean", span.start)) for span in spans(frames, 32 * pairs)
        ]
        return [
            np.concatenate([self._from_the_model(*batch, label, frequencies) for batch in batches]).astype(complex)
            for label in range(2)
        ]

    @cached_property
    def _fixed_part(self) -> Array:
        """A model's mean, or zeros if that is only chance. Mixing draws would make it grow, so it is set aside."""
        drawn = self._probes[0]
        rows = thinned(flat(drawn[:, 0]).T, _TESTED_ENTRIES).T
        if not (rows.any() and is_a_mean(rows.mean(axis=0), moment(rows), len(rows))):
            return np.zeros(drawn.shape[1:], np.complex64)
        note = "It has a fixed part, which all three links share. Correlations and ageing apply to the rest."
        self._notes[note] = None
        return np.asarray(drawn.mean(axis=0), np.complex64)

    @cached_property
    def path_loss(self) -> PathLoss | None:
        """Draws that differ in it would give Eve another correlation than the scenario's, in each frame."""
        return unshared_path_loss(*self._probes)

    def _aged(self, drawn: Array, fresh: Array) -> Array:
        ageing = self._spec.ageing
        self._notes[
            f"It has one time step, so phase II is mixed from phase I and a new draw. They correlate by {ageing:.4g}, "
            "as J0 gives for the scenario's speed, carrier and delay."
        ] = None
        return np.concatenate([drawn, ageing * drawn + math.sqrt(1 - ageing**2) * fresh], axis=1)

    def _from_the_model(self, frames: int, seed: int, label: object, frequencies: Array) -> Array:
        """Some models fix their own batch size. Each link then takes the same rows, which share their path loss."""
        from phylink.link.backend import seeded

        steps, rate = own_shapes.time_steps(self._spec)
        parts: list[Array] = []
        with seeded(derive(seed, label)):
            while (done := sum(map(len, parts))) < frames:
                returned = self._call(frames, steps[-1] + 1, rate)
                taps, delays = own_shapes.of_a_model(self._name, returned, self._spec, self._notes)
                rows = generator(seed, "rows", done).permutation(len(taps))[: frames - done]
                parts.append(own_shapes.response(taps[rows], delays[rows], frequencies))
        drawn = np.concatenate(parts)
        return generator(seed, label).permutation(drawn) if self._in_order else drawn


def _repeating(wanted: int, available: int) -> Array:
    return np.arange(wanted) % available
