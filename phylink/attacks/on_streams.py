"""Eve's linear attacks on a link with an enrolment. They work on what she knows of each placement."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phylink.attacks.observation import Observation, ObservingAttack
from phylink.theory.gaussian.region import ErrorRegion
from phylink.theory.linalg import Array
from phylink.theory.separable.stack import ModeAttacks, Stack

SUMMARY = "summary"
"""Among what Eve knows: the stack's z, with a row for each placement."""


@dataclass(frozen=True)
class Known(ObservingAttack):
    """A target that the source has worked out for her, with a row for each packet of each placement."""

    name: str

    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        return np.asarray(seen.known[self.name][seen.labels[0]])


@dataclass(frozen=True, eq=False)
class StackAttack(ObservingAttack):
    """A Gaussian attack in each mode. `as_targets` turns a window's summary into rows of Bob's estimates."""

    stack: Stack
    attacks: ModeAttacks
    as_targets: Callable[[Array], Array]

    @property
    def region(self) -> ErrorRegion:
        """What no detector can reach against it."""
        return self.stack.region(self.attacks)

    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        y, z = (part.stop - part.start for part in self.stack.law.parts[1:])
        summary = seen.known[SUMMARY][:, :, :z]  # the paper's z lacks the end, which is her own channel
        modes = [self.attacks[power](summary[:, mode], rng)[:, :y] for mode, power in enumerate(self.stack.powers)]
        return np.asarray(self.as_targets(np.stack(modes, axis=1))[seen.labels[0]])
