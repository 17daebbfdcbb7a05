"""What counts as an attack, and those that need no search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.covariance import JointCovariance, canonical
from phylink.theory.gaussian_attack import GaussianAttack, own_noise
from phylink.theory.linalg import Array, adjoint, hermitian_part, power

Attack = Callable[[Array, np.random.Generator], Array]
"""attack(z, rng): z of shape (frames, m); returns Eve's targets, of shape (frames, n)."""


def noiseless(gain: Array, floor: Array | None) -> GaussianAttack:
    """v = G z, with no noise but Bob's own."""
    return GaussianAttack(gain, np.zeros((len(gain), len(gain))) if floor is None else floor, floor)


def blind_guess(cov: JointCovariance, floor: Array | None) -> GaussianAttack:
    """v ~ CN(0, K_yy): the right statistics, and no knowledge of this channel."""
    noise = cov.block("y", "y")
    if floor is not None:
        values, vectors = np.linalg.eigh(noise - floor)
        noise = floor + hermitian_part((vectors * np.maximum(values, 0.0)) @ adjoint(vectors))
    return GaussianAttack(np.zeros((cov.n, cov.m)), noise, floor)


def mmse_guess(cov: JointCovariance, floor: Array | None) -> GaussianAttack:
    """v = K_yx K_xx⁻¹ E[x|z]. By Anderson's theorem no strategy does better against the GLRT."""
    return noiseless(canonical(cov).guess(), floor)


class FixedNorm:
    """A linear attack's target, stretched to one length ‖A^(-1/2) v‖ in every frame.

    The length is `scale` times the linear attack's root mean square. With `by_entry`, each entry's
    modulus is fixed instead, which suits a detector that compares magnitudes.
    """

    def __init__(self, cov: JointCovariance, linear: GaussianAttack, scale: float, by_entry: bool = False) -> None:
        self._form, self.linear, self._by_entry = canonical(cov), linear, by_entry
        view = np.eye(cov.n) if by_entry else self._form.from_u
        gain, noise = view @ linear.gain, view @ own_noise(linear)
        powers = np.abs((gain @ cov.block("z", "z") * gain.conj()).sum(axis=1)) + power(noise).sum(axis=1)
        self._length = scale * np.sqrt(powers if by_entry else powers.sum())

    def stretch(self, target: Array) -> Array:
        """The linear attack's targets, at the fixed length."""
        if self._by_entry:
            return np.asarray(self._length * np.exp(1j * np.angle(target)))
        white = target @ self._form.from_u.T
        length = np.linalg.norm(white, axis=1, keepdims=True)
        stretch = self._length / np.where(length > 0, length, 1.0)
        return np.asarray(target + (white * (stretch - 1)) @ self._form.to_u.T)

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return self.stretch(self.linear(z, rng))


@dataclass(frozen=True)
class GuardedAttack:
    """A user's attack. It gets a copy of z, and what it returns is checked."""

    name: str
    attack: Attack
    n: int

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        try:
            target = np.asarray(self.attack(z.copy(), rng), complex)
        except Exception as error:
            raise PhylinkError(f"attack {self.name!r} raised {type(error).__name__}: {error}") from error
        if target.shape != (len(z), self.n) or not np.isfinite(target).all():
            raise PhylinkError(
                f"attack {self.name!r} must return finite targets of shape {len(z), self.n}; got {target.shape}"
            )
        return target
