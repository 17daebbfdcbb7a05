"""Attacks, and those that use more of Eve's view than z."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from phylink.theory.episodes import EveView
from phylink.theory.linalg import Array
from phylink.theory.precoding import Precoding

Attack = Callable[[Array, np.random.Generator], Array]
"""attack(z, rng): z of shape (frames, m); returns Eve's targets, of shape (frames, n)."""


class ObservingAttack(ABC):
    """An attack that gets the whole view, as one that looks up recorded packets must."""

    @property
    def precoding(self) -> Precoding | None:
        """As in `precoding_of`."""
        return None

    @abstractmethod
    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        """Eve's targets: a packet or a window for each row."""

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return aim(self, EveView(z), rng)[:, 0]


def precoding_of(attack: Attack | None) -> Precoding | None:
    """How an attack drives Eve's antennas, if not by least squares."""
    return attack.precoding if isinstance(attack, ObservingAttack) else None


def aim(attack: Attack, seen: EveView, rng: np.random.Generator) -> Array:
    """The targets of an attack of either kind, of shape (rows, 1 or window, n)."""
    targets = attack.aim(seen, rng) if isinstance(attack, ObservingAttack) else attack(seen.z, rng)
    return targets.reshape(len(seen.z), -1, targets.shape[-1])
