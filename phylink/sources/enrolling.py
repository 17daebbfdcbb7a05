"""The source that a selection needs: one with enrolments, if a detector is trained on Alice's packets."""

from collections.abc import Mapping
from typing import Any

from phylink.detectors.builtin import DETECTORS
from phylink.detectors.enrolled import check_enrolled, is_enrolled, takes_users, window_of
from phylink.detectors.tracking import is_tracker
from phylink.errors import PhylinkError
from phylink.link.description import Link
from phylink.sources.enrolled_link import link_source
from phylink.sources.enrolled_survey import EnrolledSurvey
from phylink.sources.link import LinkSource
from phylink.sources.recording import RecordingSource
from phylink.sources.source import Source
from phylink.sources.tracked_survey import TrackedSurvey

_TRACKED_PACKETS = 200


def _tracks(detector: Any) -> bool:
    return bool(DETECTORS[detector].tracker) if isinstance(detector, str) else is_tracker(detector)


class Needs:
    """What some detectors, by their labels, ask of a source."""

    def __init__(self, detectors: Mapping[str, Any]) -> None:
        own = {label: item for label, item in detectors.items() if is_enrolled(item)}
        for label, item in own.items():
            check_enrolled(label, item)
        trackers = [label for label, item in detectors.items() if _tracks(item)]
        self.enrolled = [*trackers, *own]
        self._tracks = bool(trackers)
        self.several_users = any(map(takes_users, own.values()))
        self._windows = {label: w for label, item in own.items() if (w := window_of(label, item))}
        if len(set(self._windows.values())) > 1:
            raise PhylinkError(f"detectors that are compared must have one window, but theirs are {self._windows}")
        self.window = next(iter(self._windows.values()), None)
        if trackers and (self.window or 1) > 1:
            raise PhylinkError(
                f"detector {trackers[0]!r} is a tracker, so it cannot be compared with one that has a window"
            )
        self._prefers_enrolments = any(
            isinstance(item, str) and DETECTORS[item].enrolled for item in detectors.values()
        )

    def on_link(self, link: Link, *, learned: bool = False, frames: int | None = None) -> LinkSource:
        """A detector's own window takes the place of the scenario's default."""
        protocol = link.scenario.protocol
        if self.enrolled and protocol.earlier_packets == 1:
            raise PhylinkError(
                f"detector {self.enrolled[0]!r} is trained on Alice's packets, but this link enrols only one; "
                "raise protocol.enrolment_packets, or use the scenario "
                f"{'walking' if self._tracks else 'office-enrolment'}"
            )
        if self.window and protocol.window_packets not in (1, self.window):
            raise PhylinkError(
                f"detector {next(iter(self._windows))!r} has a window of {self.window}, but protocol.window_packets "
                f"is {protocol.window_packets}"
            )
        if self.window:
            link = Link(link.scenario.replace({"protocol.window_packets": self.window}), channel=link.channel)
        if self._tracks and not protocol.tracked_packets:
            link = Link(link.scenario.replace({"protocol.tracked_packets": _TRACKED_PACKETS}), channel=link.channel)
        return link_source(link, learned=learned, several_users=self.several_users, frames=frames)

    def on_other(self, source: Source, alpha: float, visits: int | None) -> Source:
        """The source for measuring down to this α. `visits` is the length of an enrolment in a survey."""
        if isinstance(source, RecordingSource) and source.has_survey:
            if self.several_users and source.has_impostor:
                raise PhylinkError("a detector for several users needs a survey of several places, not one impostor")
            if self._tracks:
                return TrackedSurvey(source.data, source.seed, alpha, visits or 1)
            if self.enrolled or self._prefers_enrolments or visits:
                return EnrolledSurvey(source.data, source.seed, alpha, visits or 1, self.window or 1)
        elif self.enrolled:
            raise PhylinkError(
                f"detector {self.enrolled[0]!r} is trained on Alice's packets, so it needs a link with "
                "protocol.enrolment_packets, a survey, or a capture with an impostor"
            )
        return source.for_measuring(alpha)
