"""The best of a few sturdy detectors, chosen on frames. It stands in for `recommended` where the model is in doubt.

Each candidate learns from one half of the training frames and is attacked on the other, both ways round. The
first is kept unless another clearly does better, since few frames favour a complicated detector by chance.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.definition import Rehearsal, Score
from phylink.theory.frames import Frames
from phylink.theory.gaussian.estimation import shared_mean
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.shrinkage import shrunk_covariance
from phylink.theory.impaired.alignment import Alignment, unit_power
from phylink.theory.linalg import Array, power, psd_factor
from phylink.theory.rows import energy, flat

_CLEARLY_BETTER = 0.05
"""A fall in ln β beyond chance, taken half for the worst attack and half for the average one."""
_FEWEST_FRAMES = 12
_MOST_FOR_THE_MODEL = 64
_TRUST_IN_STRANGERS = 0.9
"""Below 1, so that no direction is left in which a loud forgery costs nothing."""

_Learner = Callable[[Frames], Score]


@dataclass(frozen=True)
class ChosenDetector:
    """A score, and what it is in words."""

    score: Score
    description: str
    alpha: float

    def __call__(self, x: Array, u: Array) -> Array:
        return self.score(x, u)


def chosen_detector(rehearsal: Rehearsal, alpha: float) -> ChosenDetector:
    """The candidate that the rehearsal supports best, trained on all of its frames."""
    frames = rehearsal.frames
    halves = slice(len(frames) // 2), slice(len(frames) // 2, None)

    def scores(name: str) -> Iterator[list[Array]]:
        for training, held_out in (halves, halves[::-1]):
            score = candidates[name](frames.part(training))
            yield [score(frames.x[held_out], u[held_out]) for u in (frames.y, *rehearsal.forgeries)]

    candidates = dict(_candidates(rehearsal.alignment, frames, alpha))
    name = next(iter(candidates))
    if len(frames) >= _FEWEST_FRAMES:
        name = clearly_best(list(candidates), scores, alpha, rehearsal.independent)
    return ChosenDetector(candidates[name](frames), name, alpha)


def clearly_best(
    names: Sequence[str], scores: Callable[[str], Iterable[Sequence[Array]]], alpha: float, independent: float
) -> str:
    """The first candidate, unless another clearly does better on so many independent frames.

    `scores` gives, for each set of rows, a candidate's scores of Alice and then those of each attack.
    """
    least = 1 / max(independent, 1.0)

    def log_beta(name: str) -> float:
        sets = list(scores(name))
        frames = sum(len(alice) for alice, *_ in sets)
        levels = 1 - np.clip([alpha / 4, alpha, 2 * alpha], min(4 / frames, 0.5), 0.9)
        passed = [
            [(eve <= np.quantile(alice, levels)[:, None]).mean(axis=1) for eve in forged] for alice, *forged in sets
        ]
        logs = np.log(np.mean(passed, axis=0) + least)
        return float(logs.max(axis=0).mean() + logs.mean()) / 2

    first, *others = names
    results = {first: log_beta(first) - _CLEARLY_BETTER - np.sqrt(least)}
    if results[first] > np.log(least):  # else not even one that stops every forgery does clearly better
        results |= {name: log_beta(name) for name in others}
    return min(results, key=results.__getitem__)


def _candidates(alignment: Alignment, frames: Frames, alpha: float) -> Iterator[tuple[str, _Learner]]:
    scaled = alignment.with_steps("gain", *alignment.steps)
    turned = " and ".join(sorted(alignment.steps))
    after = f", once u is aligned to x in {turned}" if turned else ""
    if not alignment.steps and alignment.used.all() and frames.x.shape[1] <= _MOST_FOR_THE_MODEL:
        yield "the likelihood ratio for a strong linear attack on the shrunk covariance", partial(_on_the_model, alpha)
    yield f"the distance between x and u at unit power{after}", lambda _: partial(_distance, scaled)
    yield f"the distance between x and u{after}", lambda _: partial(_distance, alignment)
    if len(alignment.groups) > 1:
        yield f"the product of the antennas' distances at unit power{after}", lambda _: partial(_by_antenna, scaled)
    yield f"a Gaussian likelihood ratio of Alice against a stranger{after}", partial(_likelihood_ratio, alignment)
    yield f"a Gaussian likelihood ratio against a stranger, at unit power{after}", partial(_likelihood_ratio, scaled)
    yield "the distance between the magnitudes at unit power", lambda _: partial(_of_magnitudes, alignment)


def _pair(alignment: Alignment, x: Array, u: Array) -> tuple[Array, Array]:
    """The subcarriers in use of x, and of u aligned to it, as packets."""
    reference = alignment.packets(x) * alignment.used
    aligned = alignment(alignment.packets(u) * alignment.used, reference)[..., alignment.used]
    return (unit_power(reference) if "gain" in alignment.steps else reference)[..., alignment.used], aligned


def _distance(alignment: Alignment, x: Array, u: Array) -> Array:
    return _unless_silent(power(np.subtract(*_pair(alignment, x, u))).mean(axis=(1, 2)), alignment, u)


def _by_antenna(alignment: Alignment, x: Array, u: Array) -> Array:
    distances = power(np.subtract(*_pair(alignment, x, u))).mean(axis=2)
    return _unless_silent(np.log(distances + 1e-12).mean(axis=1), alignment, u)


def _of_magnitudes(alignment: Alignment, x: Array, u: Array) -> Array:
    return _distance(alignment.with_steps("gain"), np.abs(x), np.abs(u))


def _unless_silent(scores: Array, alignment: Alignment, u: Array) -> Array:
    """Silence cannot be scaled to unit power, and is rejected."""
    silent = ~(alignment.packets(u) * alignment.used).any(axis=(1, 2)) & ("gain" in alignment.steps)
    return np.where(silent, np.inf, scores)


def _on_the_model(alpha: float, training: Frames) -> Score:
    return chernoff_detector(GaussianModel(shrunk_covariance(training, shared_mean(training, len(training)))), alpha)


def _likelihood_ratio(alignment: Alignment, training: Frames) -> Score:
    def rows(x: Array, u: Array) -> list[Array]:
        return [flat(part) for part in _pair(alignment, x, u)]

    x, y = rows(training.x, training.y)
    aligned = Frames(x, y, x[:, :0])
    cov = shrunk_covariance(aligned, None if "phase" in alignment.steps else shared_mean(aligned, len(aligned)))
    given_x = glrt(cov)
    whiten = np.linalg.pinv(psd_factor(cov.block("y", "y")))
    mean = cov.mean[cov.n :]

    def score(x: Array, u: Array) -> Array:
        reference, seen = rows(x, u)
        as_stranger = energy((seen - mean) @ whiten.T)
        return _unless_silent(given_x(reference, seen) - _TRUST_IN_STRANGERS * as_stranger, alignment, u)

    return score
