"""Which axis of an array counts frames, and which subcarriers."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.covariance import MAX_M, MAX_N
from phylink.theory.linalg import Array

Shape = tuple[int, ...]


def check_size(n: int, m: int) -> None:
    """Refuse estimates that are longer than phylink handles."""
    if n > MAX_N or m > MAX_M:
        raise PhylinkError(f"n = {n} and m = {m} are past the limit of n = {MAX_N} and m = {MAX_M}")


def frame_axes(shapes: Mapping[str, Shape], stated: int | None) -> dict[str, int]:
    """Each array's frame axis: the stated one, or else the longest that all arrays share."""
    listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    if not all(shapes.values()):
        raise PhylinkError(f"frames must be arrays, not single numbers: {listing}")
    if stated is not None:
        if any(not -len(shape) <= stated < len(shape) for shape in shapes.values()):
            raise PhylinkError(f"there is no axis {stated} in {listing}")
        axes = {name: stated % len(shape) for name, shape in shapes.items()}
        if len({shapes[name][axis] for name, axis in axes.items()}) > 1:
            raise PhylinkError(f"the arrays hold unequal numbers of frames: {listing}")
        return axes
    longest = max(max(shape) for shape in shapes.values())
    frames = max(set.intersection(*map(set, shapes.values())), default=0)
    if not frames or (frames < longest and all(max(shape) > 4 * frames for shape in shapes.values())):
        raise PhylinkError(f"the arrays hold unequal numbers of frames, or fewer frames than dimensions: {listing}")
    axes = {name: shape.index(frames) for name, shape in shapes.items()}
    size = sum(math.prod(shape) for shape in shapes.values()) // frames * (2 if len(shapes) == 1 else 1)
    if any(axes.values()) and frames < 4 * size:
        raise PhylinkError(
            f"{listing} have too few frames for their dimensions, or it is unclear which axis counts frames; "
            "state that with frames_axis (--frames-axis)"
        )
    return axes


def as_packets(array: Array, frame_axis: int) -> Array:
    """Shape (frames, antennas, subcarriers). The subcarriers are the longest other axis, or the last of them."""
    rows = np.moveaxis(array, frame_axis, 0)
    if rows.ndim == 1:
        return rows[:, None, None]
    subcarriers = max(range(1, rows.ndim), key=lambda axis: (rows.shape[axis], axis))
    return np.moveaxis(rows, subcarriers, -1).reshape(len(rows), -1, rows.shape[subcarriers])


def selection(chosen: str | Iterable[int] | None, count: int) -> Array:
    """Subcarrier indices from numbers or from text such as "1-28,36-63". They count from 0."""
    if chosen is None:
        return np.arange(count)
    if isinstance(chosen, str):
        matches = [re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part) for part in chosen.split(",")]
        ranges = [(int(match[1]), int(match[2] or match[1])) for match in matches if match]
        if len(ranges) < len(matches) or any(first > last for first, last in ranges):
            raise PhylinkError(f"subcarriers must be numbers and rising ranges, like 1-28,36-63, not {chosen!r}")
    else:
        given = np.ravel(list(chosen) if isinstance(chosen, Iterable) else chosen)
        given = np.flatnonzero(given) if given.dtype == bool and len(given) == count else given
        if given.size and given.dtype.kind not in "iu":
            raise PhylinkError(f"subcarriers must be whole numbers, or a mask of length {count}")
        ranges = [(int(index), int(index)) for index in given]
    if not ranges or any(first < 0 or last >= count for first, last in ranges):
        raise PhylinkError(f"subcarriers must be chosen from 0 to {count - 1}")
    return np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ranges]))


def as_ranges(indices: Array) -> str:
    """The text that `selection` reads back as these indices."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
