"""Turning what a user passes as an attack into one whose output is checked."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phylink.attacks.observation import Attack, ObservingAttack, precoding_of
from phylink.errors import PhylinkError, what_it_raised
from phylink.signatures import asks_for
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.attack import GaussianAttack, forged_given_x, has_alices_mean, linear_attack, with_floor
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array
from phylink.theory.precoding import Precoding


@dataclass(frozen=True)
class CheckedAttack(ObservingAttack):
    """A user's attack. It gets a copy of z with a row for each packet, and what it returns is checked."""

    name: str
    attack: Attack
    n: int

    @property
    def precoding(self) -> Precoding | None:
        return precoding_of(self.attack)

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        shape = len(seen.z) * seen.window, self.n
        if isinstance(self.attack, ObservingAttack):  # one that an audit found
            call = partial(self.attack.aim, seen, rng)
        else:
            z = seen.z_by_packet.reshape(shape[0], seen.z.shape[1]).copy()
            heard = {"heard": np.repeat(seen.all_heard, seen.window, axis=0)} if asks_for(self.attack, "heard") else {}
            call = partial(self.attack, z, rng, **heard)
        try:
            target = np.asarray(call(), complex)
        except (Exception, SystemExit) as error:
            raise PhylinkError(f"attack {self.name!r} {what_it_raised(error)}") from error
        if isinstance(self.attack, ObservingAttack) and target.shape[-1] == self.n:
            return target
        if target.shape != shape or not np.isfinite(target).all():
            raise PhylinkError(f"attack {self.name!r} must return finite targets of shape {shape}; got {target.shape}")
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
    return linear_attack(cov, attack.gain, with_floor(own, model.floor), model.floor)
