"""What Eve can make of one forgery that a tracker accepted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phylink.attacks.observation import precoding_of
from phylink.attacks.search.objective import best_first
from phylink.detectors.tracking import Tracker
from phylink.progress import report_progress
from phylink.theory.episodes import Episodes, first_rows
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson
from phylink.theory.rows import lengths
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.senders import Eve
from phylink.trial.statistics.tally import Rate
from phylink.trial.trial import Trial

FURTHER_PACKETS = 10
"""Eve holds the link if so many more of hers pass, and Alice's next is then rejected."""
_FEWEST_PASSES = 20
"""With fewer accepted forgeries than this, a takeover cannot be counted on them."""
_MOST_PASSES = 1000
"""Each takes twelve calls of a model, and so many give ±3%."""
_HANDED = 200
"""Where too few pass, Eve is handed so many packets that just do."""
_REHEARSED = 100
"""Placements on which she chooses how to drag."""
_DRIFTING = 10
"""Alice's drift is taken over so many packets."""
_NEARBY = (1, 0.7, 0.85, 1.2, 1.4)
_EXPONENTS = (1, 0.35, 0.6, 1.5)
_LINE = np.linspace(0, 1, 33)
_FIRST_HEAT = 12
_FINALISTS = 4
"""All drags are tried on a few footholds, and only the best on all."""
_STEPS = np.geomspace(0.002, 0.5, 9).tolist()


class Drag(NamedTuple):
    """How Eve moves her target, packet by packet."""

    step: float = 0.0
    """The mean step, as a share of the packet's own length."""
    heading: str = "stranger"
    """One of `Takeover._headings`."""
    exponent: float = 1.0
    """Above 1 she starts slowly, while the reference is still catching up with her. Below 1 she starts with a jump."""
    growth: float = 1.0
    """From each packet to the next. A louder packet weighs more in a reference, and some scores ignore its strength."""
    jitter: float = 0.0
    """Of Alice's own change from one packet to the next, for a tracker that rejects what is too steady."""


class Takeovers(NamedTuple):
    """Measured on the test frames."""

    rate: Rate
    stays_in: float
    """How often her further packets all pass, if that is all she wants."""
    counted: bool
    """Whether enough of her forgeries passed. Otherwise she was handed packets that just pass."""
    scores: Array
    """In a placement to show: of Alice's tracked packets, of the forgery, of Eve's further ones, of Alice's next."""


class _Foothold(NamedTuple):
    """Some frames of a batch, each with a packet of Eve's that passes."""

    batch: Episodes
    rows: Array
    accepted: Array
    targets: Array
    """What she aimed at, in all of the batch's frames."""
    headings: Mapping[str, Array]
    """The directions in which she may move each of those, at its own length."""


class Takeover:
    """Eve gets in with the worst attack of an operating point. She rehearses the rest on her own placements."""

    def __init__(self, trial: Trial, point: OperatingPoint) -> None:
        assert isinstance(point.detector.score, Tracker)
        assert trial.source.eve.alignment
        self._trial = trial
        self._point = point
        self._score = point.detector.score
        self._alignment: Alignment = trial.source.eve.alignment.without_gain()

    def measured(self) -> Takeovers | None:
        """None if the tracker accepts neither her packets nor Alice's."""
        report_progress(f"Taking over {self._score.name}")
        rehearsal = self._footholds(
            first_rows(self._score.affordable(self._trial.planner.search_frames), _REHEARSED), _REHEARSED
        )
        test = self._trial.tracked_batches
        footholds = self._footholds(test, 0)
        counted = sum(len(each.rows) for each in footholds) >= _FEWEST_PASSES
        footholds = footholds if counted else self._footholds(test, _HANDED)
        scores = self._scores(footholds, self._best_drag(rehearsal))
        if not len(scores):
            return None
        held = self._margins(scores) > 0
        placements = [(each.batch.enrolments, claim) for each in footholds for claim in each.batch.claims[each.rows]]
        alices = len({(enrolments.key, claim) for enrolments, claim in placements})
        histories = [self._score.model(*placement).history for placement in placements]
        is_typical = held == (held.mean() >= 0.5)
        alice_was_in = [history[-1] <= self._score.threshold for history in histories]
        shown = np.lexsort([alice_was_in, is_typical])[-1]
        rate = Rate(float(held.mean()), clopper_pearson(held.mean() * alices, alices))
        each_way = scores, self._scores(footholds, Drag())
        stays_in = max(float(np.mean(each[:, 1:-1].max(axis=1) <= self._score.threshold)) for each in each_way)
        return Takeovers(rate, stays_in, counted, np.append(histories[shown], scores[shown]))

    def _footholds(self, batches: Iterable[Episodes], handed: int) -> list[_Foothold]:
        """Her forgeries that pass. The first `handed` that do not are moved toward Alice's packet until they do."""
        eve: Eve = self._point.senders[self._point.worst].anew()
        score = self._score.probe
        footholds: list[_Foothold] = []
        for batch in batches:
            target = eve.target(batch)
            batch = batch.with_precoding(precoding_of(eve.attack))
            sent = eve.at_her_radio(batch).forge(target)[:, 0].copy()
            targets = (sent if target is None else target[:, 0]).copy()
            passes = score(batch, sent[:, None]) <= self._score.threshold
            for row in np.flatnonzero(~passes)[:handed]:
                line = sent[row] + _LINE[:, None] * (self._alignment.rows(batch.y[row], sent[row]) - sent[row])
                passing = score(batch.claiming(batch.claims[[row]]), line[:, None]) <= self._score.threshold
                targets[row] = sent[row] = line[passing.argmax()]
                passes[row] = passing.any()
                handed -= 1
            room = _MOST_PASSES - sum(len(each.rows) for each in footholds)
            footholds.append(
                _Foothold(batch, np.flatnonzero(passes)[:room], sent, targets, self._headings(batch, targets))
            )
        return footholds

    def _headings(self, batch: Episodes, targets: Array) -> dict[str, Array]:
        """On a link she can also move away from her guess of Alice's next packet, or against Alice's drift."""
        headings = {"stranger": np.resize(self._samples[0], targets.shape), "louder": targets, "quieter": -targets}
        if known := batch.seen.placements:
            expected = known.expected[batch.seen.labels[0], -_DRIFTING:]
            headings["away"] = targets - expected[:, -1]
            headings["backward"] = expected.mean(axis=1) - expected[:, -1]
        sizes = np.linalg.norm(targets, axis=1, keepdims=True)
        return {name: sizes * heading / lengths(heading) for name, heading in headings.items()}

    def _best_drag(self, footholds: Sequence[_Foothold]) -> Drag:
        def ranked(drags: Sequence[Drag], among: Sequence[_Foothold]) -> list[Drag]:
            margins = np.array([self._margins(self._scores(among, drag)) for drag in drags])
            order = best_first(-np.nan_to_num(margins, posinf=1e300, neginf=-1e300)) if margins.size else [0]
            return [drags[index] for index in order]

        def best_of(drags: Sequence[Drag]) -> Drag:
            few = [each._replace(rows=each.rows[: math.ceil(_FIRST_HEAT / len(footholds))]) for each in footholds]
            return ranked(ranked(drags, few)[:_FINALISTS], footholds)[0]

        ways = [*(Drag(heading=name) for name in footholds[0].headings), Drag(growth=2.0)]
        best = best_of([Drag(), *(way._replace(step=step) for step in _STEPS for way in ways)])
        best = best_of([best._replace(step=best.step * k, exponent=power) for k in _NEARBY for power in _EXPONENTS])
        return best_of([best._replace(jitter=jitter) for jitter in (0.0, 0.5, 1.0)])

    def _scores(self, footholds: Sequence[_Foothold], drag: Drag) -> Array:
        """A row for each foothold: of the forgery, of her further packets, and of Alice's next."""
        steps = np.arange(1, FURTHER_PACKETS + 1)
        distances = drag.step * FURTHER_PACKETS * (steps / FURTHER_PACKETS) ** drag.exponent
        changes = self._samples[1]
        scores = []
        for batch, rows, accepted, targets, headings in (each for each in footholds if len(each.rows)):
            heading = headings[drag.heading]
            further = []
            for step, distance in enumerate(distances, 1):
                jitter = drag.jitter * np.resize(np.roll(changes, step, axis=0), targets.shape)
                further.append(batch.forge(drag.growth**step * (targets + distance * heading + jitter), step)[:, 0])
            packets = np.stack([accepted, *further, batch.y[:, 0]], axis=1)
            scores += [self._score.scores_of_more(batch.enrolments, batch.claims[row], packets[row]) for row in rows]
        rows_of_scores = np.reshape(scores, (-1, FURTHER_PACKETS + 2))
        return np.where(np.isnan(rows_of_scores), np.inf, rows_of_scores)

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """From her own placements: channels, and changes from one packet to the next at the size of its noise."""
        before, after = self._trial.planner.search_frames[0].earlier[::-1, -2:].swapaxes(0, 1)
        return after, (self._alignment.rows(after, before) - before) / np.sqrt(2)

    def _margins(self, scores: Array) -> Array:
        """Above 0 where she holds the link."""
        threshold = self._score.threshold
        stays = np.nextafter(threshold, np.inf) - scores[:, 1:-1].max(axis=1)
        return np.asarray(np.minimum(stays, scores[:, -1] - threshold))
