"""A survey of several places as a source."""

from collections.abc import Iterator, Sequence

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.data.channel_data import ChannelData
from phylink.data.survey.recordings import Trials
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.received import ReceivedFrames
from phylink.sources.recording import HeldOut
from phylink.sources.source import Clusters, Role
from phylink.sources.survey_guesses import survey_guesses
from phylink.theory.frames import Frames, joined, spans
from phylink.theory.seeds import derive, generator

_FIT_SHARE = 0.2
_FIRST_THRESHOLD_SHARE = 0.15
"""Of the visits. All later ones are measured."""
_FRAMES_PER_GROUP = 4
"""While hardly any event is seen, each visit or place is taken to be worth so many independent frames."""
_MOST_ROWS = 50_000
_MOST_VALUES = 2**21
"""For one role: rows, and rows times n."""


class HeldOutSurvey(HeldOut):
    """Detectors learn from the first visits. Each later visit is measured at a threshold from the visits between.

    Eve tunes her attacks before the first visit that is measured.
    """

    def __init__(self, data: ChannelData, seed: int, alpha: float) -> None:
        super().__init__(data, seed, alpha)
        assert self._recording.survey
        self.survey = self._recording.survey
        self.lag = data.lag
        count = len(self.survey.visits)
        least = self.lag + 1 if count >= 3 * (self.lag + 1) else self.lag
        self._fitted = range(max(round(_FIT_SHARE * count), least))
        fit = self.trials(self._fitted, self.lag if len(self._fitted) > self.lag else 0)
        self._roll_from(len(self._fitted), {"fit": fit})
        roles: dict[Role, range] = {"fit": self._fitted, "calibration": self._calibrated, "test": self.tested_visits}
        for role, visits in roles.items():
            if not self._sizes[role]:
                raise PhylinkError(
                    f"{self._span(visits)} should serve as the {role} frames, but no place was recorded in two of "
                    "them beside another place; a visit is one round of all the places, and they share its label"
                )
        by_place = self._trials["fit"].part(np.argsort(self._trials["fit"].alice, kind="stable"))
        self._learn_from(joined(self.frames(by_place, derive(seed, "model"))), len(self.survey.places))
        guesses = survey_guesses(self.survey, self._recording, self._rows)
        self.eve = EveAbilities(
            hits_target=False, guesses=guesses, alignment=self._recording.alignment, follows_model=False
        )

    def _roll_from(self, start: int, others: dict[Role, Trials]) -> None:
        """Give each role its rows. `start` is the first visit that may set a threshold."""
        count = len(self.survey.visits)
        first = min(start + max(round(_FIRST_THRESHOLD_SHARE * count), self.lag), count - 1)
        self._calibrated = range(start, count - 1)
        self.tested_visits = range(first, count)
        # Eve keeps clear of the first enrolments that are measured, unless that leaves her nothing.
        searched = range(max(first - self.lag, start + 1))
        self._trials: dict[Role, Trials] = {
            **others,
            "search": self.trials(searched, self.lag, shuffled=True),
            "calibration": self.trials(self._calibrated, self.lag),
            "test": self.trials(self.tested_visits, self.lag, shuffled=True),
        }
        self._sizes = {role: len(trials.alice) for role, trials in self._trials.items()}

    def trials(self, tested: Sequence[int], age: int, shuffled: bool = False) -> Trials:
        """Rows for these visits. Shuffled, any number of the first are a fair sample."""
        rng = generator(self.seed, "trials", age, *tested[:1])
        trials = self.survey.trials(tested, age, min(_MOST_VALUES // self.survey.rows.shape[1], _MOST_ROWS), rng)
        return trials.part(rng.permutation(len(trials.alice))) if shuffled else trials

    def frames(self, trials: Trials, seed: int) -> Iterator[Frames]:
        """The frames of these rows."""
        rng = generator(seed)
        for span in spans(len(trials.alice), 3 * self.survey.rows.shape[1]):
            labels = trials.part(span)
            rows = self.survey.frames(labels, rng)
            yield ReceivedFrames(rows.x, rows.y, rows.z, rows, self._recording, derive(seed, span.start), labels)

    def _findings(self) -> Iterator[Finding]:
        yield from self.data.findings
        yield codes.HELD_OUT(
            f"{self._on_the_training()} Rates were measured on {self._span(self.tested_visits)}, "
            f"{self._on_the_thresholds()}. The intervals count visits and places, so more packets do not narrow them."
        )
        calibration = self._trials["calibration"]
        recordings = _recordings(calibration.part(calibration.tested < np.median(self.tested_visits)))
        if recordings * self._alpha < 1:
            yield codes.FEW_RECORDINGS(
                f"A typical threshold rests on {recordings} recordings, which are too few for α = {self._alpha:g}. Go "
                "by the measured α, or choose a larger one."
            )

    def _on_the_thresholds(self) -> str:
        return f"each at a threshold from the visits before it, back to {self._span(self._calibrated[:1])}"

    def _on_the_training(self) -> str:
        return f"Detectors learned from {self._span(self._fitted)}."

    def _span(self, visits: range) -> str:
        first = self.survey.visits[visits[0]]
        last = self.survey.visits[visits[-1]]
        return f"visit {first}" if len(visits) == 1 else f"visits {first} to {last}"

    def clusters(self, role: Role, frames: int) -> Clusters:
        return clusters_of(self._trials[role].part(slice(frames)))

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        trials = self._trials[role]
        if role == "fit" and frames < len(trials.alice):  # these are in time order, so thin them evenly
            trials = trials.part(np.linspace(0, len(trials.alice) - 1, frames).astype(int))
        return self.frames(trials.part(slice(frames)), seed)


def clusters_of(trials: Trials) -> Clusters:
    """A row depends on both of its visits and on both of its places."""
    visits = np.column_stack([trials.enrolled, trials.tested])
    places = np.column_stack([trials.alice, trials.eve])
    recordings = _recordings(trials)
    if len(np.unique(trials.alice)) == len(np.unique(trials.eve)) == 1:  # rates are then those of these two devices
        return Clusters(recordings / len(visits), [visits], recordings, trials.tested)
    fewest = min(len(np.unique(visits)), len(np.unique(places)))
    return Clusters(
        recordings / len(visits), [visits, places], min(_FRAMES_PER_GROUP * fewest, recordings), trials.tested
    )


def _recordings(trials: Trials) -> int:
    """How many of Alice's recordings, each of one place in one visit, the rows test."""
    return len(set(zip(trials.tested.tolist(), trials.alice.tolist(), strict=True)))
