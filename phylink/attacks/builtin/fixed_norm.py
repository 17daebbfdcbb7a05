"""The best linear reply, stretched to the same length in every frame."""

from functools import cache

import numpy as np

from phylink.attacks.builtin.best_reply import linear_start
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.theory.gaussian.attack import GaussianAttack, own_noise
from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.linalg import Array
from phylink.theory.rows import energy, phasors

_MAX_STEPS = 8


class FixedNorm:
    """A linear attack's target, stretched to one length ‖A^(-1/2) v‖ in every frame.

    The length is `scale` times the linear attack's root mean square. With `by_entry`, each entry's
    modulus is fixed instead, which suits a detector that compares magnitudes.
    """

    def __init__(self, cov: JointCovariance, linear: GaussianAttack, scale: float, by_entry: bool = False) -> None:
        self._form = canonical(cov)
        self.linear = linear
        self._by_entry = by_entry
        view = np.eye(cov.n) if by_entry else self._form.from_u
        gain = view @ linear.gain
        noise = view @ own_noise(linear)
        powers = np.abs((gain @ cov.block("z", "z") * gain.conj()).sum(axis=1)) + energy(noise)
        self._length = scale * np.sqrt(powers if by_entry else powers.sum())
        self._mean = means(cov)[1]

    def stretch(self, target: Array) -> Array:
        """The linear attack's targets, at the fixed length."""
        if self._by_entry:
            return np.asarray(np.hypot(self._length, np.abs(self._mean)) * phasors(target))
        white = (target - self._mean) @ self._form.from_u.T
        length = np.linalg.norm(white, axis=1, keepdims=True)
        stretch = self._length / np.where(length > 0, length, 1.0)
        return np.asarray(target + (white * (stretch - 1)) @ self._form.to_u.T)

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return self.stretch(self.linear(z, rng))


def at_fixed_norm(eve: EvesKnowledge, linear: GaussianAttack) -> FixedNorm:
    """A linear attack at its best fixed norm. Against a score that is not quadratic, fixed moduli may do better."""
    whole = _best_length(eve, linear, by_entry=False)
    if eve.detector.is_quadratic:
        return whole
    if eve.search_beta(FixedNorm(eve.model.cov, linear, 1.0, by_entry=True)) <= eve.search_beta(whole):
        return whole
    return _best_length(eve, linear, by_entry=True)


def _best_length(eve: EvesKnowledge, linear: GaussianAttack, by_entry: bool) -> FixedNorm:
    """Step the length up or down while β rises, then take the top of a parabola through the last three."""
    cov = eve.model.cov
    step = 0.3 / np.sqrt(eve.model.rank or 1)

    @cache
    def beta(index: int) -> float:
        return eve.search_beta(FixedNorm(cov, linear, np.exp(step * index), by_entry))

    best = 0
    while abs(best) < _MAX_STEPS and (better := max(best, best + 1, best - 1, key=beta)) != best:
        best = better
    shift = 0.0
    if abs(best) < _MAX_STEPS and beta(best - 1) and beta(best + 1):
        left, middle, right = np.log([beta(best - 1), beta(best), beta(best + 1)])
        shift = (right - left) / (2 * (2 * middle - left - right) or 1.0)
    return FixedNorm(cov, linear, np.exp(step * (best + shift)), by_entry)


BUILTIN = BuiltinAttack(
    name="fixed-norm",
    summary="`best-reply`, scaled to the same strength in every frame, or in every entry if that does better.",
    plan=lambda eve: at_fixed_norm(eve, linear_start(eve)),
    position=4,
    searches=True,
    worth_trying=lambda score: score.pair,
)
