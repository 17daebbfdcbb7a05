"""Files that hold a covariance, and the noise floor that any file may hold."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from phylink.data.channel_data import ChannelData, with_findings
from phylink.data.checks.model import NO_Z
from phylink.data.checks.precision import precision_warning
from phylink.data.readers.containers.variable import Variable
from phylink.data.readers.layout import check_size, selection
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.gaussian.attack import as_noise_floor
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import deviations


def from_matrix(
    name: str, variable: Variable, n: int | None, subcarriers: str | Iterable[int] | None, rounding: float = 0.0
) -> ChannelData:
    """K from a variable, in which x has the length n."""
    shape = variable.shape
    if variable.numeric and (len(shape) != 2 or shape[0] != shape[1]):
        raise PhylinkError(f"K must be square, but has shape {shape}; to read it as a capture, give --lag")
    variable.check()
    if n is None:
        raise PhylinkError(f"it holds a covariance of shape {shape}; say how long x is with n (--n)")
    check_size(n, shape[0] - 2 * n)
    K = variable.read()
    for row, column in np.argwhere(~np.isfinite(K))[:1]:
        raise PhylinkError(f"K is not finite: it has {K[row, column].real} in row {row + 1}, column {column + 1}")
    cov = JointCovariance(K, n, rounding=rounding)
    indices = selection(subcarriers, n)
    if len(indices) < n:
        kept = np.concatenate([indices, n + indices, np.arange(2 * n, len(K))])
        cov = JointCovariance(K[np.ix_(kept, kept)], len(indices), rounding=rounding)
    findings = [codes.READING(f"K is {shape[0]} × {shape[0]}, with n = {n} and m = {cov.m}.")]
    if not cov.m:
        findings.append(NO_Z)
    findings += [*precision_warning(cov), *_over_frames(cov)]
    return with_findings(ChannelData(name, cov, columns=indices), findings)


def _over_frames(cov: JointCovariance) -> Iterator[Finding]:
    """A warning if K has so low a rank that x, y and z share directions with no noise between them."""
    scale = deviations(cov.matrix)
    values = np.linalg.eigvalsh(cov.matrix / np.outer(scale, scale))
    rank = int(np.sum(values > max(cov.rounding, 1e-13) * values[-1]))
    if rank > len(values) / 2 or rank >= canonical(cov).size - cov.n / 2:
        return
    yield codes.LOW_RANK(
        f"K has rank {rank} of {len(cov.matrix)}, so it may be a covariance over frames and not over entries. With a "
        "frame in each row of S, K is S.T @ S.conj() / frames. It may also come from too few frames."
    )


def with_files_floor(data: ChannelData, variable: Variable | None, width: int | None) -> ChannelData:
    """The data with the file's noise floor. `width` is the length of x in the file, before any selection."""
    if variable is None:
        return data
    if math.prod(variable.shape) != 1 and variable.shape != (width, width):
        raise PhylinkError(f"noise_floor must be a number or have shape {width, width}, not {variable.shape}")
    floor = variable.read()
    kept = floor.item() if floor.size == 1 else floor[data.columns][:, data.columns]
    data = with_findings(data, [codes.READING("The file's noise_floor adds to every forgery.")])
    return replace(data, noise_floor=as_noise_floor(kept, data.covariance.n))
