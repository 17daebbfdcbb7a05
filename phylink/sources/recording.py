"""Recorded frames as a source."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phylink.data.channel_data import ChannelData, file_of, recording_of, stored_frame_of
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress
from phylink.sources.row_split import RowSplit, Split
from phylink.sources.source import NO_SIZES, Clusters, Origin, Role, Sizes, Source
from phylink.sources.theories import Theory
from phylink.sources.visit_split import VisitSplit
from phylink.theory.episodes import Episodes, Protocol
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.shrinkage import shrunk_covariance

_ROLES: dict[Role, Role] = {"examples": "fit"}


class RecordingSource(Source):
    """The rows of a file, and their model.

    Args:
        data: What was read.
        seed: Of all draws.
        protocol: What Bob keeps and judges.
        sizes: What the user asked for.
        alpha: The smallest that is to be measured. Each role then has rows of its own; without it, all have all.
    """

    def __init__(
        self,
        data: ChannelData,
        seed: int,
        protocol: Protocol = Source.protocol,
        sizes: Sizes = NO_SIZES,
        alpha: float = 0,
    ) -> None:
        super().__init__(data.name, seed)
        self.origin = Origin(data.name, file=file_of(data), columns=data.columns, stored=stored_frame_of(data))
        self.data = data
        self.protocol = protocol
        self._sizes = sizes
        self._survey = recording_of(data).survey
        self.has_survey = self._survey is not None
        self.split = Split(data)
        if alpha and (self.has_survey or protocol.enrolled):
            self.split = VisitSplit(data, seed, alpha, protocol, sizes)
        elif alpha:
            self.split = RowSplit(data, alpha)
        self.eve = self.split.eve
        self.enrolments = int(np.count_nonzero(self._survey.counts)) if self._survey else 0
        if protocol.enrolled:
            self.theory = Theory(self, "recorded enrolments have no Gaussian model")

    def settled(self, label: str, asked: Protocol, sizes: Sizes) -> Protocol:
        """Without a lag, each row has a channel of its own, and so holds no enrolment."""
        if not self.data.lag:
            return super().settled(label, asked, sizes)
        senders = recording_of(self.data).senders
        if sizes.eve_antennas and senders is None:
            raise PhylinkError(
                "eve_antennas needs a survey that tells the sender's antennas; name that axis sender in axes"
            )
        if senders is not None and (sizes.eve_antennas or 1) > len(senders):
            raise PhylinkError(
                f"the survey has the channels of {len(senders)} transmit antennas, so eve_antennas is at most that"
            )
        if asked.several_users and (self._survey is None or self._survey.impostor):
            raise PhylinkError(f"detector {label!r} is for several users, so it needs a survey of several places")
        return Protocol(asked.enrolled or bool(sizes.enrolment_visits), asked.tracked, asked.window or 1)

    def under(self, protocol: Protocol, sizes: Sizes) -> Source:
        return RecordingSource(self.data, self.seed, protocol, sizes)

    def for_measuring(self, alpha: float) -> Source:
        return RecordingSource(self.data, self.seed, self.protocol, self._sizes, alpha)

    @cached_property
    def model(self) -> GaussianModel:
        sample = self.split.sample
        cov = sample.covariance
        if self.validity.in_doubt:
            report_progress("Fitting the model", 0, None)
            cov = shrunk_covariance(self.split.training, cov.mean)
        return GaussianModel(cov, self.data.noise_floor, sample)

    def _findings(self) -> Iterator[Finding]:
        yield from self.split.findings()
        if self._sizes.placements:
            yield codes.UNUSED_OPTION("Recorded data brings its own placements, so that option had no effect.")

    def test_frames(self, sizes: Sizes) -> int:
        return super().test_frames(Sizes(sizes.frames))

    def frames_for(self, role: Role, wanted: int) -> int:
        """A threshold takes all the rows that are set aside for it."""
        size = self.split.sizes.get(_ROLES.get(role, role), wanted)
        return size if role == "calibration" else min(wanted, size)

    def clusters(self, role: Role, frames: int) -> Clusters:
        return self.split.clusters(role, frames)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        return self.split.episodes(_ROLES.get(role, role), frames, seed)
