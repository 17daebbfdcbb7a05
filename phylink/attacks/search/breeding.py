"""Single packets that the detectors of many Alices accept. They need no z, so there is no guess to climb from."""

import math
from collections.abc import Sequence

import numpy as np

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.search.objective import best_first
from phylink.detectors.impaired import ImpairedDetector
from phylink.detectors.stacked import StackedDetector
from phylink.theory.episodes import Episodes
from phylink.theory.linalg import Array, complex_normal, power
from phylink.theory.rows import energy
from phylink.theory.seeds import generator

_SHARE = 0.075
_MOST_SCORES = 7500
"""For each gain: this share of the budget, up to this at an effort of 1."""
_POPULATION = 250
_POPULATION_ON_MODELS = 100
_MODELS = 8
"""A packet that is bred on one trained model may not suit the others."""
_PARENTS = 8


def _cannot_be_flooded(eve: EvesKnowledge) -> bool:
    """Our own likelihood ratios are built so. One generation only checks that."""
    score = eve.detector.score
    return isinstance(getattr(score, "detector", score.pair), StackedDetector | ImpairedDetector)


def bred_packets(eve: EvesKnowledge, first: Episodes, gains: Sequence[float]) -> list[Array]:
    """The best shape, at Alice's power, after breeding on the batch `first` at each of these gains in turn."""
    score = eve.detector.score
    rng = generator(eve.seed, "breeding")
    alices = first.y[:, 0]
    batch = first.part(slice(_POPULATION if score.pair else _POPULATION_ON_MODELS))
    size = len(batch)
    references = np.unique(first.claims)[:_MODELS]
    if score.pair:  # the weakest x, so that it does not decide between the shapes
        references = batch.claims[[energy(batch.pairs.x).argmin()]]
    judges = batch.claiming(np.repeat(references, size))

    def at_alices_power(rows: Array) -> Array:
        return np.asarray(rows * np.sqrt(power(alices).mean() / power(rows).mean(axis=1, keepdims=True).clip(1e-300)))

    def random_shapes() -> Array:
        """A mix of white shapes, shapes with one or two entries, and packets like Alice's."""
        white = complex_normal(rng, size, alices.shape[1])
        like_alice = rng.choice(alices, size)
        return at_alices_power(np.choose(rng.integers(3, size=(size, 1)), [white, white**9, like_alice]))

    def children(parents: Array) -> Array:
        """Each is a parent with a random shape added, or with its entries scaled at random."""
        chosen = rng.choice(parents, size)
        step = 10 ** rng.uniform(-1.7, 0.3, (size, 1))
        scaled = chosen * np.exp(step * rng.standard_normal(chosen.shape))
        return at_alices_power(np.where(rng.integers(2, size=(size, 1)), scaled, chosen + step * random_shapes()))

    shapes = random_shapes()
    is_known = _cannot_be_flooded(eve)
    bred = []
    budget = min(_SHARE * eve.score_budget, eve.effort * _MOST_SCORES)
    for gain in gains:
        for _ in range(1 if is_known else math.ceil(budget / max(len(judges), _POPULATION))):
            scores = score.probe(judges, np.tile(batch.forge(gain * shapes), (len(references), 1, 1)))
            parents = shapes[best_first(eve.detector.excess(scores.reshape(-1, size).T))[:_PARENTS]]
            shapes = np.vstack([parents, children(parents)])[:size]
        bred.append(parents[:1])
    return bred
