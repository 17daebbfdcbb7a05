"""Eve's prediction of Alice's channel from z, on packets whose phases and timing hide it from a covariance.

She learns from earlier frames. A forgery is then made from its own z alone, never from its x or y.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from phylink.attacks.observation import Attack
from phylink.theory.impaired.alignment import Alignment, best_slopes
from phylink.theory.linalg import Array, adjoint, power
from phylink.theory.rows import flat, phasors

_ROWS = 1000
_ROWS_PER_INPUT = 10
_MOST_INPUTS = 64
_TIMING_DIRECTIONS = 12
_ROUNDS = 6

Correction = Callable[[Array], Array]
"""Takes rows of z, and returns them without some error of Eve's radio."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """A linear function of the corrected z, plus a constant."""

    z_mean: Array
    """What was subtracted from z."""
    correction: Correction
    weights: Array
    shift: Array | float

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        corrected = self.correction(z + self.z_mean)
        return np.asarray(_with_ones(corrected) @ self.weights + self.shift)


def predictions(
    y: Array,
    z: Array,
    alignment: Alignment,
    views: Sequence[Array],
    z_width: int,
    z_mean: Array,
    removed_mean: Array | float,
) -> list[Attack]:
    """The best prediction up to a phase (and a slope, if Bob's packets have one), and the best of y as it is.

    `z_width` is the number of subcarriers in z. The other arguments are those of `guesses_from`.
    """
    step = 1 + len(y) // _ROWS
    y = y[::step].astype(complex) + removed_mean
    z = z[::step].astype(complex) + z_mean
    corrected = [(correction(z), correction) for correction in _corrections(y, z, alignment, views, z_width)]
    found: list[Attack] = []
    for steps in ({"phase"} | alignment.steps - {"gain"}, set()):
        fits = [(*_fit(rows, y, alignment.with_steps(*steps)), correction) for rows, correction in corrected]
        _, weights, correction = min(fits, key=lambda fit: fit[0])
        found.append(Prediction(z_mean, correction, weights, -removed_mean))
    return found


def _with_ones(rows: Array) -> Array:
    return np.hstack([rows, np.ones((len(rows), 1))])


def _fit(z: Array, y: Array, turning: Alignment) -> tuple[float, Array]:
    """The squared error and the weights of least squares, where each row of y may be turned to meet its prediction."""
    _, strengths, directions = np.linalg.svd(z, full_matrices=False)
    rank = min(int((strengths > 1e-6 * strengths[0]).sum()), 1 + len(z) // _ROWS_PER_INPUT, _MOST_INPUTS)
    basis = adjoint(directions[:rank])
    inputs = _with_ones(z @ basis)
    aim = y
    solve = np.linalg.pinv(inputs, 1e-9)
    if turning.steps:
        # A first guess: turn y to its usual shape, and then give it the phase of the strongest part of z.
        usual = turning.rows(y, turning.template(turning.packets(y)))
        aim = usual * phasors(inputs[:, :1])
        for _ in range(3 * _ROUNDS):
            aim = turning.rows(y, inputs @ (solve @ aim))
    weights = solve @ aim
    return float(power(inputs @ weights - aim).sum()), np.vstack([basis @ weights[:-1], weights[-1:]])


def _corrections(y: Array, z: Array, bobs: Alignment, views: Sequence[Array], width: int) -> Iterator[Correction]:
    """None at all; one for a phase on each of her antennas; and some for her timing."""
    yield np.asarray
    antennas = z.shape[1] // width
    indices = np.arange(width)
    if antennas > 1:
        each = Alignment(indices, np.arange(antennas), frozenset({"phase"}), np.ones(width, bool))
        yield partial(each.rows, reference=each.template(each.packets(z)))
    if width > 2:
        packets = z.reshape(len(z), antennas, width)
        delays = np.angle((packets[..., 1:] * packets[..., :-1].conj()).sum(axis=(1, 2)))
        centred = (packets * np.exp(-1j * np.outer(delays, indices))[:, None]).reshape(z.shape)
        yield from _timings(z, centred, [np.arange(z.shape[1])], indices, _ROUNDS)
    if views and len(bobs.positions) > 2:
        yield from _timings(z, y, views, bobs.positions, 0)


def _timings(z: Array, usual: Array, parts: Sequence[Array], positions: Array, rounds: int) -> Iterator[Correction]:
    """Corrections that give each part of z the slope at which it looks most like the rows of `usual`."""
    for _ in range(rounds):
        usual = _retimed(_shapes(usual), parts, positions, 0.0, z)
    shapes = _shapes(usual)
    # A timing error leaves the phase of one frequency alone, and a file does not say of which.
    for pivot in {positions[0], np.sort(positions)[len(positions) // 2], 0}:
        yield partial(_retimed, shapes, parts, positions, pivot)


def _shapes(rows: Array) -> Array:
    """The strongest directions of the rows, each weighted as in a Gaussian likelihood."""
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    count = min(_TIMING_DIRECTIONS, len(strengths) - 1)
    ratios = strengths[count] / strengths[:count].clip(1e-300)
    return np.asarray(np.sqrt(1 - ratios**2)[:, None] * directions[:count])


def _retimed(shapes: Array, parts: Sequence[Array], positions: Array, pivot: float, z: Array) -> Array:
    retimed = z.astype(complex)
    for columns in parts:
        packets = retimed[:, columns].reshape(len(z), -1, len(positions))
        products = np.einsum("fak,sak->fsk", packets, shapes.conj().reshape(-1, *packets.shape[1:]))
        turns = np.exp(-1j * np.outer(best_slopes(products, positions, exponent=2), positions - pivot))
        retimed[:, columns] = flat(packets * turns[:, None])
    return retimed
