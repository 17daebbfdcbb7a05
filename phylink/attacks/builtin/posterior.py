"""For each z, Eve trains copies of the detector on enrolments from her posterior, and sends what passes most of them.

It wins where the best target changes its kind from one z to the next, as against a nearest neighbour or a forest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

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
from phylink.theory.precoding import refitted, with_her_phases
from phylink.theory.rows import flat
from phylink.theory.seeds import generator

_COPIES = 24
_PACKETS = 24
"""So many of her guesses of single packets are candidates, each as it is and lifted."""
_LOUD = 30.0
"""A loud forgery drowns Bob's noise."""
_STEPS = (0.6, 0.45, 0.35, 0.25)
_NUDGES = 24
_LEADERS = 8
"""In each step every entry is nudged by about that share, both ways, and she moves to the mean of the leaders."""
_TRIED_PLACEMENTS = 16
_MOST_FITS = 60_000
"""For the measurement, at an effort of 1."""
_CLEAR_GAIN = 1.05
_SURE = 2.0
"""Standard errors."""


@dataclass(eq=False)
class ByCopies(ObservingAttack):
    """She climbs from the best of the target of `searched`, and her guesses of Alice's packets."""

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
                self._chosen[placement] = _Placement(self, seen.part(slice(row, row + 1)), rng).chosen()
        return np.array([self._chosen[placement] for placement in seen.labels[0]])


class _Placement:
    """Her choice for a view of one row. Windows are flat here."""

    def __init__(self, attack: ByCopies, seen: EveView, rng: np.random.Generator) -> None:
        assert seen.placements
        self._attack = attack
        self._seen = seen
        self._rng = rng
        self._number = seen.labels[0][0]
        self._expected = seen.placements.expected
        self._reachable = attack.posterior.reachable(seen.placements.own_channel[self._number])

    def chosen(self) -> Array:
        """The target, of shape (window, n)."""
        excess = self._copies()
        starts = self._starts()
        start = target = starts[best_first(excess(starts))[0]]
        for step in _STEPS:
            nudges = step * self._rng.standard_normal((_NUDGES, len(target)))
            nudged = self._reachable(target * np.exp(np.vstack([nudges, -nudges])))
            target = nudged[best_first(excess(nudged))[:_LEADERS]].mean(axis=0)
        ends = np.array([start, target])
        return np.asarray(ends[best_first(excess(ends))[0]]).reshape(self._seen.window, -1)

    def passes(self) -> Array:
        """The shares of further copies that her choice passes, and that the searched target does."""
        chosen = self.chosen()
        usual = np.broadcast_to(aim(self._attack.searched, self._seen, self._rng)[0], chosen.shape)
        excess = self._copies()(self._reachable(flat(np.array([chosen, usual]))))
        return np.asarray(np.mean(excess <= 0, axis=1))

    def _starts(self) -> Array:
        """Windows that her antennas can make. She may give up a target's phases to keep its amplitudes."""
        window = self._seen.window
        earlier = self._expected[self._number, :-window]
        packets = earlier[:: -math.ceil(len(earlier) / _PACKETS), None]
        lifted = self._attack.basis.shaped(packets, *np.array(LIFTED[:3]))
        targets = aim(self._attack.searched, self._seen, self._rng), packets, lifted
        windows = flat(np.vstack([np.broadcast_to(each, (len(each), window, each.shape[2])) for each in targets]))
        turned = refitted(self._reachable, windows, with_her_phases)
        return self._reachable(np.vstack([windows, _LOUD * turned]))

    def _copies(self) -> Callable[[Array], Array]:
        """Gives the excess of each of some windows on each of a set of new copies."""
        posterior = self._attack.posterior
        detector = self._attack.detector
        users = self._attack.users
        group = np.tile(self._number + np.arange(users), _COPIES) % len(self._expected)
        enrolments = replace(posterior.drawn_enrolments(self._expected[group], users, self._rng), key=object())

        def excess(targets: Array) -> Array:
            shaped = targets.reshape(len(targets), self._seen.window, -1)
            windows = posterior.drawn_forgeries(shaped.repeat(_COPIES, axis=0), self._rng)
            copies = Episodes(enrolments, users * np.arange(_COPIES), windows, PapersRadio(self._seen))
            return detector.excess(detector.score.probe(copies, windows).reshape(-1, _COPIES))

        return excess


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
        [_Placement(attack, batch.part(row).seen, rng).passes() for row in rows[:, None]]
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


BUILTIN = BuiltinAttack(
    name="posterior",
    summary="For each z, a climb against 24 copies of the model, trained on enrolments that she draws given z. "
    "It falls back on `best-reply`.",
    plan=_plan,
    position=6,
    searches=True,
    refines=True,
    worth_trying=lambda score: type(score) is Trained,
    possible=lambda abilities: abilities.posterior is not None,
    needs="a link with an enrolment",
)
