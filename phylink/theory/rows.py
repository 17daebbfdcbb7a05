"""Helpers for arrays with one frame in each row."""

import math

import numpy as np

from phylink.theory.linalg import Array, complex_normal, power


def flat(packets: Array, axes: int = 1) -> Array:
    """With all but the first so many axes joined."""
    return packets.reshape(*packets.shape[:axes], math.prod(packets.shape[axes:]))


def thinned(rows: Array, most: int) -> Array:
    """At most so many, evenly spread and in double precision."""
    return rows[:: 1 + len(rows) // most].astype(complex)


def energy(rows: Array) -> Array:
    """The squared length of each."""
    return np.asarray(power(rows).sum(axis=1))


def rms(rows: Array) -> float:
    """The root mean square of all entries."""
    return math.sqrt(power(rows).mean())


def inner(x: Array, u: Array) -> Array:
    """x* u, row by row."""
    return np.asarray(np.einsum("ij,ij->i", x.conj(), u))


def lengths(rows: Array) -> Array:
    """That of each, as a column that is never quite 0, so that it can divide."""
    return np.asarray(np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def phasors(values: Array) -> Array:
    """Their phases at a modulus of 1. That of 0 is 1."""
    return np.exp(1j * np.angle(values))


def gaussian_rows(rng: np.random.Generator, count: int, factor: Array) -> Array:
    """So many draws from CN(0, F F*)."""
    return complex_normal(rng, count, factor.shape[1]) @ factor.T
