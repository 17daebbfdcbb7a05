"""A linear Gaussian forging strategy, and what Bob sees under it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError
from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.linalg import (
    Array,
    adjoint,
    as_covariance,
    as_matrix,
    as_vector,
    deviations,
    gram,
    hermitian_part,
    psd_factor,
    square_root,
    transformed,
)
from phylink.theory.rows import gaussian_rows


class GaussianAttack:
    """A linear attack. Under it, Bob's estimate is v = G z + offset + w, with w ~ CN(0, W).

    Call it as `attack(z, rng)` on z of shape (frames, m). It returns Eve's targets, of shape (frames, n).
    A target leaves out the noise floor, which Bob's receiver adds.

    Args:
        gain: G, of shape (n, m).
        noise_covariance: W, of shape (n, n), the noise floor included.
        noise_floor: The part of W that Bob's own receiver adds, if any.
        offset: By default zero. For a model with a mean, E[y] − G E[z].

    Examples:
        >>> attack = phylink.GaussianAttack(gain=0.5 * np.eye(2), noise_covariance=0.1 * np.eye(2))
        >>> attack(np.ones((100, 2)), np.random.default_rng(0)).shape
        (100, 2)
    """

    def __init__(
        self,
        gain: ArrayLike,
        noise_covariance: ArrayLike,
        noise_floor: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> None:
        self.gain: Array = as_matrix(gain, "the gain").astype(complex)
        """G."""
        self.offset: Array = as_vector(offset, "the offset", len(self.gain))
        noise = as_matrix(noise_covariance, "the noise covariance")
        size = float(np.abs(noise).max(initial=0.0)) or 1.0
        self.noise_covariance = as_covariance(noise, "the noise covariance", scale=size)
        """W."""
        if len(noise) != len(self.gain):
            raise PhylinkError(f"the gain has {len(self.gain)} rows, but the noise covariance has size {len(noise)}")
        self.noise_floor = as_noise_floor(noise_floor, len(noise))
        if self.noise_floor is not None:
            as_covariance(noise - self.noise_floor, "the noise covariance less the floor", 1e-6, scale=size)

    @cached_property
    def _own_noise(self) -> Array:
        own = self.noise_covariance if self.noise_floor is None else self.noise_covariance - self.noise_floor
        scale = deviations(self.noise_covariance)
        values, vectors = np.linalg.eigh(own / np.outer(scale, scale))
        kept = values > 1e-15 * len(own)
        return np.asarray(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return np.asarray(z @ self.gain.T + gaussian_rows(rng, len(z), self._own_noise) + self.offset)

    def __repr__(self) -> str:
        return f"GaussianAttack(n={self.gain.shape[0]}, m={self.gain.shape[1]})"


def own_noise(attack: GaussianAttack) -> Array:
    """C, where Eve adds C ω to G z and ω is white."""
    return attack._own_noise


def as_noise_floor(value: ArrayLike | None, n: int) -> Array | None:
    """A checked noise floor; a number stands for that multiple of the identity."""
    if value is None:
        return None
    if np.ndim(value) == 0:
        value = np.diag(np.full(n, value))
    floor = as_covariance(value, "noise_floor")
    if len(floor) != n:
        raise PhylinkError(f"noise_floor must be a number or have shape ({n}, {n}), not {floor.shape}")
    return floor


def whitened_floor(form: CanonicalForm, floor: Array | None) -> Array:
    """N̂ = A^(-1/2) N A^(-1/2)."""
    return np.zeros((len(form.from_u),) * 2, complex) if floor is None else transformed(form.from_u, floor)


def floor_factor(floor: Array | None, n: int) -> Array:
    """A factor of the noise floor, with no columns if there is none."""
    return np.zeros((n, 0)) if floor is None else psd_factor(floor)


def offset_for(cov: JointCovariance, gain: Array) -> Array:
    """The offset that gives v the mean of y."""
    _, of_y, of_z = means(cov)
    return np.asarray(of_y - gain @ of_z)


def has_alices_mean(cov: JointCovariance, attack: GaussianAttack) -> bool:
    """Whether v has the mean of y, to within a negligible share of y's spread."""
    miss = np.linalg.norm(attack.offset - offset_for(cov, attack.gain))
    return bool(miss <= 1e-6 * np.sqrt(np.trace(cov.block("y", "y")).real))


def linear_attack(cov: JointCovariance, gain: Array, noise: Array, floor: Array | None) -> GaussianAttack:
    """The attack with this G and W, and with Alice's mean."""
    return GaussianAttack(gain, noise, floor, offset=offset_for(cov, gain))


def from_whitened(cov: JointCovariance, theta: Array, noise: Array, floor: Array | None) -> tuple[Array, Array]:
    """G and W for the whitened map Θ and a factor of Eve's own whitened noise."""
    form = canonical(cov)
    return form.gain(theta), with_floor(gram(form.to_u @ noise), floor)


def with_floor(covariance: Array, floor: Array | None) -> Array:
    """With Bob's noise added, if there is any."""
    return covariance if floor is None else covariance + floor


def whitened_gain(cov: JointCovariance, attack: GaussianAttack) -> Array:
    """The whitened map Θ of an attack."""
    form = canonical(cov)
    return np.asarray(form.from_u @ attack.gain @ cov.block("z", "z") @ adjoint(form.from_z))


def forged_given_x(cov: JointCovariance, attack: GaussianAttack) -> tuple[Array, Array]:
    """The law of v given x: the map from x̃ to its mean, and its covariance."""
    form = canonical(cov)
    if not isinstance(attack, GaussianAttack):
        raise PhylinkError(f"expected a GaussianAttack, not {type(attack).__name__}")
    if attack.gain.shape != (cov.n, cov.m):
        raise PhylinkError(f"the attack's gain has shape {attack.gain.shape}, but (n, m) is {cov.n, cov.m}")
    z_on_x = cov.block("z", "x") @ adjoint(form.from_x)
    B = cov.block("z", "z") - gram(z_on_x)
    spread = transformed(attack.gain, B) + attack.noise_covariance
    return attack.gain @ z_on_x, hermitian_part(spread)


def forged_factor(cov: JointCovariance, attack: GaussianAttack) -> Array:
    """F with (x, v) = F ω for a white ω."""
    mean, spread = forged_given_x(cov, attack)
    return np.block([[canonical(cov).to_x, np.zeros_like(spread)], [mean, square_root(spread)]])


def whitened_forged_factor(cov: JointCovariance, attack: GaussianAttack) -> Array | None:
    """F with (x̃, r) = F ω under the attack, or None if it is told from Alice without error.

    That is so when one of the two laws has no power in a direction where the other has some.
    """
    form = canonical(cov)
    mean, spread = forged_given_x(cov, attack)
    miss = mean - form.predictor
    if form.strays(spread + gram(miss)):
        return None
    values, vectors = np.linalg.eigh(transformed(form.from_u, spread))
    if values.min(initial=1.0) < 1e-14 * values.max(initial=1.0):
        return None
    return triangular_factor(form.from_u @ miss, vectors * np.sqrt(values))


def forged_ratios(cov: JointCovariance, attack: GaussianAttack) -> Array | None:
    """The eigenvalues of K_0⁻¹ K_1, or None if the attack is told from Alice without error."""
    factor = whitened_forged_factor(cov, attack)
    return None if factor is None else np.linalg.svd(factor, compute_uv=False) ** 2


def triangular_factor(mismatch: Array, noise: Array) -> Array:
    """F with (x̃, r) = F ω when r = mismatch · x̃ + noise · (white)."""
    size = mismatch.shape[1]
    return np.block([[np.eye(size), np.zeros((size, noise.shape[1]))], [mismatch, noise]])


def noiseless(cov: JointCovariance, gain: Array, floor: Array | None) -> GaussianAttack:
    """v = G z, with no noise but Bob's own."""
    return linear_attack(cov, gain, with_floor(np.zeros((cov.n, cov.n)), floor), floor)
