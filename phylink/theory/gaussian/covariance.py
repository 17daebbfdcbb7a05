"""The joint covariance of the three channel estimates, and its estimation from frames."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError
from phylink.findings.finding import Finding
from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.linalg import Array, as_covariance, as_matrix, as_vector, rounding_of

MAX_N = 1024
"""The largest n that a scenario or a file may have."""
MAX_M = 2048
"""The largest m. Eve hears two links."""

_BLOCK_ROWS = 4096


class FromLink(NamedTuple):
    """What a link's covariance must remember of the link, so that it does not look safer."""

    informed: "Callable[[], JointCovariance] | None"
    """If z lacks Eve's own channel to Bob: gives the covariance that has it."""
    findings: tuple[Finding, ...]


class JointCovariance:
    """The covariance K of s = (x, y, z), a circularly symmetric complex Gaussian vector.

    x is Bob's trusted estimate of Alice's channel, y his next one when Alice sends, and z is all
    that Eve has observed. Blocks may be singular and of any scale.

    Args:
        K: Hermitian positive semidefinite matrix of size 2n + m; m may be 0.
        n: Length of x and of y.
        rounding: Relative error of the entries, such as 5e-5 for five digits. By default that of
            K's number type. Directions with less power than this error count as empty.
        mean: E[s], such as a fixed line of sight; by default zero. K is then the covariance about it.
            Eve knows the mean, so it protects nothing: D* and all curves are those of K.

    Raises:
        PhylinkError: If K is not finite, Hermitian and positive semidefinite within rounding.

    Examples:
        >>> K = [[1.0, 0.9, 0.5], [0.9, 1.0, 0.45], [0.5, 0.45, 1.0]]  # one entry each for x, y and z
        >>> cov = phylink.JointCovariance(K, n=1)
        >>> cov.m, cov.block("x", "z").real.tolist()
        (1, [[0.5]])
    """

    _link = FromLink(None, ())

    def __init__(self, K: ArrayLike, n: int, *, rounding: float = 0.0, mean: ArrayLike | None = None) -> None:
        given = as_matrix(K, "K")
        check_length(n)
        if given.shape[0] == given.shape[1] < 2 * n:
            raise PhylinkError(f"K has size {len(given)}, too small for x and y of length n = {n}")
        self.rounding: float = max(rounding, rounding_of(given))
        self.matrix: Array = as_covariance(given, "K", self.rounding)
        """K, in complex128 and read-only."""
        self.n: int = int(n)
        """Length of x and of y."""
        self.m: int = len(given) - 2 * self.n
        """Length of z."""
        self.mean: Array = as_vector(mean, "mean", len(given))
        """E[s]."""
        self._estimated_from: tuple[int, Array] | None = None
        for name in "xy":
            if not self.block(name, name).any():
                raise PhylinkError(f"{name} has no power: K_{name}{name} is zero")

    @classmethod
    def from_samples(cls, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Self:
        """The sample covariance of frames, one per row. No mean is removed.

        Args:
            x: Shape (frames, n).
            y: Shape (frames, n).
            z: Shape (frames, m), or None if Eve has observed nothing.
        """
        parts = as_frames(x, y, z)
        frames = len(parts[0])
        size = sum(part.shape[1] for part in parts)
        if frames < size:
            raise PhylinkError(
                f"{frames} frames are too few for 2n + m = {size} dimensions; each row must be one frame"
            )
        cov = cls(moment(*parts), parts[0].shape[1])
        cov._estimated_from = frames, np.concatenate([part.mean(axis=0, dtype=complex) for part in parts])
        return cov

    def block(self, rows: str, columns: str) -> Array:
        """One block of K: `block("x", "z")` is K_xz = E[x z*]."""
        span = {"x": slice(self.n), "y": slice(self.n, 2 * self.n), "z": slice(2 * self.n, None)}
        return self.matrix[span[rows], span[columns]]

    @cached_property
    def _canonical(self) -> CanonicalForm:
        return CanonicalForm(self.matrix, self.n, self.rounding)

    @cached_property
    def _informed(self) -> "JointCovariance":
        return self._link.informed() if self._link.informed else self

    def __repr__(self) -> str:
        return f"JointCovariance(n={self.n}, m={self.m})"


def check_length(n: int) -> None:
    """Refuse what cannot be the length of x."""
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise PhylinkError(f"n must be a positive whole number, not {n!r}")


def canonical(cov: JointCovariance) -> CanonicalForm:
    """The whitened form of a covariance, computed once."""
    if not isinstance(cov, JointCovariance):
        raise PhylinkError(f"expected a JointCovariance, not {type(cov).__name__}: use JointCovariance(K, n)")
    return cov._canonical


def estimated_from(cov: JointCovariance) -> tuple[int, Array] | None:
    """For a covariance of `from_samples`, the number of frames and their mean."""
    return cov._estimated_from


def of_a_link(cov: JointCovariance, link: FromLink) -> JointCovariance:
    """The same covariance, which now remembers its link."""
    cov._link = link
    return cov


def with_all_eve_knows(cov: JointCovariance) -> JointCovariance:
    """The covariance itself; or, if it came from a link, the one whose z ends in Eve's own channel to Bob."""
    return cov._informed


def on_its_link(cov: JointCovariance) -> tuple[Finding, ...]:
    """What there is to say about the link that it came from, if any."""
    return cov._link.findings


def means(cov: JointCovariance) -> tuple[Array, Array, Array]:
    """The means of x, y and z."""
    return cov.mean[: cov.n], cov.mean[cov.n : 2 * cov.n], cov.mean[2 * cov.n :]


def of_bob(cov: JointCovariance) -> tuple[Array, Array]:
    """The covariance and the mean of (x, y)."""
    size = 2 * cov.n
    return cov.matrix[:size, :size], cov.mean[:size]


def without_eve(cov: JointCovariance) -> JointCovariance:
    """The law of x and y alone."""
    return with_z_cut_to(cov, 0)


def with_z_cut_to(cov: JointCovariance, m: int) -> JointCovariance:
    """The law of x, y and the first `m` entries of z."""
    size = 2 * cov.n + m
    return JointCovariance(cov.matrix[:size, :size], cov.n, rounding=cov.rounding, mean=cov.mean[:size])


def as_frames(x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> tuple[Array, Array, Array]:
    """x, y and z as checked matrices with one frame per row; a missing z has no columns."""
    first = as_matrix(x, "x")
    second = as_matrix(y, "y")
    third = np.zeros((len(first), 0), complex) if z is None else as_matrix(z, "z")
    if first.shape != second.shape:
        raise PhylinkError(f"x and y must have the same shape, not {first.shape} and {second.shape}")
    if len(third) != len(first):
        raise PhylinkError(f"z has {len(third)} rows (frames), but x and y have {len(first)}")
    return first, second, third


def moment(*parts: Array) -> Array:
    """The mean of s s* over the rows s of the parts side by side."""
    return scatter(*parts) / len(parts[0])


def scatter(*parts: Array) -> Array:
    """Σ s s* over the rows s of the parts side by side, summed in complex128 a block at a time."""
    size = sum(part.shape[1] for part in parts)
    total = np.zeros((2 * size, 2 * size))
    for start in range(0, len(parts[0]), _BLOCK_ROWS):
        rows = np.ascontiguousarray(np.hstack([part[start : start + _BLOCK_ROWS] for part in parts], dtype=complex))
        pairs = rows.view(float)
        total += pairs.T @ pairs  # NumPy sees that this is symmetric, and does half the work
    return total[::2, ::2] + total[1::2, 1::2] + 1j * (total[1::2, ::2] - total[::2, 1::2])
