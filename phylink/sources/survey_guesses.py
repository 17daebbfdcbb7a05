"""Eve's attacks in a survey. Her z is a packet from her own place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from phylink.attacks.guesses import Changing, random_channel, tones_like
from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.data.channel_data import Recording
from phylink.data.survey.recordings import Survey, Trials
from phylink.errors import PhylinkError
from phylink.sources.kriging import predicted_places
from phylink.theory.episodes import EveView
from phylink.theory.frames import Frames
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, gram
from phylink.theory.precoding import Turn, refitted, turns_of
from phylink.theory.rows import phasors

_FEWEST_FOR_AN_OUTSIDER = 3
_MOST_FOR_AN_OUTSIDER = 40
"""Places. A classifier is trained anew without each of them."""


def _trials(seen: EveView) -> Trials:
    if len(seen.labels) != len(Trials._fields):
        raise PhylinkError("this attack looks up packets of a survey, so take its z from forge.frames()")
    return Trials(*seen.labels)


class _OwnPackets(ObservingAttack):
    """She just transmits."""

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        return seen.z_by_packet


@dataclass(frozen=True, eq=False)
class _Lookup(ObservingAttack):
    """The row that a table has for the visit of the enrolment and for Alice's place."""

    table: Array

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        trials = _trials(seen)
        return self.table[trials.enrolled, trials.alice]


@dataclass(frozen=True, eq=False)
class _OldPacket(ObservingAttack):
    survey: Survey
    earlier: Array

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        trials = _trials(seen)
        return self.survey.draw(self.earlier[trials.enrolled, trials.alice], trials.alice, rng, seen.window)


@dataclass(frozen=True, eq=False)
class _FromNearestPlace(ObservingAttack):
    survey: Survey
    nearest: Array

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        trials = _trials(seen)
        return self.survey.draw(trials.tested, self.nearest[trials.tested, trials.alice], rng, seen.window)


@dataclass(frozen=True, eq=False)
class _ThroughHerChannel(ObservingAttack):
    """The nearest to an attack's target that she gets from so many `antennas`, by least squares on each subcarrier."""

    attack: Attack
    senders: Array
    antennas: int
    turn: Turn | None

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        own = seen.z_by_packet
        shape = -1, self.senders.size, own.shape[2] // self.senders.size
        channel = own.reshape(shape)[:, self.senders[: self.antennas]].transpose(0, 3, 2, 1)
        basis = np.linalg.qr(channel)[0]
        projector = gram(basis)

        def reached(targets: Array) -> Array:
            projected = np.einsum("rkab,rsbk->rsak", projector, targets.reshape(shape)[:, self.senders])
            return np.asarray(projected.reshape(shape)[:, np.argsort(self.senders, axis=None)].reshape(targets.shape))

        targets = np.broadcast_to(aim(self.attack, seen, rng), own.shape).reshape(-1, own.shape[2])
        return reached(refitted(reached, targets, self.turn)).reshape(own.shape)


def survey_guesses(
    survey: Survey, recording: Recording, fit: Frames, antennas: int
) -> dict[str, Callable[[], Sequence[Attack]]]:
    """What Eve can make of the visits before the enrolment, and of her own place, where she has so many antennas."""
    alignment = recording.alignment
    present = survey.counts > 0
    visits, places = present.shape
    earlier = _visits_before(present)
    own = _OwnPackets()
    old = _OldPacket(survey, earlier)

    @cache
    def averages() -> Array:
        """Of each recording, by visit and place."""
        table = np.zeros((visits, places, survey.rows.shape[1]), complex)
        for visit, place in np.argwhere(present):
            table[visit, place] = alignment.mean(survey.recording(visit, place), rounds=1)
        return table

    @cache
    def of_alice() -> _Lookup:
        means = _running_sums(alignment, averages()) / np.cumsum(present, axis=0).clip(1)[..., None]
        return _Lookup(means[earlier, np.arange(places)])

    @cache
    def of_others() -> _Lookup:
        aligned = np.stack([_aligned(alignment, rows) for rows in averages()])
        return _Lookup(_of_other_places(aligned, present))

    @cache
    def amplitudes_of_others() -> list[Attack]:
        """A complex mean has nulls that no place has. So she averages amplitudes: over all antennas, and for each."""
        means = _of_other_places(np.abs(averages()).cumsum(axis=0), present.cumsum(axis=0))
        by_antenna = alignment.packets(means)
        phases = alignment.packets(phasors(_running_sums(alignment, of_others().table)))
        spectra = by_antenna.mean(axis=1, keepdims=True), by_antenna
        return [_Lookup((each * phases).reshape(means.shape)) for each in spectra]

    def prediction() -> list[Attack]:
        nearest, tables = predicted_places(survey, averages(), alignment)
        return [own, _FromNearestPlace(survey, nearest), *map(_Lookup, tables), *amplitudes_of_others(), of_others()]

    def tuned_mean() -> list[Attack]:
        """The mean of all visits is left to its own attack. It can win on the early ones, and lose once it has aged."""
        return [old, _Lookup(averages()[earlier, np.arange(places)])]

    strangers: dict[str, Callable[[], Sequence[Attack]]] = {
        "other-place": lambda: [own],
        "mean-of-others": lambda: [of_others()],
        "mean-spectrum": lambda: amplitudes_of_others()[:1],
        "prediction": prediction,
    }
    if survey.enrolled_places.sum() >= _FEWEST_FOR_AN_OUTSIDER and places <= _MOST_FOR_AN_OUTSIDER:
        strangers["outsider"] = lambda: [own]
    if survey.impostor:
        strangers = {"impostor": lambda: [own]}
    senders = recording.senders
    if senders is not None and not np.any(recording.cleaning.mean):
        strangers["precoded"] = lambda: [
            *(_ThroughHerChannel(old, senders, antennas, turn) for turn in turns_of(alignment)),
            _ThroughHerChannel(Changing(tones_like(fit.y)), senders, antennas, None),
        ]
    return {
        **(strangers if places > 1 else {}),
        "mean": lambda: [of_alice()],
        "old-packet": lambda: [old],
        "tuned-mean": tuned_mean,
        "random-channel": lambda: [random_channel(fit.y, alignment, recording.cleaning.mean)],
    }


def _visits_before(present: Array) -> Array:
    """For each visit and place, the last earlier visit in which it was recorded; or the same one if there is none."""
    numbers = np.arange(len(present))[:, None]
    last = np.maximum.accumulate(np.where(present, numbers, -1), axis=0)
    before = np.vstack([np.full((1, present.shape[1]), -1), last[:-1]])
    return np.where(before < 0, numbers, before)


def _of_other_places(sums: Array, counts: Array) -> Array:
    """For each visit and place, the mean over all other places. Each sum holds so many recordings."""
    others = counts.sum(axis=1, keepdims=True) - counts
    return np.asarray((sums.sum(axis=1, keepdims=True) - sums) / others.clip(1)[..., None])


def _running_sums(alignment: Alignment, table: Array) -> Array:
    """For each visit and place, the sum of that place's aligned rows up to that visit."""
    return np.cumsum(np.stack([_aligned(alignment, rows) for rows in table.swapaxes(0, 1)], 1), axis=0)


def _aligned(alignment: Alignment, rows: Array) -> Array:
    """The rows, turned to one template. Empty ones stay empty."""
    return alignment.rows(rows, alignment.template(alignment.packets(rows))) if alignment.steps else rows
