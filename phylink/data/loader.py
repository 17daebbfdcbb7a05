"""One entry for every kind of data file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from phylink.data.archives import Variable, open_archive
from phylink.data.channel_data import ChannelData
from phylink.data.cleaning import STEPS
from phylink.data.findings import Packets
from phylink.data.layout import as_packets, frame_axes, selection
from phylink.data.matrix_text import parse_matrix
from phylink.data.samples import from_packets
from phylink.errors import PhylinkError, unknown
from phylink.files import PathLike, read_text
from phylink.theory.covariance import MAX_M, MAX_N, JointCovariance
from phylink.theory.gaussian_attack import as_noise_floor
from phylink.theory.linalg import Array, deviations, power

_MAX_SIZE = 2 * MAX_N + MAX_M
_MAX_TEXT_BYTES = 2**28
_TYPED_DIGITS = 3

Subcarriers = str | Iterable[int] | None


def load_data(
    path: PathLike,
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
        path: The file.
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
    name, for_samples = (Path(path).name, any(option is not None for option in (x, y, z, lag, rho, frames_axis)))
    try:
        with open_archive(path) as variables:
            is_covariance = (
                variables is None or k or (_find(variables, "K") and not (x or lag or _find(variables, "x")))
            )
            if is_covariance and (for_samples or steps):
                raise PhylinkError("it is read as a covariance K, which takes only the options n, k and subcarriers")
            if variables is None:
                return _from_text(path, n, subcarriers)
            if is_covariance:
                data = _from_matrix(name, _read_matrix(_require(variables, k or "K")), n, subcarriers)
            else:
                chosen = _capture(variables, x, y, z) if lag else _samples(variables, x, y, z)
                if rho is not None and "z" in chosen:
                    raise PhylinkError("it holds Eve's own z, so rho does not apply")
                packets, notes = _read_packets(chosen, frames_axis, subcarriers, lag)
                if n is not None and n != packets.x.shape[1] * packets.count:
                    raise PhylinkError(
                        f"n is given as {n}, but a frame has {packets.x.shape[1] * packets.count} entries"
                    )
                data = replace(from_packets(name, packets, steps, rho, notes), lag=lag or 0)
            return _with_floor(data, _find(variables, "noise_floor"))
    except PhylinkError as error:
        raise PhylinkError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _find(variables: Mapping[str, Variable], name: str) -> Variable | None:
    matches = [variable for variable in variables.values() if variable.name.lower() == name.lower()]
    if len(matches) > 1 and name not in variables:
        raise PhylinkError(f"{name!r} could be {' or '.join(repr(match.name) for match in matches)}")
    return variables.get(name) or next(iter(matches), None)


def _require(variables: Mapping[str, Variable], name: str) -> Variable:
    if found := _find(variables, name):
        return found
    held = ", ".join(f"{v.name!r} {v.shape}" for v in list(variables.values())[:30]) or "nothing"
    raise PhylinkError(
        f"no variable {name!r}; the file holds {held}. Name others with --x, --y, --z or --k, or give --lag "
        "for a single capture"
    )


def _samples(variables: Mapping[str, Variable], x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
    chosen = {"x": _require(variables, x or "x"), "y": _require(variables, y or "y")}
    heard = _require(variables, z) if z else _find(variables, "z")
    return {**chosen, "z": heard} if heard and math.prod(heard.shape) else chosen


def _capture(variables: Mapping[str, Variable], x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
    if y or z:
        raise PhylinkError("with a lag, x names the one capture, and y and z do not apply")
    arrays = [v for v in variables.values() if v.numeric and math.prod(v.shape) > 1]
    return {"x": arrays[0] if len(arrays) == 1 and not x else _require(variables, x or "x")}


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
    _check_size(antennas * len(indices), math.prod(empty["z"][1:]) if "z" in empty else 0)
    if lag and lag >= frames:
        raise PhylinkError(f"a lag of {lag} needs more than the {frames} packets that there are")

    def read(role: str) -> Array:
        packets = as_packets(chosen[role].read(), axes[role])
        packets = packets[..., indices] if role != "z" and len(indices) < count else packets
        if not np.isfinite(packets).all():
            row = np.argmin(np.isfinite(packets).all(axis=(1, 2)))
            raise PhylinkError(f"{chosen[role].name} has NaN or infinity, first in frame {row} (counted from 0)")
        return packets

    first = read("x")
    x, y = (first[:-lag], first[lag:]) if lag else (first, read("y"))
    z = read("z").reshape(frames, -1) if "z" in chosen else np.zeros((len(x), 0), complex)
    note = (
        f"{chosen['x'].name} {chosen['x'].shape} is read as {frames} frames of "
        f"{antennas} × {count} (antennas × subcarriers)"
    )
    return Packets(x, y, z, indices, count), [note + (f"; x and y are its packets {lag} apart." if lag else ".")]


def _check_size(n: int, m: int) -> None:
    if n > MAX_N or m > MAX_M:
        raise PhylinkError(f"n = {n} and m = {m} are past the limit of n = {MAX_N} and m = {MAX_M}")


def _read_matrix(variable: Variable) -> Array:
    if max(variable.shape, default=0) > _MAX_SIZE:
        raise PhylinkError(f"{variable.name} has shape {variable.shape}, past the size limit of {_MAX_SIZE} for K")
    return variable.read()


def _from_text(path: PathLike, n: int | None, subcarriers: Subcarriers) -> ChannelData:
    if Path(path).suffix.lower() in (".npz", ".npy", ".mat"):
        raise PhylinkError(
            f"it is cut off, or is not a {Path(path).suffix} file that NumPy or MATLAB (v5 or later) wrote"
        )
    matrix = parse_matrix(read_text(path, _MAX_TEXT_BYTES), _MAX_SIZE)
    # So few digits were typed, not rounded.
    rounding = min(matrix.rounding, 1e-3) if matrix.digits > _TYPED_DIGITS else 0.0
    return _from_matrix(Path(path).name, matrix.values, n, subcarriers, rounding)


def _from_matrix(name: str, K: Array, n: int | None, subcarriers: Subcarriers, rounding: float = 0.0) -> ChannelData:
    if n is None:
        raise PhylinkError(f"it holds a covariance of shape {K.shape}; say how long x is with n (--n)")
    cov = JointCovariance(K, n, rounding=rounding)
    indices = selection(subcarriers, n)
    _check_size(len(indices), cov.m)
    if len(indices) < n:
        kept = np.concatenate([indices, n + indices, np.arange(2 * n, len(K))])
        cov = JointCovariance(K[np.ix_(kept, kept)], len(indices), rounding=rounding)
    notes = () if cov.m else ("Eve knows nothing: K has no z. An Eve with a correlated channel does better.",)
    return ChannelData(name, cov, notes, _precision_warning(cov), columns=indices)


def _precision_warning(cov: JointCovariance) -> tuple[str, ...]:
    if cov.rounding < 1e-12:
        return ()
    scale = deviations(cov.matrix)
    correlation = (cov.matrix / np.outer(scale, scale))[np.ix_(*[cov.matrix.any(axis=0)] * 2)]
    smallest, error = (np.linalg.eigvalsh(correlation)[0], cov.rounding * np.sqrt(power(correlation).sum(axis=1).max()))
    if smallest > 20 * error:
        return ()
    return (
        f"K is rounded: its smallest eigenvalue, {smallest:.1e} at unit power, is near the {error:.0e} that the "
        "file's precision can move it by. Weaker directions are left out, and D* may be far off. Save K in "
        "double precision.",
    )


def _with_floor(data: ChannelData, variable: Variable | None) -> ChannelData:
    if variable is None:
        return data
    floor, columns = _read_matrix(variable), data.columns
    if floor.size > 1 and floor.ndim == 2 and columns is not None and min(floor.shape) > columns.max():
        floor = floor[np.ix_(columns, columns)]
    checked = as_noise_floor(floor.item() if floor.size == 1 else floor, data.covariance.n)
    return replace(data, noise_floor=checked, notes=(*data.notes, "The file's noise_floor adds to every forgery."))
