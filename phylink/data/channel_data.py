"""What a user's file amounts to, once it is read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from phylink.data.cleaning import Cleaning
from phylink.data.readers.layout import StoredFrame
from phylink.data.survey.recordings import Survey
from phylink.errors import PhylinkError
from phylink.findings.finding import Finding, as_texts
from phylink.findings.validity import Validity
from phylink.theory.frames import Frames
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.estimation import SampleCovariance
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array


@dataclass(frozen=True)
class Recording:
    """What an audit needs to know about recorded rows."""

    alignment: Alignment
    """What the radio added to each packet, and is still in the rows."""
    cleaning: Cleaning
    views_of_z: list[Array]
    """The sets of columns of z that Eve could send as they are."""
    z_mean: Array
    """What was subtracted from z."""
    survey: Survey | None = None
    z_width: int = 0
    """The number of subcarriers in z."""
    senders: Array | None = None
    """In a survey that tells: the antenna pairs, by the sender's antenna and then by Bob's."""


@dataclass(frozen=True, repr=False)
class ChannelData:
    """What `load_data` returns: your frames or your covariance, checked. `bound`, `audit` and `export_attack` take it.

    The values keep the scale that they had in the file.

    Examples:
        >>> h, e1, e2 = np.random.default_rng(0).standard_normal((3, 2000, 8)).view(complex)
        >>> data = phylink.load_data({"x": h + 0.3 * e1, "y": h + 0.3 * e2})
        >>> data.covariance, data.warnings
        (JointCovariance(n=4, m=0), ())
    """

    name: str
    """The file's name."""
    covariance: JointCovariance
    """The file's K, or the sample covariance of its frames."""
    notes: tuple[str, ...] = ()
    """What was assumed, dropped or removed."""
    warnings: tuple[str, ...] = ()
    """Ways in which the data breaks the theory's assumptions."""
    frames: Frames | None = None
    """The rows, as `.x`, `.y` and `.z`; None if the file holds a covariance."""
    effective_frames: float = 0.0
    """How many independent frames the rows are worth."""
    noise_floor: Array | None = None
    """The file's variable `noise_floor`, if it has one."""
    columns: Array | None = None
    """Where each entry of x stands in one of the file's frames, flattened with subcarriers last."""
    lag: int = 0
    """From x to y: the packets in a capture, or the visits in a survey."""
    fits_model: bool = True
    """Whether the rows passed every check of the Gaussian model."""
    _sample: SampleCovariance | None = None
    _path: Path | None = None
    _recording: Recording | None = None
    findings: tuple[Finding, ...] = ()
    """The notes and the warnings, each with its code and its weight."""
    _stored: StoredFrame | None = None

    def in_file_layout(self, packets: Array) -> Array:
        """Packets as a detector gets them, laid out like the frames of your file, for a model that was trained on it.

        A detector's packets are flat, by antenna and then by subcarrier, with the shape (..., n). The result has the
        file's other axes in place of the last. Entries that were dropped are 0, and `remove` is not undone.
        """
        packets = np.asarray(packets)
        if self._stored is None or packets.shape[-1:] != (self.covariance.n,):
            raise PhylinkError(f"this takes data with frames, and packets of shape (..., {self.covariance.n})")
        return self._stored.of(packets)

    def __repr__(self) -> str:
        rows = f", frames={len(self.frames.x)}" if self.frames else ""
        if self._recording and (survey := self._recording.survey):
            rows = f", places={len(survey.places)}, visits={len(survey.visits)}"
        return (
            f"ChannelData({self.name!r}, n={self.covariance.n}, m={self.covariance.m}{rows}, "
            f"{len(self.warnings)} warnings)"
        )


def with_findings(data: ChannelData, more: Iterable[Finding]) -> ChannelData:
    """The data with more findings, from which its notes, its warnings and `fits_model` follow."""
    findings = (*data.findings, *more)
    texts = as_texts(findings)
    fits_model = Validity(findings).fits_model
    return replace(data, findings=findings, notes=texts["notes"], warnings=texts["warnings"], fits_model=fits_model)


def sample_of(data: ChannelData) -> SampleCovariance | None:
    """The sums behind the covariance, which tell how sure its D* is."""
    return data._sample


def stored_frame_of(data: ChannelData) -> StoredFrame | None:
    """For data with frames, how the file holds one."""
    return data._stored


def file_of(data: ChannelData) -> Path | None:
    """The file that the data was read from, if any."""
    return data._path


def recording_of(data: ChannelData) -> Recording:
    """For data with frames, how they were recorded and cleaned."""
    assert data._recording is not None
    return data._recording
