"""The visits of a survey for each role of a trial. Each place is a user, enrolled on earlier visits."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.data.channel_data import ChannelData
from phylink.data.survey.impostor import one_place
from phylink.data.survey.recordings import Trials
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.row_split import Split, keeps_its_phase
from phylink.sources.source import Clusters, Role, Sizes
from phylink.sources.survey_guesses import survey_guesses
from phylink.theory.episodes import Enrolments, Episodes, EveView, PapersRadio, Protocol
from phylink.theory.frames import spans
from phylink.theory.seeds import derive, generator

_FIT_SHARE = 0.2
"""Of the visits. Detectors learn from these."""
_FIRST_THRESHOLD_SHARE = 0.15
"""Of the visits. These set the first threshold, and all later ones are measured."""
_FRAMES_PER_GROUP = 4
"""While hardly any event is seen, each visit or place is taken to be worth so many independent frames."""
_MOST_ROWS = 50_000
"""For one role. Visits and places decide the intervals, so more would add nothing."""
_MOST_VALUES = 2**21
"""Rows times n for one role, which bounds its memory."""
_SEARCHED_WINDOWS = 2000
"""Against trained models, which are slow to call."""


class VisitSplit(Split):
    """Detectors learn from the first visits. Each later visit is measured at a threshold from the visits between.

    Eve tunes her attacks before the first visit that is measured. A trial's `enrolled` visit is the first of its
    enrolment, so her recordings of Alice are older than all of it.

    A tracker follows the visits after its enrolment, and Eve tries in place of the last packet of the tested one. A
    threshold in closed loop is costly, so there is only one, from the first half of the visits.

    Args:
        data: A survey; or one capture, whose stretches serve as visits.
        seed: Of all draws.
        alpha: The smallest that is to be measured.
        protocol: What Bob keeps and judges.
        sizes: What the user asked for.
    """

    def __init__(self, data: ChannelData, seed: int, alpha: float, protocol: Protocol, sizes: Sizes) -> None:
        super().__init__(data)
        self.survey = survey = self._recording.survey or one_place(self._rows)
        self.lag = lag = data.lag if self._recording.survey else math.ceil(data.lag / survey.counts.min())
        self._seed = seed
        self._alpha = alpha
        self._protocol = protocol
        self._visits = visits = sizes.enrolment_visits or 1
        count = len(survey.visits)
        self._check_lengths()
        if keeps_its_phase(survey.rows[:-1], survey.rows[1:]):
            self._packets_per_phase = protocol.window

        fitted = max(round(_FIT_SHARE * count), lag + 1 if count >= 3 * (lag + 1) else lag)
        start = max(fitted, lag + visits - 1)
        first = min(start + max(round(_FIRST_THRESHOLD_SHARE * count), lag), count - 1)
        self._fitted = range(start)
        self._calibrated = range(start, count - 1)
        self.tested_visits = range(first, count)
        if protocol.tracked:
            self._calibrated = range(start, (start + count) // 2)
            # A tracker fits the visits that it has learned from too well, so they set its threshold only at need.
            self._fitted = self._fitted if start >= lag + visits else self._calibrated
            self.tested_visits = range(self._calibrated.stop, count)
        self._trials: dict[Role, Trials] = {
            "fit": self.trials(self._fitted, lag if self._fitted.stop >= lag + visits else 0),
            # Eve keeps clear of the first enrolments that are measured, unless that leaves her nothing.
            "search": self.trials(range(max(first - lag, start + 1)), lag, shuffled=True),
            "calibration": self.trials(self._calibrated, lag),
            "test": self.trials(self.tested_visits, lag, shuffled=True),
        }
        self.sizes = {role: len(trials.alice) for role, trials in self._trials.items()}
        self._check_roles()
        if protocol.enrolled:
            self.sizes["search"] = min(self.sizes["search"], _SEARCHED_WINDOWS)

        pairs = self.trials(range(fitted), (lag if fitted > lag else 0) - visits + 1)
        by_place = pairs.part(np.argsort(pairs.alice, kind="stable"))
        self._learn_from(survey.frames(by_place, generator(derive(seed, "model"))), len(survey.places))
        of_z = {name: guess for name, guess in self._guesses(self.training).items() if "replay" in name}
        guesses = survey_guesses(survey, self._recording, self.training, sizes.eve_antennas or 1) | of_z
        self.eve = EveAbilities(
            hits_target=False,
            guesses=guesses,
            alignment=self._recording.alignment,
            follows_model=False,
            places=int(survey.enrolled_places.sum()),
        )

    def _check_lengths(self) -> None:
        counts = self.survey.counts
        shortest = counts[counts > 0].min()
        if self._protocol.window > shortest:
            raise PhylinkError(
                f"a window of {self._protocol.window} packets is longer than the shortest recording, of {shortest}"
            )
        if self._protocol.tracked and shortest < 2:
            raise PhylinkError("a tracker needs at least two packets in each recording of the survey")
        if self._visits > (most := len(counts) - 1 - self.lag):
            raise PhylinkError(
                f"an enrolment of {self._visits} of the {len(counts)} visits leaves none in which to set the "
                f"threshold; choose at most {max(most, 1)} as enrolment_visits, or a smaller lag"
            )

    def _check_roles(self) -> None:
        roles: dict[Role, range] = {"fit": self._fitted, "calibration": self._calibrated, "test": self.tested_visits}
        for role, visits in roles.items():
            if not self.sizes[role]:
                raise PhylinkError(
                    f"{self._span(visits)} should serve as the {role} frames, but no place was recorded in two of "
                    "them beside another place; a visit is one round of all the places, and they share its label"
                )

    def trials(self, tested: Sequence[int], age: int, shuffled: bool = False) -> Trials:
        """Rows for these visits, `age` after the enrolment's last. Shuffled, the first ones are a fair sample."""
        age += self._visits - 1
        rng = generator(self._seed, "trials", age, *tested[:1])
        trials = self.survey.trials(tested, age, min(_MOST_VALUES // self.survey.rows.shape[1], _MOST_ROWS), rng)
        return trials.part(rng.permutation(len(trials.alice))) if shuffled else trials

    @cached_property
    def _enrolments(self) -> Enrolments:
        """One for each first visit and place. It is empty where the place was not enrolled."""
        survey = self.survey
        cells = list(np.ndindex(survey.counts.shape))
        packets = [survey.of_alice(place, first, self._visits) for first, place in cells]
        tracked = []
        if self._protocol.tracked:
            tracked = [survey.of_alice(place, first + self._visits, self.lag)[:-1] for first, place in cells]
        return Enrolments(packets, self._recording.alignment, "survey", len(survey.places), tracked)

    def episodes(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        trials = self._trials[role]
        if role == "fit" and frames < len(trials.alice):  # these are in time order, so thin them evenly
            trials = trials.part(np.linspace(0, len(trials.alice) - 1, frames).astype(int))
        return self.episodes_of(trials.part(slice(min(frames, self.sizes[role]))), seed)

    def episodes_of(self, trials: Trials, seed: int) -> Iterator[Episodes]:
        """The episodes of these trials, in batches."""
        survey = self.survey
        window = self._protocol.window
        rng = generator(seed)
        for span in spans(len(trials.alice), 3 * window * survey.rows.shape[1]):
            labels = trials.part(span)
            if self._protocol.enrolled:
                enrolments = self._enrolments
                claims = labels.enrolled * len(survey.places) + labels.alice
            else:
                enrolments = Enrolments(survey.draw(labels.enrolled, labels.alice, rng))
                claims = np.arange(len(labels.alice))
            y, z = survey.windows(labels, rng, window, last=self._protocol.tracked)
            view = EveView(z[:, 0], labels=labels, window=window, own_packets=z)
            yield Episodes(enrolments, claims, y, PapersRadio(view, [self._received], derive(seed, span.start)))

    def clusters(self, role: Role, frames: int) -> Clusters:
        clusters = clusters_of(self._trials[role].part(slice(frames)))
        return clusters._replace(visits=None) if self._protocol.tracked else clusters

    def findings(self) -> Iterator[Finding]:
        yield from (finding for finding in self._data.findings if finding.code != codes.FEW_FRAMES.name)
        if not self._recording.survey:
            yield codes.SURVEY(f"The capture is cut into {len(self.survey.visits)} stretches, which count as visits.")
        training = f"Detectors learned from {self._span(self._fitted)}."
        if self._protocol.enrolled:
            training = (
                f"Each enrolment holds {f'{self._visits} successive visits' if self._visits > 1 else 'one visit'}."
            )
        thresholds = f"each at a threshold from the visits before it, back to {self._span(self._calibrated[:1])}"
        if self._protocol.tracked:
            thresholds = f"at a threshold from {self._span(self._calibrated)}"
        yield codes.HELD_OUT(
            f"{training} Rates were measured on {self._span(self.tested_visits)}, {thresholds}. The intervals count "
            "visits and places, so more packets do not narrow them."
        )
        calibration = self._trials["calibration"]
        recordings = _recordings(calibration.part(calibration.tested < np.median(self.tested_visits)))
        if recordings * self._alpha < 1:
            yield codes.FEW_RECORDINGS(
                f"A typical threshold rests on {recordings} recordings, which are too few for α = {self._alpha:g}. Go "
                "by the measured α, or choose a larger one."
            )

    def _span(self, visits: range) -> str:
        first = self.survey.visits[visits[0]]
        last = self.survey.visits[visits[-1]]
        return f"visit {first}" if len(visits) == 1 else f"visits {first} to {last}"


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
