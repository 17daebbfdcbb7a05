"""A covariance that few frames can support.

A sample covariance from few frames is full of chance correlations, which look like a secret. It is
pulled toward a simple target: in the principal directions of x and y, each of the strongest directions
stands alone, and all weaker ones are alike. Rows that were held out choose how many directions stand
alone, and how hard to pull.
"""

import numpy as np
from scipy.linalg import lapack

from phylink.theory.frames import Frames
from phylink.theory.gaussian.covariance import JointCovariance, scatter
from phylink.theory.linalg import Array, adjoint, gram, hermitian_part, on_both

_PULLS = (1.0, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-5)
_FLOOR = 1e-9
"""Power added in every direction, relative to the mean, so that the result is never singular."""
_MOST_BLOCKS = 6


def shrunk_covariance(rows: Frames, mean: Array | None = None) -> JointCovariance:
    """The covariance of the rows about `mean`. The last third of them choose the settings."""
    n = rows.x.shape[1]
    frames = len(rows)
    cut = 2 * len(rows) // 3
    centres = np.split(np.zeros(2 * n + rows.z.shape[1]) if mean is None else mean, [n, 2 * n])
    parts = [part - centre for part, centre in zip(rows, centres, strict=True)]
    first, last = (scatter(*(part[span] for part in parts)) for span in (slice(cut), slice(cut, None)))
    powers = np.split((first + last).diagonal().real / frames, [2 * n])
    scale = np.concatenate([np.full(len(part), np.sqrt(part.mean()) or 1.0) for part in powers if len(part)])
    first, last = (sums / np.outer(scale, scale) for sums in (first, last))
    training = first / max(cut, 1)
    held_out = last / (frames - cut)
    whole = (first + last) / frames

    basis = _principal_directions(training, n)
    alone = _directions_that_stand_alone(*(_blocks(K, basis) for K in (training, held_out)))
    target = _target(training, basis, alone)
    pull = min(_PULLS, key=lambda pull: _large_misfit(pull * target + (1 - pull) * training, held_out))
    K = pull * _target(whole, _principal_directions(whole, n), alone) + (1 - pull) * whole
    return JointCovariance(hermitian_part(K * np.outer(scale, scale)), n, mean=mean)


def strongest_part(cov: JointCovariance, rank: int) -> JointCovariance:
    """The model in which x and y vary only in their `rank` strongest directions."""
    basis = _principal_directions(cov.matrix, cov.n)[:, :rank]
    projector = np.eye(len(cov.matrix), dtype=complex)
    projector[: 2 * cov.n, : 2 * cov.n] = on_both(gram(basis))
    return JointCovariance(hermitian_part(projector @ cov.matrix @ projector), cov.n, mean=cov.mean)


def _principal_directions(K: Array, n: int) -> Array:
    return np.linalg.eigh(K[:n, :n] + K[n : 2 * n, n : 2 * n])[1][:, ::-1]


def _blocks(K: Array, basis: Array) -> Array:
    """For each direction, the covariance of x, y and, if z is a few vectors like x, each of those."""
    n = len(basis)
    count = len(K) // n if len(K) % n == 0 and len(K) <= _MOST_BLOCKS * n else 2
    tiles = K[: count * n, : count * n].reshape(count, n, count, n).transpose(0, 2, 1, 3)
    return np.asarray((basis.conj() * (tiles @ basis)).sum(axis=2).transpose(2, 0, 1))


def _from_each_on(blocks: Array) -> Array:
    """The mean of the blocks from each one to the last."""
    return np.asarray(np.cumsum(blocks[::-1], axis=0)[::-1] / np.arange(len(blocks), 0, -1)[:, None, None])


def _directions_that_stand_alone(training: Array, held_out: Array) -> int:
    floor = _FLOOR * np.eye(training.shape[1])
    n = len(training)
    each = _misfit(training + floor, held_out)
    rest = _misfit(_from_each_on(training) + floor, _from_each_on(held_out)) * np.arange(n, 0, -1)
    return int(np.argmin(np.cumsum(each) - each + rest))


def _target(K: Array, basis: Array, alone: int) -> Array:
    blocks = _blocks(K, basis)
    blocks[alone:] = blocks[alone:].mean(axis=0)
    size = len(basis) * blocks.shape[1]
    target = np.diag(K.diagonal().real).astype(complex)
    tiles = (basis * blocks.transpose(1, 2, 0)[:, :, None]) @ adjoint(basis)
    target[:size, :size] = tiles.transpose(0, 2, 1, 3).reshape(size, size)
    return np.asarray(target + _FLOOR * np.eye(len(K)))


def _large_misfit(model: Array, held_out: Array) -> float:
    """`_misfit` of one matrix, at a third of the cost. Infinite if rounding leaves it singular."""
    factor, failed = lapack.zpotrf(model, lower=True)
    if failed:
        return np.inf
    lower = lapack.zpotri(factor, lower=True)[0]
    trace = 2 * np.vdot(lower, held_out).real - np.vdot(lower.diagonal(), held_out.diagonal()).real
    return float(2 * np.log(factor.diagonal().real).sum() + trace)


def _misfit(model: Array, held_out: Array) -> Array:
    """Minus the Gaussian log likelihood of a held-out frame, for one matrix or for each in a stack."""
    return np.asarray(np.linalg.slogdet(model)[1] + np.einsum("...ij,...ji", np.linalg.inv(model), held_out).real)
