"""A random channel with Alice's statistics."""

import numpy as np

from phylink.attacks.definition import BuiltinAttack
from phylink.theory.gaussian.attack import GaussianAttack, linear_attack
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, gram, square_root


def blind_guess(cov: JointCovariance, floor: Array | None) -> GaussianAttack:
    """v ~ CN(0, K_yy): the right statistics, and no knowledge of this channel."""
    noise = cov.block("y", "y")
    if floor is not None:
        noise = floor + gram(square_root(noise - floor))
    return linear_attack(cov, np.zeros((cov.n, cov.m)), noise, floor)


BUILTIN = BuiltinAttack(
    name="blind",
    summary="A random channel with the same statistics as Alice's.",
    plan=lambda eve: blind_guess(eve.model.cov, eve.model.floor),
    position=11,
    adapts_to="model",
    informed=False,
    hears=False,
    stranger=False,
    possible=lambda abilities: True,
)
