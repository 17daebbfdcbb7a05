"""A quadratic surrogate for a black-box score, to guide the best reply and importance sampling.

A surrogate only proposes. Every β that is reported comes from the real score.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phylink.detectors.definition import Score
from phylink.detectors.quadratic import QuadraticDetector, from_whitened_form, is_centred
from phylink.detectors.user_scores import rejecting_nan
from phylink.theory.frames import BATCH_VALUES
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, adjoint, complex_normal, hermitian_part, ranks
from phylink.theory.optimise import conjugate_gradients
from phylink.theory.rows import inner
from phylink.theory.seeds import generator

_PROBES = 64
"""Points at which a score is tested for being quadratic."""
_GAINS = (1, 30, 1e4)
"""Amplitudes of u at which a quadratic score must still be quadratic: up to 80 dB above Alice."""
_FRAMES_PER_ENTRY = 8
"""A fit takes so many frames for each entry of Q."""
_FEWEST_FRAMES = 30_000
"""Fewer would leave a small Q too rough to aim at."""
_MOST_VALUES = 2**24
"""Frames times their size, which bounds the memory of a fit."""


class QuadraticSurrogate(NamedTuple):
    """A quadratic detector, and the threshold at which it acts like the real one at its own."""

    detector: QuadraticDetector
    threshold: float
    exact: bool
    """Whether the real score is this form plus a constant."""


class ExactForm(NamedTuple):
    """A score that is this quadratic detector plus a constant."""

    detector: QuadraticDetector
    offset: float


class Surrogates:
    """The surrogates of one score on the model `cov`. The score is probed when they are first needed."""

    def __init__(self, cov: JointCovariance, score: Score | None, seed: int) -> None:
        self.cov = cov
        self._score = score
        self._rng = generator(seed, "surrogate")

    def at(self, threshold: float) -> QuadraticSurrogate:
        """A quadratic score is read off exactly, and any other is fitted by its ranks."""
        if self.exact:
            return QuadraticSurrogate(self.exact.detector, threshold - self.exact.offset, True)
        detector, scores = self._fitted
        rejected = (np.sum(scores > threshold) + 0.5) / (len(scores) + 1)
        return QuadraticSurrogate(detector, detector.threshold(self.cov, float(rejected)), False)

    @cached_property
    def exact(self) -> ExactForm | None:
        """The score's own form, if it is quadratic."""
        if self._score is None:
            return None
        if isinstance(self._score, QuadraticDetector) and is_centred(self._score, self.cov):
            return ExactForm(self._score, 0.0)
        form = canonical(self.cov)
        size = self._lift.shape[1]
        near, far = complex_normal(self._rng, 2, 2, _PROBES, size)
        offset = _offset_if_quadratic(self._probe, near)
        if offset is None:
            return None
        # A score can be quadratic near Alice's frames alone, so the same form must hold where u is nothing like x,
        # and where u is far louder.
        on_u = np.arange(size) >= len(form.from_x)
        unlike = 3 + 3 * np.abs(form.H).max(initial=0.0)
        matrix = _polarise(lambda white: self._probe(white) - offset, size)
        for gain in _GAINS:
            points = np.vstack(far) * np.where(on_u, gain * unlike, 1)
            expected = inner(points, points @ matrix.T).real
            if not np.abs(self._probe(points) - offset - expected).max() < 1e-3 * np.median(np.abs(expected)):
                return None
        return ExactForm(from_whitened_form(self.cov, *np.linalg.eigh(matrix)), offset)

    @cached_property
    def _fitted(self) -> tuple[QuadraticDetector, Array]:
        """The form that ranks Alice's frames most like the score, and her scores."""
        size = self._lift.shape[1]
        frames = min(max(_FRAMES_PER_ENTRY * size**2, _FEWEST_FRAMES), _MOST_VALUES // size)
        white = complex_normal(self._rng, frames, size).astype(np.complex64)
        scores = self._probe(white)
        return from_whitened_form(self.cov, *np.linalg.eigh(_fit_ranks(white, scores))), scores

    @cached_property
    def _lift(self) -> Array:
        return canonical(self.cov).lift()

    def _probe(self, white: Array) -> Array:
        """The scores of the frames with these whitened coordinates."""
        n = self.cov.n
        assert self._score
        score = rejecting_nan(self._score)
        parts = np.array_split(white, 1 + white.size // BATCH_VALUES)
        batches = (part @ self._lift.T + self.cov.mean[: 2 * n] for part in parts)
        return np.concatenate([score(rows[:, :n], rows[:, n:]) for rows in batches])


def _offset_if_quadratic(probe: Callable[[Array], Array], points: Array) -> float | None:
    """The score at zero, if it ignores a common phase and obeys the parallelogram law."""
    a, b = points
    values = np.array([probe(rows) for rows in (a, b, 2 * a, 1j * a, a + b, a - b)])
    if not np.all(np.abs(values) < 1e300):
        return None
    offset = float(np.mean(4 * values[0] - values[2]) / 3)
    at_a, at_b, doubled, turned, plus, minus = values - offset
    faults = np.abs([doubled - 4 * at_a, turned - at_a, plus + minus - 2 * (at_a + at_b)])
    return offset if faults.max() < 1e-4 * np.median(np.abs(at_a)) else None


def _polarise(probe: Callable[[Array], Array], size: int) -> Array:
    """Q from the scores of e_i, e_i + e_j and e_i + j e_j."""
    unit = np.eye(size, dtype=complex)
    diagonal = probe(unit)
    upper = np.diag(diagonal / 2).astype(complex)
    for i in range(size - 1):
        later = unit[i + 1 :]
        real, imaginary = (
            probe(unit[i] + np.vstack([later, 1j * later])).reshape(2, -1) - diagonal[i] - diagonal[i + 1 :]
        )
        upper[i, i + 1 :] = (real - 1j * imaginary) / 2
    return np.asarray(upper + adjoint(upper))


def _fit_ranks(white: Array, scores: Array) -> Array:
    """The Q whose form orders the frames most like the scores, whatever monotone function was applied.

    It alternates least squares, by a few conjugate gradient steps, with matching the fitted values'
    order statistics to the scores' ranks.
    """
    conjugate = white.conj()
    order = ranks(scores)

    def predict(Q: Array) -> Array:
        values = np.einsum("ij,ij->i", conjugate @ Q, white).real
        return np.asarray(values - values.mean())

    def correlate(values: Array) -> Array:
        return hermitian_part((white.T * (values - values.mean()).astype(np.float32)) @ conjugate)

    Q = np.zeros((white.shape[1],) * 2, np.complex64)
    target = ndtri(order / (len(order) + 1))
    for _ in range(4):
        Q += conjugate_gradients(lambda change: correlate(predict(change)), correlate(target - predict(Q)), 1, 0, 4)
        target = np.interp(order, np.arange(1, len(order) + 1), np.sort(predict(Q)))
    return Q.astype(complex)
