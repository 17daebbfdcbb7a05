"""A user's function `sampler(frames, rng) -> (x, y, z)` as a source."""

import copy
import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.attacks.guesses import guesses_from
from phylink.data.checks.model import NO_Z, examine
from phylink.data.packets import Packets, whole_grid
from phylink.data.user_sampler import CheckedSampler, Sampler
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.findings.validity import Validity
from phylink.progress import tracked
from phylink.sources.source import Clusters, Role, Source
from phylink.theory.episodes import Episodes, pair_episodes
from phylink.theory.frames import Frames, batch_sizes, joined
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array
from phylink.theory.rows import flat
from phylink.theory.seeds import derive, generator

_TRAINING_FRAMES = 100_000
_FRAMES_PER_DIMENSION = 200
_CHECKED_BATCHES = 4
_TOLERATED_REPEATS = 0.01


class SamplerSource(Source):
    """Calls the sampler for a batch at a time. Its frames get the checks of a file's."""

    def __init__(self, sampler: Sampler, seed: int) -> None:
        self._sampler = CheckedSampler(sampler, generator(seed, "probe"))
        super().__init__(self._sampler.title, seed)
        n, _, m = map(math.prod, self._sampler.shapes)
        self._size = 2 * n + m
        self._training_frames = max(_TRAINING_FRAMES, _FRAMES_PER_DIMENSION * self._size)
        self._checked_rows = joined(itertools.islice(self._training_batches(), _CHECKED_BATCHES))
        packets = self._as_packets(self._checked_rows)
        self._checked = examine(packets, ())
        self._independence = self._checked.independent / len(self._checked_rows)
        views = packets.views_of_z() if m else []
        z_width = packets.z.shape[2] if self._checked.faults else 0
        guesses = guesses_from(self._checked_rows, self._checked.alignment, views, np.zeros(m), 0, z_width=z_width)
        self.eve = EveAbilities(guesses=guesses, alignment=self._checked.alignment)

    @cached_property
    def model(self) -> GaussianModel:
        frames = self._training_frames
        batches = tracked("Training frames", self._training_batches(), frames)
        mean = shared_mean(self._checked_rows, self._checked.independent) if self._checked.mean_share else None
        sample = SampleCovariance(batches, frames, self._independence * frames, mean=mean)
        return GaussianModel(sample.covariance, None, sample)

    def _findings(self) -> Iterator[Finding]:
        rows = self._checked_rows
        yield codes.ESTIMATED_COVARIANCE(f"The covariance comes from {self._training_frames:,} frames of the sampler.")
        yield from self._checked.on_the_mean()
        if not rows.z.size:
            yield NO_Z
        if self._checked.faults:
            yield from self._checked.faults
            yield codes.METHOD("To use an option that a warning names, pass frames of the sampler to load_data.")
        if (share := _share_of_repeats(*rows)) > _TOLERATED_REPEATS:
            yield codes.REPEATED_FRAMES(
                f"{share:.0%} of {len(rows):,} frames of the sampler repeat an earlier one. Rates are then measured "
                "on frames that were trained on, and their intervals are too narrow. Pass recorded frames to "
                "load_data, which holds rows out."
            )
        assert self.model.sample
        yield from self.model.sample.shortage()

    def clusters(self, role: Role, frames: int) -> Clusters:
        return Clusters(self._independence)

    def for_measuring(self, alpha: float) -> Source:
        """As with a file, an audit calls the limit of an estimated covariance a prediction."""
        findings = (
            *self.validity.findings,
            codes.HELD_OUT("The limit comes from an estimate, so it is a prediction."),
        )
        measuring = copy.copy(self)
        measuring.validity = Validity(findings)
        return measuring

    def _training_batches(self) -> Iterator[Frames]:
        return self._rows(self._training_frames, derive(self.seed, "training"))

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        return map(pair_episodes, self._rows(frames, seed))

    def _rows(self, frames: int, seed: int) -> Iterator[Frames]:
        rng = generator(seed)
        for count in batch_sizes(frames, self._size):
            yield Frames(*map(flat, self._sampler(count, rng)))

    def _as_packets(self, rows: Frames) -> Packets:
        """The last axis of what the sampler returns is taken for the subcarriers."""
        x, y, z = (
            part.reshape(len(rows), math.prod(shape[:-1]), math.prod(shape[-1:]))
            for part, shape in zip(rows, self._sampler.shapes, strict=True)
        )
        return Packets(x, y, z, whole_grid(x))


def _share_of_repeats(*parts: Array) -> float:
    rows = np.hstack(parts)
    return 1 - len({row.tobytes() for row in rows}) / len(rows)
