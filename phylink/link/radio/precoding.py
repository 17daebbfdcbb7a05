"""Eve's precoders: from the channel that she wants Bob to see to what her antennas send.

Channels and targets have shape (frames, Bob's antennas, transmit antennas or streams, subcarriers).
"""

from typing import Protocol

import numpy as np

from phylink.theory.linalg import Array, adjoint, power
from phylink.theory.rows import energy


class Precoder(Protocol):
    """Maps a target T to P, of shape (frames, Eve's antennas, streams, subcarriers), with h P ≈ T."""

    def __call__(self, target: Array) -> Array: ...


def relative_power(precoder: Array) -> Array:
    """Each frame's transmit power over Alice's, who sends every stream with unit gain."""
    return np.asarray(energy(precoder).mean(axis=(1, 2)))


def _stacked(a: Array) -> Array:
    return np.moveaxis(a, -1, 1)


def _unstacked(matrices: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(matrices, 1, -1))


def product(matrices: Array, columns: Array) -> Array:
    """One matrix product per frame and subcarrier; for tiny matrices, faster than matmul."""
    return np.asarray(np.einsum("bijk,bjak->biak", matrices, columns))


class ZeroForcing:
    """P = h⁻¹ T, from as many antennas as Bob has, at whatever power that takes."""

    def __init__(self, channel: Array) -> None:
        square = _stacked(channel[:, :, : channel.shape[1]])
        self._inverse = _unstacked(1 / square if square.shape[-1] == 1 else np.linalg.inv(square))

    def __call__(self, target: Array) -> Array:
        return product(self._inverse, target)


class CappedInverse:
    """P = (ĥ* ĥ + C + λ I)⁻¹ (ĥ* T + D): the least mean square miss under a cap on each frame's power.

    She knows her channel as ĥ, with an error Δh. What she wants Bob to see is T, plus the part of
    Alice's channel that she does not know. One λ ≥ 0 per frame, the least that keeps the cap, serves all
    its subcarriers.

    Args:
        channel: ĥ.
        cap: Her largest power over Alice's.
        error: C = E[Δh* Δh].
        likeness: D = E[Δh* h_AB].
    """

    def __init__(self, channel: Array, cap: float, error: Array, likeness: Array) -> None:
        stacked = _stacked(channel)
        squares, basis = np.linalg.eigh(adjoint(stacked) @ stacked + error)
        self._cap = cap
        self._basis = _unstacked(basis)
        self._matched = _unstacked(adjoint(stacked @ basis))
        self._likeness = _unstacked(adjoint(basis) @ likeness)
        # Directions that do not reach Bob get a huge eigenvalue, and so nothing.
        self._squares = _unstacked(np.where(squares > 1e-13 * squares[..., -1:], squares, 1e100))

    def __call__(self, target: Array) -> Array:
        rotated = product(self._matched, target) + self._likeness
        demand = power(rotated).mean(axis=2) / target.shape[-1]
        lam = np.zeros((len(target), 1, 1))
        for _ in range(100):
            # Newton's method on power^(-1/2), which is concave in λ and so is approached from below.
            shares = demand / (self._squares + lam) ** 2
            spent = shares.sum(axis=(1, 2))
            over = spent > self._cap * (1 + 1e-12)
            if not over.any():
                break
            slope = (shares / (self._squares + lam)).sum(axis=(1, 2))
            lam[over, 0, 0] += (np.sqrt(spent[over] / self._cap) - 1) * spent[over] / slope[over]
        return product(self._basis, rotated / (self._squares + lam)[:, :, None, :])
