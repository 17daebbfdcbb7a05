"""A survey for trackers: each enrolment is followed through the packets of the next visit, in their order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from phylink.data.channel_data import ChannelData
from phylink.data.survey.recordings import Trials
from phylink.errors import PhylinkError
from phylink.sources.enrolled_survey import EnrolledSurvey
from phylink.sources.source import Clusters, Role
from phylink.theory.claims import Claim, Claims


class TrackedSurvey(EnrolledSurvey):
    """Eve tries in place of the last packet of the tested visit. With a lag, the visits between are tracked too.

    A threshold in closed loop is costly, so there is only one. It comes from the first half of the visits.
    """

    tracked = True

    def __init__(self, data: ChannelData, seed: int, alpha: float, visits: int) -> None:
        super().__init__(data, seed, alpha, visits, 1)
        if self.survey.counts[self.survey.counts > 0].min() < 2:
            raise PhylinkError("a tracker needs at least two packets in each recording of the survey")
        later = range(self._calibrated.start, self.tested_visits.stop)
        self._calibrated = later[: len(later) // 2]
        self.tested_visits = later[len(later) // 2 :]
        calibration = self.trials(self._calibrated, self.lag)
        self._trials |= {"fit": calibration, "calibration": calibration}
        self._trials["test"] = self.trials(self.tested_visits, self.lag, shuffled=True)
        self._sizes |= {role: len(self._trials[role].alice) for role in ("fit", "calibration", "test")}
        self._claims = cache(self._tracked_claims_from)

    def _tracked_claims_from(self, first: int) -> dict[int, Claim]:
        visits = range(first + self._enrolled_visits, first + self._enrolled_visits + self.lag)
        return {
            place: replace(
                claim, tracked=np.vstack([self.survey.recording(v, place) for v in visits], dtype=complex)[:-1]
            )
            for place, claim in self._claims_from(first).items()
        }

    def frames(self, trials: Trials, seed: int) -> Iterator[Claims]:
        for batch in super().frames(trials, seed):
            part = Trials(*batch.labels)
            last = [
                self.survey.recording(visit, place)[-1] for visit, place in zip(part.tested, part.alice, strict=True)
            ]
            yield replace(batch, y=np.array(last, complex)[:, None])

    def clusters(self, role: Role, frames: int) -> Clusters:
        return super().clusters(role, frames)._replace(visits=None)

    def _on_the_thresholds(self) -> str:
        return f"at a threshold from {self._span(self._calibrated)}"
