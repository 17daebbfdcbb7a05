"""What every search raises: how often forgeries pass on Eve's own frames.

An excess is a score less the threshold, so a forgery passes if it is at most 0. Only its rank is used, so a search goes
the same way for every rising function of a score.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.observation import Attack, aim
from phylink.theory.episodes import Episodes, in_parts
from phylink.theory.linalg import Array, ranks
from phylink.theory.seeds import generator

_SOFTNESS = 0.3
"""Of the step at the threshold, in standard deviations of the scores once their ranks are made Gaussian."""
_LEAST_SHARE = 0.03
_LEAST_PASSES = 60
"""Where fewer forgeries pass, the best ones are taken to pass, so that there is something to climb."""
_ROUNDS = 300
"""A search on a score of one pair has about so many steps."""
_FEWEST_ROWS = 100
_MOST_ROWS = 1000
"""In one step. A trained model is slow to call, so it gets the most."""
_ROWS_ON_PLACEMENTS = 200
"""But on a link every second row has a model of its own, so the steps take turns among them."""


def soft_passes(excess: Array) -> Array:
    """For each excess a number from 0 to 1, which is ½ at the threshold."""
    least = max(_LEAST_SHARE, _LEAST_PASSES / (excess.size + 2 * _LEAST_PASSES))
    share = np.clip(np.mean(excess <= 0), least, 1 - least)
    quantiles = ranks(excess.ravel()).reshape(excess.shape) / (excess.size + 1)
    return np.asarray(ndtr((ndtri(share) - ndtri(quantiles)) / _SOFTNESS))


def best_first(excess: Array) -> Array:
    """The order of attacks, each of which has a row of excesses on the same frames.

    A count is noisy on few frames, and blind once none or all pass. So among the rows whose count lies within one
    standard deviation of the highest, the near misses decide too.
    """
    counts = np.sum(excess <= 0, axis=1)
    behind = counts < counts.max() - np.sqrt(counts.max() * (1 - counts.max() / excess.shape[1]))
    return np.lexsort([np.median(excess, axis=1), -soft_passes(excess).sum(axis=1), behind])


def beats(excess: Array, other: Array, deviations: float, factor: float = 1.0) -> bool:
    """Whether one attack passes `factor` times as often as another on the same frames, and by more than chance."""
    passes = excess <= 0
    others = other <= 0
    lead = passes.sum() - others.sum()
    return bool(lead > deviations * np.sqrt(np.sum(passes != others)) and passes.sum() > factor * others.sum())


class Objective:
    """Eve's search frames, or some of them, in small batches, against the detector that she knows."""

    def __init__(self, eve: EvesKnowledge, batches: Sequence[Episodes] = ()) -> None:
        self._detector = eve.detector
        self._score = eve.detector.score
        self._seed = eve.seed
        self.rows = _MOST_ROWS
        """Of one step."""
        if eve.tested and not self._score.pair:
            self.rows = _ROWS_ON_PLACEMENTS
        if self._score.pair:
            self.rows = min(max(eve.score_budget // _ROUNDS, _FEWEST_ROWS), _MOST_ROWS)
        self.batches = in_parts(batches or eve.search_frames, self.rows)

    def sample(self, rows: float, turn: int = 0) -> list[int]:
        """The numbers of batches that hold so many rows, or of all. Each `turn` takes the next ones."""
        total = len(self.batches)
        count = min(math.ceil(rows * total / sum(map(len, self.batches))), total)
        return [(turn * count + index) % total for index in range(count)]

    def excess(self, targets: Callable[[int], Iterable[Array]], sample: Sequence[int], attempt: int = 0) -> Array:
        """Shape (attacks, rows). `targets` gives those of each attack in a batch, which all meet the same noise."""
        scores = []
        for index in sample:
            batch = self.batches[index]
            scores.append(self._score.probe_each(batch, (batch.forge(each, attempt) for each in targets(index))))
        return self._detector.excess(np.hstack(scores))

    def of_attacks(self, attacks: Sequence[Attack], rows: float) -> Array:
        """Their excesses on about so many rows."""

        def targets(index: int) -> Iterator[Array]:
            return (aim(each, self.batches[index].seen, generator(self._seed, "ranking", index)) for each in attacks)

        return self.excess(targets, self.sample(rows))

    def ranked(self, attacks: Sequence[Attack], rows: float) -> list[Attack]:
        """With the best first."""
        return [attacks[index] for index in best_first(self.of_attacks(attacks, rows))]
