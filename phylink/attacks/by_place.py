"""In a survey, an attack that is tuned without any recording of the place that it is used against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.theory.episodes import Episodes, EveView
from phylink.theory.linalg import Array


@dataclass(frozen=True, eq=False)
class ByPlace(ObservingAttack):
    """The places fall into two folds, by their number. Each is attacked with what was tuned on the other."""

    against: Sequence[Attack]

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        first, second = (aim(attack, seen, rng) for attack in self.against)
        return np.where(_folds(seen)[:, None, None], second, first) if seen.labels else first


def without_fold(batches: Sequence[Episodes], fold: int) -> list[Episodes]:
    """The rows in which Alice stands at a place of the other fold."""
    return [batch.part(rows) for batch in batches if (rows := _folds(batch.seen) != fold).any()]


def in_halves(batches: Sequence[Episodes]) -> list[Sequence[Episodes]]:
    """The rows of every second place, and those of the others. With a single place, all of them twice."""
    places = np.unique(np.concatenate([batch.seen.labels[0] for batch in batches]))
    return [
        [batch.part(rows) for batch in batches if (rows := np.isin(batch.seen.labels[0], half)).any()] or batches
        for half in (places[::2], places[1::2])
    ]


def _folds(seen: EveView) -> Array:
    return seen.labels[0] % 2
