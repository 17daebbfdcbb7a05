"""Model-free scores that ignore part of what a receiver does to a packet."""

import numpy as np

from phylink.theory.linalg import Array, power


def inner(x: Array, u: Array) -> Array:
    """x* u, row by row."""
    products: Array = np.einsum("ij,ij->i", x.conj(), u)
    return products


def phase_invariant(x: Array, u: Array) -> Array:
    """min over φ of ‖u − exp(jφ) x‖², which ignores a common phase."""
    scores: Array = power(x).sum(axis=1) + power(u).sum(axis=1) - 2 * np.abs(inner(x, u))
    return scores


def magnitude(x: Array, u: Array) -> Array:
    """‖|u| − |x|‖², which ignores every phase, and so timing offsets too."""
    scores: Array = ((np.abs(u) - np.abs(x)) ** 2).sum(axis=1)
    return scores


def correlation(x: Array, u: Array) -> Array:
    """1 − |x* u| / (‖x‖ ‖u‖), which ignores a common phase and gain. It is 1 for an empty estimate."""
    norms = np.sqrt(power(x).sum(axis=1)) * np.sqrt(power(u).sum(axis=1))
    scores: Array = 1 - np.abs(inner(x, u)) / np.where(norms > 0, norms, 1.0)
    return scores
