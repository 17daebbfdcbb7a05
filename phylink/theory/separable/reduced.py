"""An enrolment's problem as that of one pair, on which a receiver's impairments can be integrated out.

All that matters of x is the law of u given x: CN(P₀ x, A₀) from Alice, and CN(P₁ x, A₁) under a Gaussian attack. So Bob
loses nothing if he keeps only the part of x that P₀ and P₁ see, which has at most twice as many entries as u.
"""

import math
from typing import NamedTuple

import numpy as np

from phylink.theory.gaussian.attack import forged_factor
from phylink.theory.linalg import Array, adjoint, gram, hermitian_part
from phylink.theory.separable.stack import ModeAttacks, Stack

MAX_ENTRIES = 256
"""Of a window whose impairments are integrated out."""


class Reduced(NamedTuple):
    """The covariances of (kept, u). What is kept is white, and u is ordered by antenna pair, time and subcarrier."""

    alice: Array
    eve: Array
    keeping: Array
    """For each mode, the map from an enrolment's summary to what is kept."""

    def mean(self, line_of_sight: float) -> Array:
        """Of (kept, u)."""
        return line_of_sight * (np.arange(len(self.alice)) >= math.prod(self.keeping.shape[:2]))


def reduced(stack: Stack, attacks: ModeAttacks) -> Reduced:
    """The two laws for an attack on the stack."""
    by_power = {power: _in_one_mode(stack, attacks, power) for power in stack.models}
    keeping, gains, windows = (np.array(part) for part in zip(*map(by_power.__getitem__, stack.powers), strict=True))
    shapes = stack.law.modes[1]
    size = gains.shape[2] * len(shapes)
    gains = np.einsum("fher,sf->hesfr", gains, shapes).reshape(2, size, -1)
    windows = np.einsum("fhab,sf,tf->hasbt", windows, shapes, shapes.conj(), optimize=True).reshape(2, size, size)
    white = np.eye(gains.shape[2])
    alice, eve = (np.block([[white, adjoint(G)], [G, K]]) for G, K in zip(gains, windows, strict=True))
    return Reduced(hermitian_part(alice), hermitian_part(eve), keeping)


def _in_one_mode(stack: Stack, attacks: ModeAttacks, power: float) -> tuple[Array, Array, Array]:
    """The map to what is kept; and for Alice and for Eve, the gain from that to u, and the covariance of u."""
    cov = stack.models[power].cov
    x, y = stack.law.sizes[:2]
    unpadded = np.r_[:x, cov.n : cov.n + y]
    forged = forged_factor(cov, attacks[power])[unpadded]
    laws = np.array([cov.matrix[np.ix_(unpadded, unpadded)], gram(forged)])
    whitening = np.linalg.inv(np.linalg.cholesky(laws[0, :x, :x] + 1e-12 * laws[0, :x, :x].trace() * np.eye(x)))
    gains = laws[:, x:, :x] @ adjoint(whitening)
    seen = np.linalg.svd(np.vstack(gains), full_matrices=False)[2]
    return seen @ whitening, gains @ adjoint(seen), laws[:, x:, x:]
