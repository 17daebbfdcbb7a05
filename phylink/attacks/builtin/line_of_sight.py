"""A line of sight has a constant strength, so Eve has to guess only its phase."""

from dataclasses import dataclass

import numpy as np

from phylink.attacks.builtin.mmse import mmse_guess
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.theory.linalg import Array


@dataclass(frozen=True, eq=False)
class AtFixedStrength:
    """An attack's target, with its part along `direction` set to `strength` at the phase of Eve's `guess`."""

    attack: Attack
    guess: Attack
    direction: Array
    strength: float

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        target = self.attack(z, rng)
        phase = np.angle(self.guess(z, rng) @ self.direction.conj())
        change = self.strength * np.exp(1j * phase) - target @ self.direction.conj()
        return np.asarray(target + change[:, None] * self.direction)


def line_of_sight(eve: EvesKnowledge) -> AtFixedStrength:
    """The line of sight is the strongest direction of y. Its strength, and the attack on the rest, are tuned."""
    model = eve.model
    powers, directions = np.linalg.eigh(model.cov.block("y", "y"))
    guess = mmse_guess(model.cov, model.floor)
    options = [
        AtFixedStrength(attack, guess, directions[:, -1], share * np.sqrt(powers[-1]))
        for attack in (guess, model.optimal)
        for share in (0.8, 0.9, 1.0, 1.1, 1.2)
    ]
    return max(options, key=eve.search_beta)


BUILTIN = BuiltinAttack(
    name="line-of-sight",
    summary="The line of sight at its known strength and her best guess of its phase. TDL and CDL D and E only.",
    plan=line_of_sight,
    position=7,
    possible=lambda abilities: abilities.line_of_sight,
    needs="a TDL-D, TDL-E, CDL-D or CDL-E channel",
)
