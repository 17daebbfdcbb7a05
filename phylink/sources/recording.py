"""Recorded frames as a source."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.attacks.guesses import Earlier, guesses_from
from phylink.data.channel_data import ChannelData, file_of, recording_of, sample_of, stored_frame_of
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress
from phylink.sources.received import as_received
from phylink.sources.source import Clusters, Origin, Role, Source
from phylink.theory.frames import Frames, in_batches
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.shrinkage import shrunk_covariance

_SHARES: dict[Role, float] = {"fit": 0.4, "calibration": 0.25, "search": 0.1, "test": 0.25}
"""Of the rows, in file order. For a small α, calibration takes up to the next share."""
_MOST_FOR_CALIBRATION = 0.5
_FEWEST_ROWS = 3
_STRETCHES = 20
_SHORTEST_STRETCH = 5
"""Rows of a real capture are taken to be independent only between so many stretches, of at least so many rows."""


class RecordingSource(Source):
    """The rows of a file, and the model of all of them. `held_out` is the source for measuring on them."""

    def __init__(self, data: ChannelData, seed: int, held_out: "type[HeldOut]") -> None:
        super().__init__(data.name, seed)
        self.origin = Origin(data.name, file=file_of(data), columns=data.columns, stored=stored_frame_of(data))
        assert data.frames is not None
        self.data = data
        self._recording = recording_of(data)
        self._rows = data.frames
        self._sample = sample_of(data)
        self._held_out = held_out
        self.has_survey = self._recording.survey is not None
        self.has_impostor = bool(self._recording.survey and self._recording.survey.impostor)

    @cached_property
    def model(self) -> GaussianModel:
        assert self._sample
        cov = self._sample.covariance
        if self.validity.in_doubt:
            report_progress("Fitting the model", 0, None)
            cov = shrunk_covariance(self._rows, cov.mean)
        return GaussianModel(cov, self.data.noise_floor, self._sample)

    def _findings(self) -> Iterator[Finding]:
        yield from self.data.findings
        yield self._on_the_covariance()

    def _on_the_covariance(self) -> Finding:
        assert self._sample
        text = f"The model is the covariance of {len(self._rows):,} rows"
        if self.data.fits_model and not self._sample.shortage():
            return codes.ESTIMATED_COVARIANCE(f"{text}.")
        return codes.SHRUNK_COVARIANCE(f"{text}. To damp chance correlations, it is shrunk toward a simpler one.")

    def for_measuring(self, alpha: float) -> Source:
        return self._held_out(self.data, self.seed, alpha)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        return as_received(in_batches(self._rows, frames), self._recording, self.data.noise_floor, seed)


class HeldOut(RecordingSource):
    """A recording in which each role has rows of its own. A subclass splits them, and calls `_learn_from`."""

    _sizes: dict[Role, int]

    def __init__(self, data: ChannelData, seed: int, alpha: float) -> None:
        super().__init__(data, seed, type(self))
        self._alpha = alpha

    def _learn_from(self, rows: Frames, independent: float) -> None:
        mean = shared_mean(rows, independent) if self.data.covariance.mean.any() else None
        self._rows = rows
        self._sample = SampleCovariance(in_batches(rows, len(rows)), len(rows), independent, mean=mean)

    def frames_for(self, role: Role, wanted: int) -> int:
        """A threshold takes all the rows that are set aside for it."""
        return self._sizes[role] if role == "calibration" else min(wanted, self._sizes[role])


class HeldOutRows(HeldOut):
    """The rows in four consecutive parts, one for each role."""

    def __init__(self, data: ChannelData, seed: int, alpha: float) -> None:
        super().__init__(data, seed, alpha)
        self._all = rows = self._rows
        self._share = data.effective_frames / len(rows)
        self._spans = _split(len(rows), data.lag, alpha)
        self._sizes = {role: span.stop - span.start for role, span in self._spans.items()}
        self._learn_from(rows.part(self._spans["fit"]), self._share * self._sizes["fit"])
        made = self._recording
        past = rows.part(slice(self._spans["search"].stop))
        recent = Earlier(rows.x, delay=1)
        z_width = 0 if data.fits_model else made.z_width
        guesses = guesses_from(past, made.alignment, made.views_of_z, made.z_mean, made.cleaning.mean, recent, z_width)
        self.eve = EveAbilities(guesses=guesses, alignment=made.alignment, hits_target=made.cleaning.aligner is None)

    def _findings(self) -> Iterator[Finding]:
        # Rates are counted, so few training rows cast no doubt on them.
        yield from (finding for finding in super()._findings() if finding.code != codes.FEW_FRAMES.name)
        rows = self._sizes
        yield codes.HELD_OUT(
            f"In file order, {rows['fit']} rows trained the model and the detectors, {rows['calibration']} set the "
            f"threshold, {rows['search']} served Eve's search and {rows['test']} were measured."
        )

    def clusters(self, role: Role, frames: int) -> Clusters:
        """On a real capture errors come in bursts, so stretches of rows are the groups."""
        if self.data.fits_model:
            return Clusters(self._share)
        count = min(_STRETCHES, 1 + frames // _SHORTEST_STRETCH)
        worth = max(self._share * frames, count)
        return Clusters(worth / frames, [np.arange(frames)[:, None] * count // frames], worth)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        span = self._spans[role]
        batches = in_batches(self._all.part(span), frames)
        return as_received(batches, self._recording, self.data.noise_floor, seed, span.start)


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
