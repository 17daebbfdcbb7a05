"""A quadratic stand-in for a black-box score, to guide the best reply and importance sampling.

A stand-in only proposes. Every β that is reported comes from the real score.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phylink.detectors.definition import Score
from phylink.detectors.quadratic import QuadraticDetector, from_whitened_form, is_centred
from phylink.detectors.user_scores import rejecting_nan
from phylink.theory.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, adjoint, complex_normal, hermitian_part, ranks


class QuadraticStandIn(NamedTuple):
    """A quadratic detector, and the threshold at which it acts like the real one at its own."""

    detector: QuadraticDetector
    threshold: float
    exact: bool
    """Whether the real score is this form plus a constant."""


def quadratic_stand_in(
    cov: JointCovariance, score: Score, rng: np.random.Generator
) -> Callable[[float], QuadraticStandIn]:
    """The stand-in for each threshold. A quadratic score is read off exactly, and any other is fitted by its ranks."""
    if isinstance(score, QuadraticDetector) and is_centred(score, cov):
        return lambda threshold: QuadraticStandIn(score, threshold, True)
    form, scored = canonical(cov), rejecting_nan(score)
    lift = form.lift()
    size = lift.shape[1]

    def probe(white: Array) -> Array:
        batches = (rows @ lift.T + cov.mean[: 2 * cov.n] for rows in np.array_split(white, 1 + white.size // 2**19))
        return np.concatenate([scored(rows[:, : cov.n], rows[:, cov.n :]) for rows in batches])

    # A score can be quadratic near Alice's frames alone, so it is also probed where u is nothing like x,
    # and where u is far louder.
    near, far = complex_normal(rng, 2, 2, 64, size)
    on_u = np.arange(size) >= len(form.from_x)
    unlike = (far * np.where(on_u, gain * (3 + 3 * np.abs(form.H).max(initial=0.0)), 1) for gain in (1, 30, 1e4))
    offset = _offset_if_quadratic(probe, near)
    if offset is not None and all(_offset_if_quadratic(probe, points) is not None for points in unlike):
        detector = from_whitened_form(cov, *np.linalg.eigh(_polarise(lambda white: probe(white) - offset, size)))
        return lambda threshold: QuadraticStandIn(detector, threshold - offset, True)
    white = complex_normal(rng, min(max(8 * size**2, 30_000), 2**24 // size), size).astype(np.complex64)
    scores = probe(white)
    detector = from_whitened_form(cov, *np.linalg.eigh(_fit_ranks(white, scores)))

    def rejecting_as_often(threshold: float) -> QuadraticStandIn:
        rejected = (np.sum(scores > threshold) + 0.5) / (len(scores) + 1)
        return QuadraticStandIn(detector, detector.threshold(cov, float(rejected)), False)

    return rejecting_as_often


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
    matrix: Array = upper + adjoint(upper)
    return matrix


def _fit_ranks(white: Array, scores: Array) -> Array:
    """The Q whose form orders the frames most like the scores, whatever monotone function was applied.

    It alternates least squares, by a few conjugate gradient steps, with matching the fitted values'
    order statistics to the scores' ranks.
    """
    conjugate, order = white.conj(), ranks(scores)

    def predict(Q: Array) -> Array:
        values: Array = np.einsum("ij,ij->i", conjugate @ Q, white).real
        centred: Array = values - values.mean()
        return centred

    def correlate(values: Array) -> Array:
        return hermitian_part((white.T * (values - values.mean()).astype(np.float32)) @ conjugate)

    Q = np.zeros((white.shape[1],) * 2, np.complex64)
    target = ndtri(order / (len(order) + 1))
    for _ in range(4):
        residual = direction = correlate(target - predict(Q))
        for _ in range(4):
            norm = np.vdot(residual, residual).real
            if norm < 1e-12:
                break
            image = correlate(predict(direction))
            length = norm / np.vdot(direction, image).real
            Q, residual = Q + length * direction, residual - length * image
            direction = residual + np.vdot(residual, residual).real / norm * direction
        target = np.interp(order, np.arange(1, len(order) + 1), np.sort(predict(Q)))
    return Q.astype(complex)
