"""The rows of a file for each role of a trial."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.attacks.guesses import Earlier, guesses_from
from phylink.attacks.observation import Attack
from phylink.data.channel_data import ChannelData, recording_of, sample_of
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Clusters, Role
from phylink.theory.episodes import Episodes, EveView, noise_steps, pair_episodes
from phylink.theory.frames import Frames, in_batches
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.linalg import Array
from phylink.theory.rows import inner
from phylink.theory.seeds import derive

_SHARES: dict[Role, float] = {"fit": 0.4, "calibration": 0.25, "search": 0.1, "test": 0.25}
"""Of the rows, in file order. For a small α, calibration takes up to the next share."""
_MOST_FOR_CALIBRATION = 0.5
_FEWEST_ROWS = 3
_COMPARED_ROWS = 2000
_STEADY_PHASE = 0.5
_STRETCHES = 20
"""Rows of a real capture are taken to be independent only between so many stretches."""
_SHORTEST_STRETCH = 5
"""In rows. Neighbours share their errors."""


class Split:
    """Every role has all the rows. That serves where nothing is measured."""

    eve = EveAbilities()

    def __init__(self, data: ChannelData) -> None:
        sample = sample_of(data)
        assert data.frames
        assert sample
        self._data = data
        self._recording = recording_of(data)
        self._rows = self.training = data.frames
        self.sample = sample
        """The sums over the `training` rows."""
        self.sizes: dict[Role, int] = {}
        self._turns = "phase" in self._recording.alignment.steps and not keeps_its_phase(self._rows.x, self._rows.y)
        self._packets_per_phase = 1
        self._spans: dict[Role, slice] = {}

    def _learn_from(self, rows: Frames, independent: float) -> None:
        mean = shared_mean(rows, independent) if self._data.covariance.mean.any() else None
        self.training = rows
        self.sample = SampleCovariance(in_batches(rows, len(rows)), len(rows), independent, mean=mean)

    def _guesses(self, past: Frames, recent: Earlier | None = None) -> dict[str, Callable[[], Sequence[Attack]]]:
        made = self._recording
        z_width = 0 if self._data.fits_model else made.z_width
        return guesses_from(past, made.alignment, made.views_of_z, made.z_mean, made.cleaning.mean, recent, z_width)

    def findings(self) -> Iterator[Finding]:
        """Those of the data, and how its rows were used."""
        yield from self._data.findings
        text = f"The model is the covariance of {len(self.training):,} rows"
        if self._data.fits_model and not self.sample.shortage():
            yield codes.ESTIMATED_COVARIANCE(f"{text}.")
        else:
            yield codes.SHRUNK_COVARIANCE(f"{text}. To damp chance correlations, it is shrunk toward a simpler one.")

    def clusters(self, role: Role, frames: int) -> Clusters:
        """On a real capture errors come in bursts, so stretches of rows are the groups."""
        share = self._data.effective_frames / len(self._rows)
        if self._data.fits_model:
            return Clusters(share)
        count = min(_STRETCHES, 1 + frames // _SHORTEST_STRETCH)
        worth = max(share * frames, count)
        return Clusters(worth / frames, [np.arange(frames)[:, None] * count // frames], worth)

    def episodes(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        """Each is labelled with the number of its row."""
        span = self._spans.get(role, slice(0, None))
        first = span.start
        steps = [*noise_steps(self._data.noise_floor), self._received]
        for index, batch in enumerate(in_batches(self._rows.part(span), frames)):
            view = EveView(batch.z, labels=(first + np.arange(len(batch)),))
            first += len(batch)
            yield pair_episodes(batch, steps, derive(seed, "received", index), view)

    def _received(self, u: Array, rng: np.random.Generator) -> Array:
        """A forgery meets the radio's random common phase, and then whatever Bob removes.

        Eve is spared the radio's other impairments, since a wrong guess at their law could only hurt her.
        """
        cleaning = self._recording.cleaning
        if self._turns:
            turns = rng.random((len(u) // self._packets_per_phase, 1)).repeat(self._packets_per_phase, axis=0)
            u = (u + cleaning.mean) * np.exp(2j * np.pi * turns) - cleaning.mean
        return cleaning(u)


class RowSplit(Split):
    """The rows in four consecutive parts, one for each role."""

    def __init__(self, data: ChannelData, alpha: float) -> None:
        super().__init__(data)
        rows = self._rows
        self._spans = _split(len(rows), data.lag, alpha)
        self.sizes = {role: span.stop - span.start for role, span in self._spans.items()}
        self._learn_from(rows.part(self._spans["fit"]), data.effective_frames / len(rows) * self.sizes["fit"])
        made = self._recording
        guesses = self._guesses(rows.part(slice(self._spans["search"].stop)), Earlier(rows.x, delay=1))
        self.eve = EveAbilities(guesses=guesses, alignment=made.alignment, hits_target=made.cleaning.aligner is None)

    def findings(self) -> Iterator[Finding]:
        # Rates are counted, so few training rows cast no doubt on them.
        yield from (finding for finding in super().findings() if finding.code != codes.FEW_FRAMES.name)
        rows = self.sizes
        yield codes.HELD_OUT(
            f"In file order, {rows['fit']} rows trained the model and the detectors, {rows['calibration']} set the "
            f"threshold, {rows['search']} served Eve's search and {rows['test']} were measured."
        )


def keeps_its_phase(before: Array, after: Array) -> bool:
    """Whether packets mostly have the phase of earlier ones. A fresh phase for a forgery would then expose Eve."""
    return bool(np.cos(np.angle(inner(before[:_COMPARED_ROWS], after[:_COMPARED_ROWS]))).mean() > _STEADY_PHASE)


def _split(total: int, lag: int, alpha: float) -> dict[Role, slice]:
    needed = 1 / alpha + lag + 1
    calibration = min(max(_SHARES["calibration"], needed / total), _MOST_FOR_CALIBRATION)
    rest = (1 - calibration) / (1 - _SHARES["calibration"])
    shares = [calibration if role == "calibration" else rest * share for role, share in _SHARES.items()]
    edges = [0, *(np.cumsum(shares) * total).round(6).astype(int).tolist()]
    # With a lag, a part's last rows reach into the packets of the next part.
    spans = {role: slice(edges[i], edges[i + 1] - lag) for i, role in enumerate(_SHARES)}
    if any(span.stop - span.start < _FEWEST_ROWS for span in spans.values()):
        raise PhylinkError(f"{total} rows are too few to hold some out for an audit; record more, or lower the lag")
    if alpha * (spans["calibration"].stop - spans["calibration"].start + 1) < 1:
        raise PhylinkError(
            f"{total} rows cannot set a threshold for alpha = {alpha:g}; that takes a file of at least "
            f"{math.ceil(needed / _MOST_FOR_CALIBRATION)} frames, or a larger alpha"
        )
    return spans
