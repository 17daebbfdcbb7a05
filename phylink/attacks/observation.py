"""What Eve has observed of some frames, and the attacks that use more of it than z."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

Attack = Callable[[Array, np.random.Generator], Array]
"""attack(z, rng): z of shape (frames, m); returns Eve's targets, of shape (frames, n)."""


@dataclass(frozen=True)
class Observation:
    """All that an attack is given. It never holds x or y."""

    z: Array
    """One frame in each row."""
    labels: tuple[Array, ...] = ()
    """Whole numbers for each frame: in a capture its row, and in a survey its places and visits."""
    known: Mapping[str, Array] = field(default_factory=dict)
    """On a link with an enrolment, what she has worked out for each placement. A label is then a row of that."""


class ObservingAttack(ABC):
    """An attack that gets the whole observation, as one that looks up recorded packets must."""

    @abstractmethod
    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        """Eve's targets."""

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return self.aim(Observation(z), rng)


def observe(batch: Frames, informed: bool = False) -> Observation:
    """An `informed` Eve's z ends in her own channel to Bob."""
    return Observation(batch.with_eves_channel().z if informed else batch.z, batch.labels, batch.known)


def aim(attack: Attack, seen: Observation, rng: np.random.Generator) -> Array:
    """The targets of an attack of either kind."""
    return attack.aim(seen, rng) if isinstance(attack, ObservingAttack) else attack(seen.z, rng)
