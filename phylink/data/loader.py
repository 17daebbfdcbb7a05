"""One entry for every kind of data: files, and arrays in memory."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from phylink.data.archives import Variable, in_memory, open_archive
from phylink.data.channel_data import ChannelData
from phylink.data.cleaning import STEPS
from phylink.data.layout import Shape, as_packets, check_size, frame_axes, selection
from phylink.data.matrix_text import parse_matrix
from phylink.data.model_checks import Packets
from phylink.data.precision import precision_warning
from phylink.data.samples import from_packets
from phylink.data.variables import Variables
from phylink.errors import PhylinkError, unknown
from phylink.files import PathLike, is_path, read_text
from phylink.theory.covariance import MAX_M, MAX_N, JointCovariance
from phylink.theory.gaussian_attack import as_noise_floor
from phylink.theory.linalg import Array

_MAX_SIZE = 2 * MAX_N + MAX_M
_MAX_TEXT_BYTES = 2**28

Subcarriers = str | Iterable[int] | None


def load_data(
    path: PathLike | Mapping[str, Any] | Array,
    *,
    n: int | None = None,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    k: str | None = None,
    lag: int | None = None,
    rho: float | None = None,
    subcarriers: Subcarriers = None,
    remove: str | Iterable[str] = (),
    frames_axis: int | None = None,
) -> ChannelData:
    """Read channel estimates or a covariance, and check whether the theory applies to them.

    `.npz` and `.mat` files hold samples `x`, `y` and optionally `z`, or a covariance `K`. A `.npy` or
    text file is K. Names match in any letter case.

    Args:
        path: The file. Or its variables in memory, as in `{"x": x, "y": y, "z": z}`, which are copied.
            One bare array is read like a `.npy` file: as K, or with `lag` as a capture.
        n: Length of x. Needed for a covariance.
        x: The variable to read as x, or as the capture.
        y: The variable to read as y.
        z: The variable to read as z.
        k: The variable to read as K.
        lag: Read one capture of Alice alone, with x and y this many packets apart.
        rho: Without a z, assume an Eve whose estimate has this correlation with x. By default she
            knows nothing.
        subcarriers: Those to keep in x and y, counted from 0: numbers, or text like `"1-28,36-63"`.
        remove: Any of `"phase"`, `"slope"` and `"gain"` of each packet, and `"mean"`.
        frames_axis: The axis that counts frames. By default the longest.
    """
    steps = [step.strip().lower() for step in (remove.split(",") if isinstance(remove, str) else remove) if step]
    for step in set(steps) - set(STEPS):
        raise PhylinkError(unknown("thing to remove", step, STEPS))
    if lag is not None and (not isinstance(lag, Integral) or lag < 1):
        raise PhylinkError(f"lag must be a whole number of packets, 1 or more, not {lag!r}")
    if rho is not None and not -1 <= rho <= 1:
        raise PhylinkError(f"rho must lie between -1 and 1, not {rho!r}")
    for_samples, file = any(option is not None for option in (x, y, z, lag, rho, frames_axis)), None
    if is_path(path):
        file = path
    elif not isinstance(path, Mapping | np.ndarray):
        raise PhylinkError(
            f'expected a file, or arrays by name as in {{"x": x, "y": y, "z": z}}, not {type(path).__name__}'
        )
    name = "the arrays given" if file is None else Path(file).name
    try:
        arrays = path if isinstance(path, Mapping) else {"K": path}
        with nullcontext(in_memory(arrays)) if file is None else open_archive(file) as archive:
            variables = Variables(archive or {}, "the dictionary" if file is None else "the file")
            if archive is None or k or (variables.array("K") and not (x or lag or variables.array("x"))):
                if for_samples or steps:
                    raise PhylinkError(
                        "it is read as a covariance K, which takes only the options n, k and subcarriers"
                    )
                if archive is None:
                    assert file is not None
                    data, width = _from_text(file, n, subcarriers)
                else:
                    data, width = _from_variable(
                        name, variables.require(k or "K"), n, variables.number("n"), subcarriers
                    )
            else:
                chosen = variables.capture(x, y, z) if lag else variables.samples(x, y, z)
                if rho is not None and "z" in chosen:
                    raise PhylinkError("it holds Eve's own z, so rho does not apply")
                packets, notes = _read_packets(chosen, frames_axis, subcarriers, lag)
                width = packets.x.shape[1] * packets.count
                if n not in (None, width):
                    raise PhylinkError(f"n is given as {n}, but a frame has {width} entries")
                data = replace(from_packets(name, packets, steps, rho, notes), lag=lag or 0)
            data = _with_floor(data, variables.find("noise_floor"), width)
            return data if file is None else replace(data, _path=Path(file).resolve())
    except PhylinkError as error:
        where = "the data given" if file is None else str(file)
        raise PhylinkError(str(error) if where in str(error) else f"{where}: {error}") from None


def _read_packets(
    chosen: Mapping[str, Variable], axis: int | None, subcarriers: Subcarriers, lag: int | None
) -> tuple[Packets, list[str]]:
    for variable in chosen.values():
        variable.check()
    axes = frame_axes({role: variable.shape for role, variable in chosen.items()}, axis)
    empty = {role: as_packets(np.broadcast_to(False, v.shape), axes[role]).shape for role, v in chosen.items()}
    if empty["x"] != empty.get("y", empty["x"]):
        raise PhylinkError(f"x and y must have the same shape, not {chosen['x'].shape} and {chosen['y'].shape}")
    frames, antennas, count = empty["x"]
    indices = selection(subcarriers, count)
    check_size(antennas * len(indices), math.prod(empty["z"][1:]) if "z" in empty else 0)
    if lag and lag >= frames:
        raise PhylinkError(f"a lag of {lag} needs more than the {frames} packets that there are")

    def read(role: str) -> Array:
        packets = as_packets(chosen[role].read(), axes[role])
        packets = packets[..., indices] if role != "z" and len(indices) < count else packets
        if not np.isfinite(packets).all():
            row = np.argmin(np.isfinite(packets).all(axis=(1, 2)))
            raise PhylinkError(f"{chosen[role].name} has NaN or infinity, first in frame {row} (counted from 0)")
        if not 1e-100 < (np.abs(packets[:: 1 + frames // 1000]).max().item() or 1.0) < 1e100:
            raise PhylinkError(f"{chosen[role].name} has values beyond 1e±100, whose powers overflow; rescale it")
        return packets

    first = read("x")
    x, y = (first[:-lag], first[lag:]) if lag else (first, read("y"))
    z = read("z").reshape(frames, -1) if "z" in chosen else np.zeros((len(x), 0), complex)
    note = (
        f"{chosen['x'].name} {chosen['x'].shape} is read as {frames} frames of "
        f"{antennas} × {count} (antennas × subcarriers)"
    )
    return Packets(x, y, z, indices, count), [note + (f"; x and y are its packets {lag} apart." if lag else ".")]


def _from_text(path: PathLike, n: int | None, subcarriers: Subcarriers) -> tuple[ChannelData, int]:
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


def _from_variable(
    name: str, variable: Variable, n: int | None, stored_n: int | None, subcarriers: Subcarriers
) -> tuple[ChannelData, int]:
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


def _with_floor(data: ChannelData, variable: Variable | None, width: int) -> ChannelData:
    """`width` is the length of x in the file, before any selection."""
    if variable is None:
        return data
    if math.prod(variable.shape) != 1 and variable.shape != (width, width):
        raise PhylinkError(f"noise_floor must be a number or have shape {width, width}, not {variable.shape}")
    floor = variable.read()
    kept = floor.item() if floor.size == 1 else floor[data.columns][:, data.columns]
    notes = (*data.notes, "The file's noise_floor adds to every forgery.")
    return replace(data, noise_floor=as_noise_floor(kept, data.covariance.n), notes=notes)
