"""The attacks among which Eve searches:

    target = scale · (shape(Σ a_k guess_k) + Σ b_j noise_j)

A guess is a packet or a window that she makes of what she knows. The `Shape` changes the amplitudes of its entries,
and keeps their phases.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.theory.episodes import EveView
from phylink.theory.frames import spans
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power

_FAINTEST = 1e-6
"""Of an amplitude beside Alice's. A receiver never reports pure zeros, and features may divide by a packet's norm."""
_MOST_NEPERS = 14.0
"""No gain exceeds this, which is 120 dB."""


class Shape(NamedTuple):
    """The first numbers of a member of the family. The weights of the guesses and of the noises follow."""

    lift: float = 0.0
    """An amplitude A becomes √(A² + lift · the power that a guess lacks there). π/4 gives a blind guess its mean."""
    log_contrast: float = 0.0
    """Then A becomes m (A/m)^contrast, where m is the packet's mean in dB. A classifier is surest of a caricature."""
    level: float = 0.0
    """A packet's strength beside Alice's is raised to the power 1 + level, so −1 gives all packets one norm."""
    log_scale: float = 0.0


SHAPE = len(Shape._fields)


class Guesses(ABC):
    """Several guesses that are cheaper to make together."""

    @abstractmethod
    def each(self, seen: EveView) -> Array:
        """Shape (rows, guesses, 1, n)."""


class Basis(NamedTuple):
    """The entries whose amplitudes are shaped: subcarriers, taps or principal components."""

    columns: Array | None
    """A unitary matrix. None stands for the identity."""
    powers: Array
    """Alice's in each entry."""
    missing: Array
    """The part of that which Eve's best guess lacks."""

    def shaped(self, targets: Array, lift: Array, log_contrast: Array, level: Array) -> Array:
        """The three numbers are those of a `Shape`, and broadcast against the targets."""
        entries = targets if self.columns is None else targets @ self.columns.conj()
        usual = self.powers.mean()
        entries = np.where(entries == 0, _FAINTEST * np.sqrt(usual), entries)
        before = power(entries)
        lifted = np.maximum((before + lift * self.missing) / usual, _FAINTEST**2)
        nepers = np.log(lifted) / 2
        middle = nepers @ (self.powers / self.powers.sum())[:, None]
        strength = np.log(lifted.mean(axis=-1, keepdims=True)) / 2
        nepers = middle + np.exp(log_contrast) * (nepers - middle) + level * strength
        entries = entries * (np.exp(np.minimum(nepers, _MOST_NEPERS)) * np.sqrt(usual / before))
        return np.asarray(entries if self.columns is None else entries @ self.columns.T)


class Parts(NamedTuple):
    """What the targets of some rows are mixed from. Each block has the shape (rows, parts, 1 or window, n)."""

    guesses: list[Array]
    noises: list[Array]

    @property
    def guess_count(self) -> int:
        """Over all the blocks."""
        return sum(block.shape[1] for block in self.guesses)


@dataclass(frozen=True, eq=False)
class Family:
    """Without a `basis` nothing is shaped, so linear guesses give a linear attack."""

    guesses: Sequence[Attack | Guesses]
    noises: Sequence[Attack] = ()
    basis: Basis | None = None
    alignment: Alignment | None = None
    """Turns recorded guesses to the phase and the slope of the first, before they are mixed."""
    finish: Callable[[Array], Array] = np.asarray
    """What is done to each target at last."""

    def parts(self, seen: EveView, rng: np.random.Generator) -> Parts:
        """They do not depend on the numbers, so a search makes them once."""

        def block(source: Attack | Guesses) -> Array:
            return source.each(seen) if isinstance(source, Guesses) else aim(source, seen, rng)[:, None]

        guesses = list(map(block, self.guesses))
        if self.alignment:
            turning = self.alignment.without_gain()
            guesses[1:] = [turning.rows(*np.broadcast_arrays(each, guesses[0])) for each in guesses[1:]]
        return Parts(guesses, list(map(block, self.noises)))

    def targets(self, parts: Parts, numbers: Array) -> Array:
        """Shape (members, rows, 1 or window, n), for numbers of shape (members, rows or 1, numbers)."""
        shape, of_guesses, of_noises = np.split(numbers, [SHAPE, SHAPE + parts.guess_count], axis=2)
        lift, log_contrast, level, log_scale = np.moveaxis(shape, 2, 0)[..., None, None]
        targets = _mixed(parts.guesses, of_guesses)
        if self.basis:
            targets = self.basis.shaped(targets, lift, log_contrast, level)
        scale = np.exp(np.minimum(log_scale, _MOST_NEPERS))
        return self.finish(scale * (targets + _mixed(parts.noises, of_noises)))


def _mixed(blocks: Sequence[Array], weights: Array) -> Array:
    total = np.zeros((1, 1, 1, 1), complex)
    for block in blocks:
        rows, count, window, n = block.shape
        own, weights = np.split(weights, [count], axis=2)
        if own.any():
            # The weights are real, so real and imaginary parts can stand side by side.
            flat = np.ascontiguousarray(block, complex).reshape(rows, count, -1).view(float)
            mixed = (own.swapaxes(0, 1) @ flat).view(complex)
            total = total + mixed.reshape(rows, -1, window, n).swapaxes(0, 1)
    return total


@dataclass(frozen=True, eq=False)
class Tuned(ObservingAttack):
    """One member of a family."""

    family: Family
    numbers: Array

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        rows = spans(len(seen.z), len(self.numbers) * seen.z.shape[1] // 8 + 1)
        return np.vstack([self.targets(self.family.parts(seen.part(span), rng)) for span in rows])

    def targets(self, parts: Parts) -> Array:
        """For the rows of these parts."""
        return np.asarray(self.family.targets(parts, self.numbers[None, None])[0])
