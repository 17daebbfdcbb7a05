"""Turning what a user passes as an attack into one whose output is checked."""

from dataclasses import dataclass

import numpy as np

from phylink.attacks.observation import Attack, Observation, ObservingAttack, aim
from phylink.errors import PhylinkError
from phylink.theory.gaussian.attack import GaussianAttack, forged_given_x, has_alices_mean, linear_attack
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array


@dataclass(frozen=True)
class CheckedAttack(ObservingAttack):
    """A user's attack. It gets a copy of z, and what it returns is checked."""

    name: str
    attack: Attack
    n: int

    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        z = seen.z
        try:
            target = np.asarray(aim(self.attack, Observation(z.copy(), seen.labels), rng), complex)
        except Exception as error:
            raise PhylinkError(f"attack {self.name!r} raised {type(error).__name__}: {error}") from error
        if target.shape != (len(z), self.n) or not np.isfinite(target).all():
            raise PhylinkError(
                f"attack {self.name!r} must return finite targets of shape {len(z), self.n}; got {target.shape}"
            )
        return target


def checked_attack(name: str, attack: Attack, model: GaussianModel) -> Attack:
    """A user's attack, ready to run.

    A `GaussianAttack` stays one, with the model's noise floor as its own, unless its mean is not Alice's.
    """
    cov = model.cov
    if not isinstance(attack, GaussianAttack):
        return CheckedAttack(name, attack, cov.n)
    if attack.gain.shape == (cov.n, cov.m) and not has_alices_mean(cov, attack):
        return CheckedAttack(name, attack, cov.n)
    forged_given_x(cov, attack)  # refuses a gain of the wrong shape
    own = attack.noise_covariance - (0 if attack.noise_floor is None else attack.noise_floor)
    return linear_attack(cov, attack.gain, own if model.floor is None else own + model.floor, model.floor)
