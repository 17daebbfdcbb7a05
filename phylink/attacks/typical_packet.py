"""One packet that the models of many Alices accept. It needs no z, and no knowledge of their features."""

import numpy as np

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.guesses import OneOf
from phylink.theory.linalg import Array, complex_normal, power
from phylink.theory.seeds import generator

_MODELS = 32
_POPULATION = 100
_PARENTS = 5
_GENERATIONS = 15
_SMALLEST_STEP = 0.02
_LARGEST_STEP = 0.4
"""Relative to a packet's own strength."""


def typical_packet(windows: Array, eve: EvesKnowledge) -> OneOf:
    """Breed packets from these windows for a low median score among some of Eve's own copies of the model."""
    rng = generator(eve.seed, "typical packet")
    batch = eve.search_frames[0]
    copies = batch.claiming(np.unique(batch.claims)[:_MODELS])
    packets = windows[rng.integers(len(windows), size=_POPULATION), 0]
    for _ in range(_GENERATIONS):
        sent = np.repeat(np.repeat(packets, len(copies), axis=0)[:, None], windows.shape[1], axis=1)
        scores = eve.detector.score.probe(copies, sent).reshape(-1, len(copies))
        parents = packets[np.argsort(np.median(scores, axis=1), kind="stable")[:_PARENTS]]
        chosen = parents[rng.integers(_PARENTS, size=_POPULATION - _PARENTS)]
        steps = np.exp(rng.uniform(np.log(_SMALLEST_STEP), np.log(_LARGEST_STEP), (len(chosen), 1)))
        nudges = np.sqrt(power(chosen).mean(axis=1, keepdims=True)) * complex_normal(rng, *chosen.shape)
        packets = np.vstack([parents, chosen + steps * nudges])
    return OneOf(parents[:1])
