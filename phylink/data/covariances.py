"""Files that hold a covariance, and the noise floor that any file may hold."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from phylink.data.archives import Variable
from phylink.data.channel_data import ChannelData
from phylink.data.layout import Shape, check_size, selection
from phylink.data.matrix_text import parse_matrix
from phylink.data.precision import precision_warning
from phylink.errors import PhylinkError
from phylink.files import PathLike, read_text
from phylink.theory.covariance import MAX_M, MAX_N, JointCovariance
from phylink.theory.gaussian_attack import as_noise_floor
from phylink.theory.linalg import Array

_MAX_SIZE = 2 * MAX_N + MAX_M
_MAX_TEXT_BYTES = 2**28

Subcarriers = str | Iterable[int] | None


def from_text(path: PathLike, n: int | None, subcarriers: Subcarriers) -> tuple[ChannelData, int]:
    """K from a text file, and the length of x in it."""
    binary = Path(path).suffix.lower() in (".npz", ".npy", ".mat")
    try:
        text = read_text(path, _MAX_TEXT_BYTES)
        if n is None and not binary:
            raise PhylinkError("a text file holds a covariance K; say how long x is with n (--n)")
        values, rounding = parse_matrix(text, _MAX_SIZE)
    except PhylinkError:
        if binary:
            raise PhylinkError("it is cut off, or is not a file that NumPy or MATLAB (v5 or later) wrote") from None
        raise
    return _from_matrix(Path(path).name, values.shape, lambda: values, n, subcarriers, rounding)


def from_variable(
    name: str, variable: Variable, n: int | None, stored_n: int | None, subcarriers: Subcarriers
) -> tuple[ChannelData, int]:
    """K from a variable, and the length of x in it."""
    if variable.numeric and (len(variable.shape) != 2 or variable.shape[0] != variable.shape[1]):
        raise PhylinkError(f"K must be square, but has shape {variable.shape}; to read it as a capture, give --lag")
    if n and stored_n and n != stored_n:
        raise PhylinkError(f"n is given as {n}, but the file's own n is {stored_n}")
    variable.check()
    return _from_matrix(name, variable.shape, variable.read, stored_n if n is None else n, subcarriers)


def _from_matrix(
    name: str, shape: Shape, read: Callable[[], Array], n: int | None, subcarriers: Subcarriers, rounding: float = 0.0
) -> tuple[ChannelData, int]:
    if n is None:
        raise PhylinkError(f"it holds a covariance of shape {shape}; say how long x is with n (--n)")
    check_size(n, shape[0] - 2 * n)
    K = read()
    cov, indices = JointCovariance(K, n, rounding=rounding), selection(subcarriers, n)
    if len(indices) < n:
        kept = np.concatenate([indices, n + indices, np.arange(2 * n, len(K))])
        cov = JointCovariance(K[np.ix_(kept, kept)], len(indices), rounding=rounding)
    notes = () if cov.m else ("Eve knows nothing: K has no z. An Eve with a correlated channel does better.",)
    return ChannelData(name, cov, notes, precision_warning(cov), columns=indices), n


def with_floor(data: ChannelData, variable: Variable | None, width: int) -> ChannelData:
    """The data with the file's noise floor. `width` is the length of x in the file, before any selection."""
    if variable is None:
        return data
    if math.prod(variable.shape) != 1 and variable.shape != (width, width):
        raise PhylinkError(f"noise_floor must be a number or have shape {width, width}, not {variable.shape}")
    floor = variable.read()
    kept = floor.item() if floor.size == 1 else floor[data.columns][:, data.columns]
    notes = (*data.notes, "The file's noise_floor adds to every forgery.")
    return replace(data, noise_floor=as_noise_floor(kept, data.covariance.n), notes=notes)
