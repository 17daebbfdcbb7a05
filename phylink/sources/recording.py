"""Recorded frames as a source."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.attacks.guesses import Earlier, guesses_from
from phylink.data.channel_data import ChannelData, recording_of, sample_of
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.received import as_received
from phylink.sources.source import Role, Source, Units
from phylink.theory.estimation import SampleCovariance, shared_mean
from phylink.theory.frames import Frames, in_batches
from phylink.theory.model import GaussianModel
from phylink.theory.shrinkage import shrunk_covariance

_SHARES: dict[Role, float] = {"fit": 0.4, "calibration": 0.25, "search": 0.1, "test": 0.25}
"""Of the rows, in file order."""
_MOST_FOR_CALIBRATION = 0.5
_STRETCHES, _SHORTEST_STRETCH = 20, 5
_RECENT = 10
"""The age of a recent packet, in lags."""


class RecordingSource(Source):
    """The rows of a file. The model is that of all of them."""

    def __init__(self, data: ChannelData, seed: int) -> None:
        super().__init__(data.name, seed)
        assert data.frames is not None
        self._data, self._recording = data, recording_of(data)
        self._rows = data.frames
        """Those from which the model is learned."""
        self._independence = data.effective_frames / len(data.frames)

    @cached_property
    def _sample(self) -> SampleCovariance:
        sample = sample_of(self._data)
        assert sample is not None
        return sample

    @cached_property
    def model(self) -> GaussianModel:
        cov = self._sample.covariance
        if self.validity.in_doubt:
            cov = shrunk_covariance(self._rows, cov.mean)
        return GaussianModel(cov, self._data.noise_floor, self._sample)

    def _findings(self) -> Iterator[Finding]:
        yield from self._data.findings
        yield self._on_the_covariance()

    def _on_the_covariance(self) -> Finding:
        text = f"The model is the covariance of {len(self._rows):,} rows"
        if self._data.fits_model and not self._sample.shortage():
            return codes.ESTIMATED_COVARIANCE(f"{text}.")
        return codes.SHRUNK_COVARIANCE(f"{text}. To damp chance correlations, it is shrunk toward a simpler one.")

    def for_measuring(self, alpha: float) -> Source:
        return _HeldOutRecording(self._data, self.seed, alpha)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        return as_received(in_batches(self._rows, frames), self._recording, self._data.noise_floor, seed)


class _HeldOutRecording(RecordingSource):
    """The rows in four consecutive parts, one for each role. The model is that of the first."""

    def __init__(self, data: ChannelData, seed: int, alpha: float) -> None:
        super().__init__(data, seed)
        rows, total = self._rows, len(self._rows)
        usual = _SHARES["calibration"]
        needed = min(max(usual, (1 / alpha + data.lag + 1) / total), _MOST_FOR_CALIBRATION)
        shares = [needed if role == "calibration" else s * (1 - needed) / (1 - usual) for role, s in _SHARES.items()]
        edges = np.append(0, np.cumsum(shares) * total + 1e-6).astype(int)
        # With a lag, a part's last rows reach into the packets of the next part.
        spans = {role: slice(edges[i], max(edges[i + 1] - data.lag, edges[i])) for i, role in enumerate(_SHARES)}
        self._starts = {role: span.start for role, span in spans.items()}
        self._parts = {role: rows.part(span) for role, span in spans.items()}
        if min(map(len, self._parts.values())) < 3:
            raise PhylinkError(f"{total} rows are too few to hold some out for an audit; record more, or lower the lag")
        if alpha * (len(self._parts["calibration"]) + 1) < 1:
            raise PhylinkError(
                f"{total} rows cannot set a threshold for alpha = {alpha:g}; that takes a file of at least "
                f"{math.ceil((1 / alpha + data.lag + 1) / _MOST_FOR_CALIBRATION)} frames, or a larger alpha"
            )
        self._rows, made = self._parts["fit"], self._recording
        past = rows.part(slice(spans["search"].stop))
        recent = Earlier(rows.x, _RECENT * max(data.lag, 1))
        z_width = 0 if data.fits_model else made.z_width
        guesses = guesses_from(past, made.offsets, made.views_of_z, made.z_mean, made.cleaning.mean, recent, z_width)
        self.eve = EveAbilities(guesses=guesses, offsets=made.offsets, hits_target=made.cleaning.aligner is None)

    @cached_property
    def _sample(self) -> SampleCovariance:
        fit, independent = self._rows, self._independence * len(self._rows)
        mean = shared_mean(fit, independent) if self._data.covariance.mean.any() else None
        return SampleCovariance(in_batches(fit, len(fit)), len(fit), independent, mean=mean)

    def _findings(self) -> Iterator[Finding]:
        # Rates are counted, so few training rows cast no doubt on them.
        yield from (finding for finding in self._data.findings if finding.code != codes.FEW_FRAMES.name)
        rows = {role: len(part) for role, part in self._parts.items()}
        yield codes.HELD_OUT(
            f"In file order, {rows['fit']} rows trained the model and the detectors, {rows['calibration']} set the "
            f"threshold, {rows['search']} served Eve's search and {rows['test']} were measured."
        )
        yield self._on_the_covariance()

    def frames_for(self, role: Role, wanted: int) -> int:
        """A threshold takes all the rows that are set aside for it."""
        return len(self._parts[role]) if role == "calibration" else min(wanted, len(self._parts[role]))

    def units(self, role: Role, frames: int) -> Units:
        """On a real capture errors come in bursts, so stretches of rows are the groups."""
        if self._data.fits_model:
            return Units(self._independence)
        count = min(_STRETCHES, 1 + frames // _SHORTEST_STRETCH)
        worth = max(self._independence * frames, count)
        return Units(worth / frames, [np.arange(frames)[:, None] * count // frames], worth)

    def for_measuring(self, alpha: float) -> Source:
        return self

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        batches = in_batches(self._parts[role], frames)
        return as_received(batches, self._recording, self._data.noise_floor, seed, self._starts[role])
