"""A nonlinear attack that is trained against a black-box score.

Eve's target is a weighted sum of `ChannelSummaries`. She learns the weights from the score alone: each
frame is sent twice, with the weights moved one way and the other, and the difference in how well the
two do estimates the gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from phylink.attacks.summaries import ChannelSummaries
from phylink.detectors.authenticator import Authenticator
from phylink.theory.episodes import Episodes
from phylink.theory.frames import spans
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array, adjoint, psd_factor, ranks

BATCH = 1000
_SCALES = (0.75, 0.9, 1.0, 1.15)
_NUDGE = 0.05
_RATE = 0.015
"""In units of Eve's uncertainty: the size of a trial move, and of a step."""


@dataclass(frozen=True, eq=False)
class LearnedReply:
    """The attack."""

    summaries: ChannelSummaries
    weights: Array

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        targets = np.array([attack(z, rng) for attack in self.summaries.attacks])
        parts = spans(len(z), 16 * targets.shape[2])
        return np.vstack([self.weights @ self.summaries(z[span], list(targets[:, span])) for span in parts])


def learn_reply(
    model: GaussianModel,
    summaries: ChannelSummaries,
    score: Authenticator,
    threshold: float,
    batches: Sequence[Episodes],
    budget: int,
    rng: np.random.Generator,
) -> LearnedReply:
    """Start from the best single summary and climb, scoring about `budget` frames of these batches."""
    seen = [
        summaries(batch.seen.z, [attack(batch.seen.z, rng) for attack in summaries.attacks]).astype(np.complex64)
        for batch in batches
    ]

    def merits(index: int, choices: Array) -> Array:
        """Shape (choices, frames), for weights of shape (choices, frames or 1, summaries)."""
        batch = batches[index % len(batches)]
        mixed = seen[index % len(batches)]
        targets = ((weights.astype(np.complex64)[:, None] @ mixed)[:, 0].astype(complex) for weights in choices)
        return _merit(score.probe_each(batch, (batch.forge(target, index) for target in targets)), threshold)

    singles = np.vstack([scale * np.eye(summaries.whole, seen[0].shape[1]) for scale in _SCALES])
    looks = range(max(budget // (5 * len(singles) * len(batches[0])), 1))
    weights = singles[np.sum([merits(index, singles[:, None]).sum(axis=1) for index in looks], axis=0).argmax()]

    steps = _unit_steps(model, seen[0])
    rounds = max(2 * budget // (5 * len(batches[0])), 2)
    path = []
    noise = 0.0
    for index in range(rounds):
        nudge = rng.standard_normal((len(batches[index % len(batches)]), len(steps)))
        up, down = merits(index, weights + np.multiply.outer([_NUDGE, -_NUDGE], nudge @ steps))
        noise += (np.sum((up - down) ** 2) - noise) / min(index + 1, 20)
        weights = weights + _RATE * ((up - down) @ nudge / (np.sqrt(noise) or 1.0)) @ steps
        path.append(weights)
    return LearnedReply(summaries, np.mean(path[rounds // 3 :], axis=0))


def _merit(scores: Array, threshold: float) -> Array:
    """A smooth "passes" for each score, from ranks alone. If hardly any pass, the best 3% count as passing."""
    level = np.clip(np.mean(scores <= threshold), 0.03, 0.99)
    quantiles = ranks(scores.ravel()).reshape(scores.shape) / (scores.size + 1)
    return np.asarray(ndtr((ndtri(level) - ndtri(quantiles)) / 0.3))


def _unit_steps(model: GaussianModel, summaries: Array) -> Array:
    """Rows of weights that move the target in unrelated ways, each by about Eve's own uncertainty about y."""
    cov = model.cov
    on_z = cov.block("y", "z") @ adjoint(canonical(cov).from_z)
    doubt = cov.block("y", "y") - on_z @ adjoint(on_z) + 1e-6 * cov.block("y", "y")
    white = (summaries @ np.linalg.pinv(psd_factor(doubt)).T).transpose(1, 0, 2).reshape(summaries.shape[1], -1)
    values, vectors = np.linalg.eigh((white @ adjoint(white)).real / len(summaries))
    kept = values > 1e-6 * values.max()
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)
