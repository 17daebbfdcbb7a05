"""A rare β of any score against any built-in attack on a Gaussian model, by importance splitting.

A forged frame is a function of white noise. The frames with the lowest tenth of the scores are kept,
and Markov chains that leave the noise's law unchanged spread them out again below that level. Each
round so gains a factor of ten, and no surrogate for the score is needed. Ten islands never exchange
frames, so their spread gives the error.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr, stdtrit

from phylink.attacks.observation import Attack
from phylink.detectors.definition import Score
from phylink.theory.gaussian.attack import floor_factor
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array, psd_factor
from phylink.theory.rates import RISK
from phylink.theory.rows import gaussian_rows

_ISLANDS = 10
_CHAIN = 10
"""The steps of a chain. Each level keeps one state in so many."""
_SMALLEST = 1e-16
"""Below this β, splitting gives only an upper end."""
_FRAMES_PER_CHAIN = 25
"""There is a chain for so many counted frames."""
_FEWEST_CHAINS = 20
"""Of one island."""
_MOST_VALUES = 2**21
"""White values in one step of all chains, which bounds the memory."""
_FIRST_STEP = 0.6
_LONGEST_STEP = 0.9
_ACCEPTED_MOVES = 0.35
"""The share of new noise in a move. It is tuned until this share of the moves is accepted."""
_SAFETY = 3
"""Where the descent stops early, β is reported as below this multiple of the largest island's level."""


class Split(NamedTuple):
    """β at a low, a middle and a high threshold. If `below`, the descent stopped, and β is less than these."""

    betas: Array
    relative_margin: float
    """Half the 95% interval of the middle one, over it."""
    below: bool = False


class _Tape:
    """Stands in for a generator, and hands out the columns of given white noise. Without any, it counts them."""

    def __init__(self, white: Array | None = None) -> None:
        self._white = white
        self.used = 0

    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        start = self.used
        self.used = self.used + math.prod(shape[1:])
        return np.ones(shape) if self._white is None else self._white[:, start : self.used].reshape(shape).copy()

    def integers(self, high: int, size: int) -> Array:
        """Uniform, by the normal distribution function of one column."""
        return np.asarray(np.minimum(high * ndtr(self.standard_normal((size,))), high - 1), int)


def split(
    model: GaussianModel,
    impairments: ImpairmentModel | None,
    attack: Attack,
    score: Score,
    thresholds: Array,
    frames: int,
    negligible: float,
    rng: np.random.Generator,
) -> Split | None:
    """Score about 0.4 · `frames` frames per round. None if the scores stop falling."""
    cov = model.cov
    n = model.cov.n
    kept = np.r_[:n, 2 * n : len(cov.matrix)]
    factor = psd_factor(cov.matrix[np.ix_(kept, kept)])
    floor = floor_factor(model.floor, n)

    def scores_on(tape: Any, count: int) -> Array:
        noise = cast(np.random.Generator, tape)
        rows = gaussian_rows(noise, count, factor) + cov.mean[kept]
        x = rows[:, :n]
        u = attack(rows[:, n:], noise).reshape(count, n) + gaussian_rows(noise, count, floor)
        return score(x, u) if impairments is None else score(impairments.apply(x, noise), impairments.apply(u, noise))

    scores_on(counter := _Tape(), 1)
    chains = max(min(frames // _FRAMES_PER_CHAIN, _MOST_VALUES // counter.used) // _ISLANDS, _FEWEST_CHAINS)
    return _descend(
        lambda white: scores_on(_Tape(white.reshape(-1, counter.used)), _ISLANDS * chains).reshape(_ISLANDS, chains),
        (_ISLANDS, chains, counter.used),
        thresholds,
        negligible,
        rng,
    )


def _descend(
    scored: Callable[[Array], Array],
    shape: tuple[int, int, int],
    thresholds: Array,
    negligible: float,
    rng: np.random.Generator,
) -> Split | None:
    states = rng.standard_normal((_CHAIN, *shape))
    scores = np.array([scored(state) for state in states])
    mass = np.ones(_ISLANDS)
    level = np.inf
    step = _FIRST_STEP
    high = None
    while True:
        lower = np.quantile(scores, 1 / _CHAIN, method="lower")
        betas = mass * (scores <= thresholds[:, None, None, None]).mean(axis=(1, 3))
        if high is None and lower <= thresholds[2]:
            high = betas[2].mean()
        if lower <= thresholds[1]:
            margin = stdtrit(_ISLANDS - 1, 1 - RISK / 2) * betas[1].std(ddof=1) / math.sqrt(_ISLANDS) / betas[1].mean()
            return Split(np.array([betas[0].mean(), betas[1].mean(), high]), float(margin))
        inside = scores <= lower
        if not lower < level or not inside.any(axis=(0, 2)).all():
            return None
        level = lower
        mass = mass * inside.mean(axis=(0, 2))
        if mass.mean() < max(negligible, _SMALLEST):
            return Split(np.full(3, _SAFETY * mass.max()), 0.0, below=True)
        state = np.empty(shape)
        current = np.empty(shape[:2])
        for island in range(_ISLANDS):
            places, chain = np.nonzero(inside[:, island])
            chosen = np.resize(rng.permutation(len(chain)), shape[1])
            state[island], current[island] = (part[places[chosen], island, chain[chosen]] for part in (states, scores))
        for place in range(_CHAIN):
            proposed = math.sqrt(1 - step**2) * state + step * rng.standard_normal(shape)
            moved = (found := scored(proposed)) <= level
            state[moved] = proposed[moved]
            current[moved] = found[moved]
            states[place] = state
            scores[place] = current
            step = min(step * math.exp(moved.mean() - _ACCEPTED_MOVES), _LONGEST_STEP)
