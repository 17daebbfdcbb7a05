"""Small matrix helpers.

They use NumPy alone: SciPy has a BLAS thread pool of its own, and alternating between the two is
several times slower.
"""

from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from phylink.errors import PhylinkError

Array = NDArray[Any]

DOUBLE_ROUNDING = 1e-15
"""Relative error assumed in the entries of a matrix that was computed in double precision."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context for code that alternates between NumPy and SciPy, whose thread pools would fight over the cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def blas_threads_for(size: int) -> Any:
    """A context for work on matrices of this size. On small ones a second thread spins, and slows all else."""
    return one_blas_thread() if size <= 256 else nullcontext()


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return np.swapaxes(a, -1, -2).conj()


def hermitian_part(a: Array) -> Array:
    """(A + A*) / 2."""
    result: Array = a + adjoint(a)
    result *= 0.5
    return result


def gram(factor: Array) -> Array:
    """F F*."""
    return factor @ adjoint(factor)


def transformed(a: Array, K: Array) -> Array:
    """A K A*, which is the covariance of A s if K is that of s."""
    return hermitian_part(a @ K @ adjoint(a))


def regression(K: Array, wanted: slice, given: slice) -> Array:
    """The map from some entries of a Gaussian vector to the mean of others, for one covariance or each in a stack."""
    return adjoint(np.linalg.solve(K[..., given, given], K[..., given, wanted]))


def on_both(a: Array) -> Array:
    """The matrix that applies A to x and to u of a stacked pair."""
    return np.kron(np.eye(2), a)


def square_root(a: Array) -> Array:
    """A square F with F F* = A, where negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(a)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def power(a: Array) -> Array:
    """|a|², entry by entry."""
    return np.asarray(a.real**2 + a.imag**2)


def psd_factor(a: Array) -> Array:
    """F with F F* = A and as many columns as the positive semidefinite A has rank."""
    scale = deviations(a)
    values, vectors = np.linalg.eigh(a / np.outer(scale, scale))
    kept = values > len(a) * DOUBLE_ROUNDING * values.max(initial=0.0) / 4
    return np.asarray(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def deviations(a: Array) -> Array:
    """Square roots of the diagonal, as divisors that turn a covariance into correlations.

    An entry whose power is mere rounding beside the largest takes the largest's divisor, so that
    it stays negligible.
    """
    variances = np.abs(a.diagonal().real)
    largest = variances.max(initial=0.0) or 1.0
    return np.sqrt(np.where(variances > 1e-30 * largest, variances, largest))


def exceeds(a: Array, floor: float) -> bool:
    """Whether every eigenvalue of a Hermitian matrix is above `floor`."""
    shifted = a.copy()
    shifted.flat[:: len(a) + 1] -= floor
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Independent CN(0, 1) samples."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= np.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]


def as_matrix(value: ArrayLike, name: str) -> Array:
    """`value` as a finite two-dimensional array of numbers, in its own precision."""
    try:
        matrix = np.asarray(value)
    except ValueError as error:
        raise PhylinkError(f"{name} has rows of unequal length") from error
    if matrix.dtype.kind not in "iufc":
        raise PhylinkError(f"{name} must hold numbers, not {matrix.dtype}")
    if matrix.ndim != 2:
        raise PhylinkError(f"{name} must be a matrix, but has shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise PhylinkError(f"{name} is not finite: it has NaN or infinity at [{row}, {column}]")
    return matrix


def as_vector(value: ArrayLike | None, name: str, size: int) -> Array:
    """A read-only complex vector of this length; None stands for zeros."""
    vector = np.zeros(size, complex) if value is None else as_matrix([np.ravel(value)], name)[0].astype(complex)
    if len(vector) != size:
        raise PhylinkError(f"{name} must have {size} entries, not {len(vector)}")
    vector.flags.writeable = False
    return vector


def rounding_of(matrix: Array) -> float:
    """The relative error that the number type of a matrix leaves in its entries."""
    return max(float(np.finfo(matrix.dtype).eps) if matrix.dtype.kind in "fc" else 0.0, DOUBLE_ROUNDING)


def as_covariance(value: ArrayLike, name: str, rounding: float = 0.0, scale: float | None = None) -> Array:
    """A read-only complex128 copy of a covariance matrix, or an error that says why it is none.

    Faults are judged against each entry's own power, or against the power `scale` if given.
    """
    given = as_matrix(value, name)
    if given.shape[0] != given.shape[1]:
        raise PhylinkError(f"{name} must be square, but has shape {given.shape}")
    rounding = max(rounding, rounding_of(given), 1e-11)
    matrix = given.astype(np.complex128, copy=False)
    divisors = deviations(matrix) if scale is None else np.full(len(matrix), np.sqrt(scale))
    correlation = matrix / np.outer(divisors, divisors)
    skew = np.abs(correlation - adjoint(correlation))
    if skew.max(initial=0.0) > max(10 * rounding, 1e-8):
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise PhylinkError(
            f"{name} is not Hermitian: entry [{row}, {column}] is not the conjugate of [{column}, {row}]"
        )
    del skew
    correlation = hermitian_part(correlation)
    if not exceeds(correlation, -rounding * np.abs(correlation).sum(axis=1).max(initial=1.0)):
        raise PhylinkError(
            f"{name} is not positive semidefinite: scaled to unit powers, it has the eigenvalue "
            f"{np.linalg.eigvalsh(correlation)[0]:.3g}"
        )
    del correlation
    matrix = hermitian_part(matrix)
    matrix.flags.writeable = False
    return matrix


def ranks(values: Array) -> Array:
    """Ranks from 1, where ties share their mean. SciPy's takes longer to import than all of phylink."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") + 1) / 2
