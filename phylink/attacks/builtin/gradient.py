"""A reply that climbs the detector's own gradient, anew for each z."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, softmax

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.detectors.user_scores import CheckedScore, rejecting_nan
from phylink.theory.frames import spans
from phylink.theory.gaussian.attack import floor_factor
from phylink.theory.gaussian.covariance import canonical, means
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array, adjoint, gram, psd_factor
from phylink.theory.rows import gaussian_rows, lengths
from phylink.theory.seeds import generator

_STEPS = 32
_DRAWS = 8
"""Each step scores so many draws of x. Four times as many gave a tenth to a third more β, on two networks."""
_STRIDES = np.linspace(0.6, 0.2, _STEPS)
"""In units of Eve's uncertainty about Alice's estimate."""
_QUARTILES_TO_DEVIATION = 1.349


@dataclass(frozen=True, eq=False)
class Climb:
    """From the target of `start`, Eve climbs a smooth pass rate over draws of x given z. She never has the true x.

    `softness` is the width of the step at the threshold, in units of the score.
    """

    start: Attack
    model: GaussianModel
    score: CheckedScore
    threshold: float
    softness: float
    seed: int

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        targets = self.start(z, rng)
        return np.vstack([self._climb(z[span], targets[span]) for span in spans(len(z), _DRAWS * targets.shape[1])])

    def _climb(self, z: Array, target: Array) -> Array:
        cov = self.model.cov
        form = canonical(cov)
        of_x, _, of_z = means(cov)
        guess = of_x + ((z - of_z) @ form.from_z.T * form.rho) @ form.to_x[:, : len(form.rho)].T
        doubt_of_x = form.to_x * np.sqrt(form.hidden)
        y_on_z = cov.block("y", "z") @ adjoint(form.from_z)
        doubt_of_y = psd_factor(cov.block("y", "y") - gram(y_on_z))
        noise = floor_factor(self.model.floor, cov.n)
        rng = generator(self.seed, "climb")
        path = []
        for stride in _STRIDES:
            slope = self._slope(_around(guess, doubt_of_x, rng), _around(target, noise, rng)) @ doubt_of_y.conj()
            target = target - stride * slope / lengths(slope) @ doubt_of_y.T
            path.append(target)
        return np.asarray(np.mean(path[_STEPS // 2 :], axis=0))

    def _slope(self, x: Array, u: Array) -> Array:
        """The direction in which each frame's pass rate falls. Draws near the threshold count most."""
        margin = (self.threshold - rejecting_nan(self.score)(x, u).reshape(-1, _DRAWS)) / self.softness
        margin = np.nan_to_num(margin).clip(-1e6, 1e6)
        weights = softmax(log_expit(margin) + log_expit(-margin), axis=1)
        gradients = self.score.gradient_at(x, u).reshape(len(margin), _DRAWS, -1)
        return np.asarray(np.einsum("fd,fdn->fn", weights, gradients))


def _around(centres: Array, factor: Array, rng: np.random.Generator) -> Array:
    """Gaussian draws around each centre, in opposite pairs, whose errors largely cancel."""
    offsets = gaussian_rows(rng, _DRAWS // 2, factor)
    return np.asarray((centres[:, None] + np.vstack([offsets, -offsets])).reshape(-1, centres.shape[1]))


def _plan(eve: EvesKnowledge) -> Attack:
    start = eve.planned("nonlinear")
    assert start is not None
    score = eve.detector.score.pair
    if not (isinstance(score, CheckedScore) and score.gradient):
        return start
    batch = eve.search_frames[0]
    scores = eve.detector.score.probe(batch, batch.forge(start(batch.seen.z, generator(eve.seed, "softness"))))
    spread = np.ptp(np.quantile(np.nan_to_num(scores), [0.25, 0.75])) / _QUARTILES_TO_DEVIATION
    return Climb(start, eve.model, score, eve.detector.threshold, float(spread) or 1.0, eve.seed)


BUILTIN = BuiltinAttack(
    name="gradient",
    summary="`nonlinear`, improved for each z by climbing the gradient of a detector that has one.",
    plan=_plan,
    position=6,
    searches=True,
    worth_trying=lambda score: isinstance(score.pair, CheckedScore) and score.pair.gradient,
)
