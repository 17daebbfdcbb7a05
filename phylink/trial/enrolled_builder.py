"""The detectors of a study on enrolments."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from phylink.detectors.builtin import DETECTORS
from phylink.detectors.definition import Score
from phylink.detectors.enrolled import EnrolledScore, OnMeans, is_enrolled, window_of
from phylink.detectors.tracking import TrackedScore, is_tracker
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Source
from phylink.theory.linalg import Array
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.score_checks import check_enrolled_score

_FROM_THE_STACK = ("recommended", "chernoff")
"""On an enrolment these are one detector, whose guarantee `bound` gives."""
_ON_MEANS = codes.METHOD("A score of one pair gets the mean of the enrolment as x, and the mean of the window as u.")
_MOST_FRAMES = 100_000


class EnrolledBuilder:
    """Like `DetectorBuilder`. A score of one pair is built on the source's pairs, and then given means."""

    def __init__(self, source: Source) -> None:
        assert source.enrolling
        self._source = source
        self._enrolling = source.enrolling
        self._pairs = DetectorBuilder(source.enrolling.pairs)
        self._scores: dict[tuple[str, float | None], Score] = {}
        self._on_means = cache(lambda score: OnMeans(score, self._enrolling.alignment))
        self._findings: dict[Finding, None] = {}

    @property
    def findings(self) -> Iterator[Finding]:
        """Mistakes in the user's own detectors, and how the others were used."""
        yield from self._pairs.findings
        yield from self._findings

    def score_of(self, label: str, detector: Any, alpha: float) -> Score:
        """A built-in detector by its name, or the user's own."""
        if isinstance(detector, str):
            return self.score(detector, alpha)
        if not is_enrolled(detector):
            self._findings[_ON_MEANS] = None
            return self._on_means(self._pairs.score_of(label, detector, alpha))
        if (label, 0.0) not in self._scores:
            self._scores[label, 0.0] = score = self._trained(label, detector)
            self._findings |= dict.fromkeys(check_enrolled_score(label, score, self._source))
        return self._scores[label, 0.0]

    def score(self, name: str, alpha: float) -> Score:
        """The built-in detector of this name."""
        if self._source.tracked and name in _FROM_THE_STACK:
            self._findings[codes.METHOD(f"With tracked packets, the {name} detector is the kalman one.")] = None
            name = "kalman"
        builtin = DETECTORS[name]
        if builtin.tracker:
            if (name, None) not in self._scores:
                self._scores[name, None] = TrackedScore(name, builtin.tracker(self._enrolling.alignment, self._streams))
            return self._scores[name, None]
        recommended = self._enrolling.recommended if name in _FROM_THE_STACK else None
        if not (builtin.enrolled or recommended):
            self._findings[_ON_MEANS] = None
            return self._on_means(self._pairs.score(name, alpha))
        key = name, alpha if builtin.depends_on_alpha else None
        if key not in self._scores:
            self._scores[key] = self._trained(name, recommended(alpha) if recommended else builtin.enrolled)
        return self._scores[key]

    def _streams(self) -> list[Array]:
        """Tracked packets to learn from."""
        batches = self._source.batches("fit", self._source.frames_for("fit", _MOST_FRAMES))
        return [claim.tracked for claim in dict.fromkeys(claim for batch in batches for claim in batch.x)]

    def _trained(self, label: str, detector: Any) -> Score:
        if is_tracker(detector):
            return TrackedScore(label, detector)
        window = self._enrolling.window
        if window > 1 and window_of(label, detector) is None:
            text = f"Detector {label!r} judges single packets, so its scores are averaged over each window of {window}."
            self._findings[codes.METHOD(text)] = None
        return EnrolledScore(label, detector)
