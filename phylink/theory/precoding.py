"""How an Eve with few antennas chooses what to send, when she cannot make Bob get her target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array
from phylink.theory.rows import phasors

_ROUNDS = 8
_MOST_STRETCH = 5.0

Turn = Callable[[Array, Array], Array]
"""turn(targets, reached): the targets, changed toward what she reaches in ways that the detector may ignore."""


@dataclass(frozen=True, eq=False)
class Precoding:
    """She minimises ‖root · (window − target)‖², where the window is linear in all that her antennas send."""

    root: Array
    turn: Turn | None
    error: Array
    likeness: Array
    """What she does not know of her channel adds these to the normal equations, as in `CappedInverse`."""
    doubt: float = 0.0
    """The mean of that squared norm over what she cannot control."""
    rivals: tuple["Precoding", ...] = ()
    """In each frame she takes one of these, if it misses by less."""


def refitted(reached: Callable[[Array], Array], targets: Array, turn: Turn | None) -> Array:
    """Rows of targets that she can come nearer to, by alternating projections. They are stretched by what she loses."""
    if turn is None:
        return targets
    for _ in range(_ROUNDS):
        targets = turn(targets, reached(targets))
    wanted, left = (np.linalg.norm(rows, axis=1, keepdims=True) for rows in (targets, reached(targets)))
    return np.asarray(targets * wanted / np.maximum(left, wanted / _MOST_STRETCH + 1e-300))


def turns_of(alignment: Alignment) -> list[Turn | None]:
    """For detectors that ignore nothing; the impairments; each antenna's phase and slope; or all phases."""
    return [None, alignment.without_gain().rows, alignment.by_antenna().rows, with_her_phases]


def with_her_phases(targets: Array, reached: Array) -> Array:
    """The `Turn` for a detector of amplitudes."""
    return np.abs(targets) * phasors(reached)
