"""The optimiser: a climb through a `Family` that needs nothing but scores.

Each frame is sent twice, with the numbers nudged one way and the other, and each frame gets a nudge of its own. So a
step costs the same for any number of numbers, and one call of each trained model serves it. Lengths are in units of
Eve's own uncertainty about Alice's packet.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.search.family import SHAPE, Basis, Family, Parts, Shape, Tuned
from phylink.attacks.search.objective import Objective, beats, best_first, soft_passes
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.linalg import Array, gram, power
from phylink.theory.seeds import generator

_SHARES = (0.2, 0.25, 0.25)
"""Of the budget, for three stages: a start of each kind; the two best and a rival start; and the winner."""
_RANKING_SHARE = 0.025
_FEWEST_RANKED = 200
"""Rows on which attacks are compared."""
_FEWEST_CHECKED = 2000
"""Rows on which the last stage's gain is measured, since a small β shows none on fewer."""
_MOST_ROUNDS = 100
_MOST_ROUNDS_ON_MODELS = 16
"""In one stage. A round calls every trained model, whatever it has to score."""
_FIRST_STRIDE = 0.5
_SHORTEST_STRIDE = 0.015
_LONGEST_STRIDE = 1.5
_SHORTEST_NUDGE = 0.25
"""A smaller one would not move a score that has steps, as that of a forest has."""
_SHAPE_REACH = 0.5
_WEIGHT_REACH = 2.0
"""A step of 1 changes a number by at most this, however little that moves the target."""
_IDLE = 0.02
"""A direction that moves the target by less than this, in squared length, is left out."""
_LEAST_DOUBT = 0.02
"""In any direction, as a share of the mean."""
_TINY = 1e-4
_SURE = 3.0
"""Standard deviations."""
_FAR_APART = 1.5
_STILL_CLIMBING = 1.15
"""Ratios of β from which a search is in doubt."""


class _Climber:
    """The stride grows while successive steps agree, and shrinks when they do not."""

    def __init__(self, start: Tuned, steps: Array) -> None:
        self._family = start.family
        self._steps = steps
        self._path = [start.numbers]
        self._stride = _FIRST_STRIDE
        self._heading = np.zeros(len(steps))
        self._nudges: list[Array] = []

    def nudged(self, parts: Parts, repeats: int, rng: np.random.Generator) -> Array:
        """The targets with so many nudges for each row, and then with the opposite ones."""
        nudges = rng.standard_normal((repeats, len(parts.guesses[0]), len(self._steps)))
        self._nudges.append(nudges)
        moves = max(self._stride, _SHORTEST_NUDGE) / np.sqrt(len(self._steps)) * nudges @ self._steps
        return self._family.targets(parts, self._path[-1] + np.vstack([moves, -moves]))

    def step(self, excess: Array) -> None:
        """Move on, given how the targets since the last step fared."""
        forth, back = np.split(soft_passes(excess), 2)
        slope = np.tensordot(forth - back, np.hstack(self._nudges), axes=2)
        heading = slope / (np.linalg.norm(slope) or 1.0)
        self._path.append(self._path[-1] + self._stride * heading @ self._steps)
        self._stride = np.clip(self._stride * 2 ** (heading @ self._heading - 0.1), _SHORTEST_STRIDE, _LONGEST_STRIDE)
        self._heading = heading
        self._nudges = []

    @property
    def end(self) -> Tuned:
        """The mean of the last third of the path, which evens out the noise of the steps."""
        return Tuned(self._family, np.mean(self._path[2 * len(self._path) // 3 :], axis=0))


class Search:
    """One search through a family, with this `share` of Eve's budget."""

    def __init__(self, eve: EvesKnowledge, family: Family, share: float = 1.0) -> None:
        self._eve = eve
        self._family = family
        self._budget = share * eve.score_budget
        self._rng = generator(eve.seed, "search")
        self._objective = objective = Objective(eve)
        self._parts = cache(lambda index: family.parts(objective.batches[index].seen, self._rng))
        self._first = self._parts(0)
        self.guess_count = self._first.guess_count
        sample = objective.sample(_FEWEST_RANKED)
        genuine = np.vstack([objective.batches[index].y for index in sample])
        guessed = np.vstack([self._parts(index).guesses[0][:, 0] for index in sample])
        self.genuine = np.concatenate(genuine)
        """Some packets of Alice's."""
        self.guessed = np.concatenate(np.broadcast_to(family.finish(guessed), genuine.shape))
        """The first guess of each."""

    def start(self, guesses: Mapping[int, float], shape: Shape, basis: Basis | None, noise: ArrayLike = 0) -> Tuned:
        """The member with these weights of some of the guesses, and of the noises."""
        weights = np.zeros(self.guess_count)
        weights[list(guesses)] = list(guesses.values())
        numbers = np.concatenate([shape, weights, np.broadcast_to(noise, len(self._family.noises))])
        return Tuned(replace(self._family, basis=basis), numbers)

    def order(self, members: Sequence[Tuned]) -> Array:
        """With the best first."""
        return best_first(self._excess(members))

    def best(self, kinds: Sequence[Sequence[Tuned]]) -> Tuned:
        """Climb from the best start of each kind, since a kind that starts badly may still end best."""
        starts = [[kind[index] for index in self.order(kind)[:2]] for kind in kinds]
        ends, excess = self._climbed([best for best, *_ in starts], _SHARES[0])
        leaders = best_first(excess)[:2]
        if np.all(excess[leaders[0]] <= 0):  # nothing is left to gain
            return ends[int(leaders[0])]
        ends, excess = self._climbed([*(ends[index] for index in leaders), starts[leaders[0]][-1]], _SHARES[1])
        if any(beats(one, other, _SURE, _FAR_APART) for one, other in (excess[[0, -1]], excess[[-1, 0]])):
            self._eve.doubt("ended far apart from two like starts")
        winner = ends[best_first(excess)[0]]
        (last,), _ = self._climbed([winner], _SHARES[2])
        after, before = self._excess([last, winner], _FEWEST_CHECKED)
        if beats(after, before, _SURE, _STILL_CLIMBING):
            self._eve.doubt("was still climbing when its budget ran out")
        return last

    def unless_beaten(self, found: Tuned, rival: Tuned) -> Tuned:
        """The rival if it clearly passes more often, and else what was found."""
        of_rival, of_found = self._excess([rival, found])
        return rival if beats(of_rival, of_found, _SURE) else found

    def _excess(self, members: Sequence[Tuned], fewest: int = _FEWEST_RANKED) -> Array:
        sample = self._objective.sample(max(_RANKING_SHARE * self._budget / len(members), fewest))
        return self._objective.excess(lambda index: (each.targets(self._parts(index)) for each in members), sample)

    def _climbed(self, starts: Sequence[Tuned], share: float) -> tuple[list[Tuned], Array]:
        """For each start the end of its climb, or itself if that is no better; and their excesses."""
        objective = self._objective
        climbers = [_Climber(start, self._unit_steps(start)) for start in starts]
        rows = sum(len(objective.batches[index]) for index in objective.sample(objective.rows))
        nudges = share * self._budget / (2 * len(starts) * rows)
        most = (_MOST_ROUNDS if self._eve.detector.score.pair else _MOST_ROUNDS_ON_MODELS) * np.sqrt(self._eve.effort)
        rounds = math.ceil(min(nudges, most))
        repeats = max(round(nudges / rounds), 1)

        def targets(index: int) -> Iterator[Array]:
            return chain.from_iterable(each.nudged(self._parts(index), repeats, self._rng) for each in climbers)

        for turn in range(rounds):
            excess = objective.excess(targets, objective.sample(objective.rows, turn), attempt=1 + turn)
            for climber, own in zip(climbers, np.split(excess, len(climbers)), strict=True):
                climber.step(own)
        members = [*(climber.end for climber in climbers), *starts]
        excess = self._excess(members)
        kept = [index + len(starts) * best_first(excess[index :: len(starts)])[0] for index in range(len(starts))]
        return [members[index] for index in kept], excess[kept]

    def _unit_steps(self, start: Tuned) -> Array:
        """Rows of changes to the numbers that move the target in unrelated ways, each by a length of 1."""
        parts = Parts(*([block[:_FEWEST_RANKED] for block in blocks] for blocks in self._first))
        reach = np.where(np.arange(len(start.numbers)) < SHAPE, _SHAPE_REACH, _WEIGHT_REACH)
        moved = start.numbers + _TINY * np.vstack([0 * reach, np.diag(reach)])
        here, *there = start.family.targets(parts, moved[:, None]).mean(axis=2)
        loudness = max(np.sqrt(power(here).mean() / power(self.genuine).mean()), 1.0)
        slopes = ((np.array(there) - here) @ self._whitening / (_TINY * loudness)).reshape(len(reach), -1)
        lengths, directions = np.linalg.eigh(gram(slopes).real / len(here))
        kept = lengths >= min(_IDLE, lengths[-1])
        return np.asarray((directions[:, kept] / np.sqrt(1 + lengths[kept])).T * reach)

    @cached_property
    def _whitening(self) -> Array:
        """Of the first guess's errors. Few packets leave their covariance uncertain, so its diagonal is raised."""
        alignment = self._eve.abilities.alignment
        genuine = alignment.without_gain().rows(self.genuine, self.guessed) if alignment else self.genuine
        packets, n = genuine.shape
        powers, directions = np.linalg.eigh(scatter(genuine - self.guessed) / packets)
        least = (_LEAST_DOUBT + n / packets) * powers.mean() + _TINY**2 * power(genuine).mean()
        return np.asarray(directions.conj() / np.sqrt(powers + least))
