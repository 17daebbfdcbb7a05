"""Recorded frames as a source."""

from collections.abc import Iterator
from functools import cached_property
from typing import get_args

import numpy as np

from phylink.data.channel_data import ChannelData, sample_of
from phylink.errors import PhylinkError
from phylink.sources.source import Role, Source, Theory, Validity, shortage, why_no_guarantee
from phylink.theory.estimation import SampleCovariance, shared_mean
from phylink.theory.frames import Frames, in_batches, with_noise_floor
from phylink.theory.model import GaussianModel

_ROLE_EDGES = (0.0, 0.4, 0.5, 0.75, 1.0)


class RecordingSource(Source):
    """The rows of a file, in four consecutive parts: one for each role. The model is that of all rows."""

    def __init__(self, data: ChannelData, seed: int) -> None:
        super().__init__(data.name, seed)
        rows = data.frames
        assert rows is not None
        self._data, self.independence = data, data.effective_frames / len(rows)
        edges = (np.array(_ROLE_EDGES) * len(rows)).astype(int)
        # With a lag, a part's last rows reach into the packets of the next part.
        spans = {role: slice(edges[i], max(edges[i + 1] - data.lag, edges[i])) for i, role in enumerate(get_args(Role))}
        self._parts = {role: Frames(rows.x[span], rows.y[span], rows.z[span]) for role, span in spans.items()}

    @cached_property
    def model(self) -> GaussianModel:
        return GaussianModel(self._data.covariance, self._data.noise_floor, sample_of(self._data))

    @property
    def validity(self) -> Validity:
        data = self._data
        theory: Theory = "limit" if data.fits_model else "prediction"
        doubt = why_no_guarantee(self.model.sample, data.fits_model)
        return Validity(theory, data.notes, data.warnings, why_no_guarantee=doubt)

    def frames_for(self, role: Role, wanted: int) -> int:
        """A threshold takes all the rows that are set aside for it."""
        return len(self._parts[role]) if role == "calibration" else min(wanted, len(self._parts[role]))

    def for_measuring(self) -> Source:
        return _HeldOutRecording(self._data, self.seed)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        return with_noise_floor(in_batches(self._parts[role], frames), self._data.noise_floor, seed)


class _HeldOutRecording(RecordingSource):
    """The same parts, with the model of the first alone."""

    @cached_property
    def model(self) -> GaussianModel:
        cov, fit = self._data.covariance, self._parts["fit"]
        if len(fit) <= (size := 2 * cov.n + cov.m) or not all(self._parts.values()):
            raise PhylinkError(
                f"an audit learns from 40% of the rows, which is {len(fit)} here, and needs more than 2n + m = "
                f"{size}; record more frames or select fewer subcarriers"
            )
        mean = shared_mean(fit, self.independence * len(fit)) if cov.mean.any() else None
        sample = SampleCovariance(in_batches(fit, len(fit)), len(fit), self.independence * len(fit), mean=mean)
        return GaussianModel(sample.covariance, self._data.noise_floor, sample)

    @property
    def validity(self) -> Validity:
        data, rows = self._data, {role: len(part) for role, part in self._parts.items()}
        split = (
            f"In file order, {rows['fit']} rows trained the model and the detectors, {rows['search']} served the "
            f"search, {rows['calibration']} set the threshold and {rows['test']} were measured."
        )
        return Validity(
            "prediction",
            (*data.notes, split, "The limit comes from the training rows' covariance, so it is a prediction."),
            (*(text for text in data.warnings if text not in shortage(sample_of(data))), *shortage(self.model.sample)),
            why_no_guarantee=why_no_guarantee(self.model.sample, data.fits_model),
        )
