"""The frames of a linear attack as a function of white Gaussian draws, which importance sampling can tilt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from phylink.attacks.builtin.fixed_norm import FixedNorm
from phylink.attacks.observation import Attack
from phylink.theory.gaussian.attack import GaussianAttack, floor_factor, forged_factor, linear_attack, own_noise
from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.linalg import Array, gram

LinearAttack = GaussianAttack | FixedNorm


class ForgeryLaw(NamedTuple):
    """x, Eve's target and Bob's noise, stacked, are `factor` · white + `mean`. A stretch then acts on the target."""

    factor: Array
    mean: Array
    x_size: int
    """Only so many leading entries of the white vector move x."""
    aimed_size: int
    """Only so many move the target. The others are Bob's noise."""
    transmit: Callable[[Array, np.random.Generator], tuple[Array, Array]] | None = None
    """On a link: x and u for white vectors, as Sionna's blocks and Eve's transmitter make them."""


def linear_part(attack: LinearAttack) -> GaussianAttack:
    """The attack before its stretch."""
    return attack.linear if isinstance(attack, FixedNorm) else attack


def stretched(attack: Attack, target: Array) -> Array:
    """The attack's targets, from those of its linear part."""
    return attack.stretch(target) if isinstance(attack, FixedNorm) else target


def law_on_model(cov: JointCovariance, attack: LinearAttack) -> ForgeryLaw:
    """The law on a Gaussian model."""
    linear = linear_part(attack)
    of_x, of_y, _ = means(cov)
    own = own_noise(linear)
    aimed = forged_factor(cov, linear_attack(cov, linear.gain, gram(own), None))
    factor = block_diag(aimed, floor_factor(linear.noise_floor, cov.n))
    return ForgeryLaw(factor, np.concatenate([of_x, of_y, 0 * of_y]), len(canonical(cov).from_x), aimed.shape[1])
