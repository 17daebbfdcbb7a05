"""For each z, Eve trains copies of the detector on enrolments from her posterior, and sends what passes most of them.

It wins where the best target changes its kind from one z to the next, as against a nearest neighbour.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.attacks.on_streams import BestGuess, Posterior
from phylink.attacks.search.family import Basis
from phylink.attacks.search.objective import best_first
from phylink.attacks.search.starts import LIFTED, bases_of
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.enrolled import Trained
from phylink.progress import report_progress
from phylink.theory.episodes import Episodes, EveView, PapersRadio
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator

_COPIES = 24
_PACKETS = 24
"""So many of her guesses of single packets are candidates, each as it is and lifted."""
_TRIED_PLACEMENTS = 16
_MOST_FITS = 60_000
"""For the measurement, at an effort of 1."""
_CLEAR_GAIN = 1.05
_SURE = 2.0
"""Standard errors."""


@dataclass(eq=False)
class ByCopies(ObservingAttack):
    """The candidates are the target of `searched`, and her guesses of Alice's packets."""

    searched: Attack
    posterior: Posterior
    detector: CalibratedDetector
    basis: Basis
    users: int
    _heard: Array | None = None
    _chosen: dict[int, Array] = field(default_factory=dict)
    """By placement, for that `_heard`. A batch comes again with other delays, and a choice is costly."""

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        assert seen.placements
        if seen.placements.heard is not self._heard:
            self._heard = seen.placements.heard
            self._chosen = {}
        for placement, row in zip(*np.unique(seen.labels[0], return_index=True), strict=True):
            if placement not in self._chosen:
                candidates, excess = self.tried(seen.part(slice(row, row + 1)), rng)
                self._chosen[placement] = candidates[best_first(excess)[0]]
        return np.array([self._chosen[placement] for placement in seen.labels[0]])

    def tried(self, seen: EveView, rng: np.random.Generator) -> tuple[Array, Array]:
        """For a view of one row: the candidate windows, and the excess of each on each copy."""
        assert seen.placements
        own = seen.labels[0][0]
        expected = seen.placements.expected
        packets = expected[own, -seen.window - 1 :: -math.ceil((expected.shape[1] - seen.window) / _PACKETS), None]
        lifted = self.basis.shaped(packets, *np.array(LIFTED[:3]))
        targets = aim(self.searched, seen, rng), packets, lifted
        candidates = np.vstack([np.broadcast_to(each, (len(each), seen.window, each.shape[2])) for each in targets])
        group = np.tile(own + np.arange(self.users), _COPIES) % len(expected)
        enrolments = self.posterior.drawn_enrolments(expected[group], self.users, rng)
        windows = self.posterior.drawn_forgeries(candidates.repeat(_COPIES, axis=0), rng)
        copies = Episodes(enrolments, self.users * np.arange(_COPIES), windows, PapersRadio(seen))
        return candidates, self.detector.excess(self.detector.score.probe(copies, windows).reshape(-1, _COPIES))


def _plan(eve: EvesKnowledge) -> Attack:
    """It is tried on a few placements first, and falls back on `best-reply` unless it wins there."""
    reply = eve.planned("best-reply")
    assert reply is not None
    assert isinstance(eve.problem, Posterior)
    if (nearby := eve.planned_for_the_guide("posterior")) and not isinstance(nearby, ByCopies):
        return reply
    report_progress(f"Training copies of {eve.detector.name}")
    rng = generator(eve.seed, "copies")
    batch = eve.search_frames[0]
    guessed = aim(BestGuess(), batch.seen, rng)
    basis = bases_of(batch.y[:, 0], guessed[:, 0], None)[0]
    attack = ByCopies(reply, eve.problem, eve.detector, basis, batch.enrolments.users)
    rows = np.unique(batch.claims, return_index=True)[1][: math.ceil(_TRIED_PLACEMENTS * np.sqrt(eve.effort))]
    by_copies, by_reply = np.transpose(
        [_passes(attack.tried(batch.seen.part(rows[[i]]), rng)[1]) for i in range(len(rows))]
    )
    gains = by_copies - by_reply
    if gains.mean() <= _SURE * gains.std() / np.sqrt(len(gains)) or by_copies.sum() < _CLEAR_GAIN * by_reply.sum():
        return reply
    if (needed := eve.tested * _COPIES / _MOST_FITS) > eve.effort:
        eve.doubt(
            f"passed {by_copies.mean():.0%} of a sample, where best-reply passed {by_reply.mean():.0%}, but "
            f"measuring it on {eve.tested:,} placements takes an effort of {math.ceil(needed)}"
        )
        return reply
    return attack


def _passes(excess: Array) -> tuple[float, float]:
    """The share of the copies that a choice on the other half of them passes, and that the first candidate does."""
    halves = np.split(excess, 2, axis=1)
    chosen = [judging[best_first(choosing)[0]] for choosing, judging in (halves, halves[::-1])]
    return float(np.mean(np.array(chosen) <= 0)), float(np.mean(excess[0] <= 0))


BUILTIN = BuiltinAttack(
    name="posterior",
    summary="For each z, what passes most of 24 copies of the model, trained on enrolments that she draws given z. "
    "It falls back on `best-reply`.",
    plan=_plan,
    position=6,
    searches=True,
    refines=True,
    worth_trying=lambda score: type(score) is Trained,
    possible=lambda abilities: abilities.posterior is not None,
    needs="a link with an enrolment",
)
