"""A survey as a source of enrolments: each place is a user, enrolled on earlier visits and tested on a later one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.attacks.tuned_guess import flood, tuned_guess
from phylink.data.channel_data import ChannelData
from phylink.data.survey.recordings import Trials
from phylink.errors import PhylinkError
from phylink.sources.received import ReceivedFrames
from phylink.sources.source import Enrolling, Role
from phylink.sources.survey import HeldOutSurvey
from phylink.theory.claims import Claim, Claims, Enrolment, claims_on
from phylink.theory.frames import Frames, spans
from phylink.theory.seeds import derive, generator

_SEARCHED_WINDOWS = 2000


class EnrolledSurvey(HeldOutSurvey):
    """A trial's `enrolled` visit is the first of its enrolment, so Eve's recordings of Alice are older than all of it.

    Args:
        data: A survey.
        seed: Of all draws.
        alpha: The smallest that is to be measured.
        visits: The number of visits in an enrolment.
        window: The number of successive packets that are judged together.
    """

    def __init__(self, data: ChannelData, seed: int, alpha: float, visits: int, window: int) -> None:
        pairs = HeldOutSurvey(data, seed, alpha)
        vars(self).update(vars(pairs))  # the same split, model and guesses
        self._enrolled_visits = visits
        self.window = window
        self._claims = cache(self._claims_from)
        self.enrolling = Enrolling(pairs, self._recording.alignment, window)
        if window > (shortest := self.survey.counts[self.survey.counts > 0].min()):
            raise PhylinkError(f"a window of {window} packets is longer than the shortest recording, of {shortest}")
        self._roll_from(max(len(self._fitted), self.lag + visits - 1), {})
        if not all(self._sizes.values()):
            raise PhylinkError(
                f"an enrolment of {visits} visits leaves none in which to set the threshold; choose at most "
                f"{max(len(self.survey.visits) - 1 - self.lag, 1)} as enrolment_visits"
            )
        self._sizes["search"] = min(self._sizes["search"], _SEARCHED_WINDOWS)
        plans = {name: partial(self._plan, name) for name in self.eve.guesses}
        self.eve = replace(self.eve, plans=plans | {"flood": partial(flood, self.eve.guesses["random-channel"]()[0])})

    def _plan(self, name: str, eve: EvesKnowledge) -> Attack:
        guesses = self.eve.guesses[name]()
        return tuned_guess(guesses, eve) if ATTACKS[name].adapts_to == "detector" else guesses[0]

    def trials(self, tested: Sequence[int], age: int, shuffled: bool = False) -> Trials:
        """`age` counts from the last visit of the enrolment."""
        return super().trials(tested, age + self._enrolled_visits - 1, shuffled)

    def _claims_from(self, first: int) -> dict[int, Claim]:
        survey = self.survey
        visits = range(first, first + self._enrolled_visits)
        places = np.flatnonzero(survey.counts[visits].any(axis=0) & survey.enrolled_places).tolist()
        packets = {place: np.vstack([survey.recording(v, place) for v in visits], dtype=complex) for place in places}
        enrolment = Enrolment(packets)
        return {place: Claim(enrolment, place) for place in places}

    def frames(self, trials: Trials, seed: int) -> Iterator[Claims]:
        rng = generator(seed)
        for span in spans(len(trials.alice), 3 * self.window * self.survey.rows.shape[1]):
            part = trials.part(span)
            claims = [self._claims(v)[a] for v, a in zip(part.enrolled.tolist(), part.alice.tolist(), strict=True)]
            y, z = (self.survey.draw(part.tested, place, rng, self.window) for place in (part.alice, part.eve))
            labels = tuple(np.repeat(label, self.window) for label in part)
            sent = ReceivedFrames(y, y, z, Frames(y, y, z), self._recording, derive(seed, span.start), labels)
            yield claims_on(np.array(claims), sent, labels, {})

    def _on_the_training(self) -> str:
        visits = "one visit" if self._enrolled_visits == 1 else f"{self._enrolled_visits} successive visits"
        return f"Each enrolment holds {visits}."

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Claims]:
        return self.frames(self._trials[role].part(slice(self.frames_for(role, frames))), seed)
