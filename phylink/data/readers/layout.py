"""What each axis of an array counts: as the user names it, or as the one reading that is plausible."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phylink.errors import PhylinkError, unknown
from phylink.theory.gaussian.covariance import MAX_M, MAX_N
from phylink.theory.linalg import Array

Shape = tuple[int, ...]

_ROLES = {
    **dict.fromkeys(["frame", "packet", "time", "batch"], "frame"),
    **dict.fromkeys(["subcarrier", "tone"], "subcarrier"),
    **dict.fromkeys(["antenna", "rx", "tx", "sender", "stream", "symbol"], "antenna"),
    **dict.fromkeys(["complex", "iq"], "complex"),
}
_WIFI_COUNTS = {52, 56, 114, 234, 242, 484, 996}
"""Numbers of subcarriers that nobody picks as a number of frames."""
_USUAL_COUNTS = {30, 64, 128, 256, 512, 1024, *_WIFI_COUNTS}
_SIONNA_AXES = 7
_MOST_ANTENNAS = 8


class StoredFrame(NamedTuple):
    """How the user's file holds one frame."""

    shape: Shape
    places: Array
    """For each entry of a packet, where it stands in the flattened frame: one number, or one for each of its parts."""

    def of(self, packets: Array) -> Array:
        """Packets of shape (..., n) as such frames. Entries that they lack are 0."""
        parts = np.stack([packets.real, packets.imag], axis=-1) if self.places.shape[1] == 2 else packets[..., None]
        frames = np.zeros((*packets.shape[:-1], math.prod(self.shape)), parts.dtype)
        frames[..., self.places] = parts
        return frames.reshape(*packets.shape[:-1], *self.shape)


class Layout(NamedTuple):
    """An array is reshaped to `shape`, whose axes have these roles."""

    shape: Shape
    roles: tuple[str, ...]
    words: Sequence[str] = ()
    """What the user called each axis, if anything."""

    def sizes(self, *roles: str) -> list[int]:
        """The lengths of the axes with these roles."""
        return [size for size, role in zip(self.shape, self.roles, strict=True) if role in roles]

    def length(self, role: str) -> int:
        """The product of the lengths of the axes with this role."""
        return math.prod(self.sizes(role))

    @property
    def antenna_names(self) -> tuple[object, ...] | None:
        """Their numbers along each axis. One axis does not say which of its entries another array has."""
        sizes = self.sizes("antenna")
        return tuple(np.ndindex(*sizes)) if len(sizes) > 1 else None

    @property
    def senders(self) -> list[int] | None:
        """For each antenna pair, its place on the axis that is named sender. None without one."""
        if "sender" not in self.words:
            return None
        axis = self.roles[: self.words.index("sender")].count("antenna")
        return [pair[axis] for pair in np.ndindex(*self.sizes("antenna"))]

    def packets(self, array: Array) -> Array:
        """Shape (frames, antennas, subcarriers)."""
        parts = self._sorted(array)
        if "complex" not in self.roles:
            return parts[..., 0]
        if np.iscomplexobj(parts):
            raise PhylinkError("axes names a complex axis, but the values are complex already")
        return parts[..., 0] + 1j * parts[..., 1]

    def _sorted(self, array: Array) -> Array:
        wanted = ("frame", "antenna", "subcarrier", "complex")
        order = sorted(range(len(self.roles)), key=lambda axis: wanted.index(self.roles[axis]))
        return array.reshape(self.shape).transpose(order).reshape([self.length(role) for role in wanted])

    def stored(self, file_shape: Shape) -> "StoredFrame":
        """For an array of this shape, whose axes may join several of the layout's."""
        shape = self.sizes("antenna", "subcarrier", "complex")
        one = Layout(tuple(shape), tuple(role for role in self.roles if role != "frame"))
        if len(file_shape) < len(self.shape) and self.length("frame") in file_shape:
            shape = list(file_shape)
            shape.remove(self.length("frame"))
        places = one._sorted(np.arange(math.prod(shape)))
        return StoredFrame(tuple(shape), places.reshape(-1, places.shape[-1]))

    def __str__(self) -> str:
        pairs = ", from real and imaginary parts" if "complex" in self.roles else ""
        sizes = f"{self.length('antenna')} × {self.length('subcarrier')}"
        return f"{self.length('frame')} frames of {sizes} (antennas × subcarriers){pairs}"


def check_size(n: int, m: int) -> None:
    """Refuse estimates that are longer than phylink handles."""
    if n > MAX_N or m > MAX_M:
        raise PhylinkError(f"n = {n} and m = {m} are past the limit of n = {MAX_N} and m = {MAX_M}")


def named_layout(axes: str | Iterable[str], shape: Shape) -> Layout:
    """The layout that text such as "frame,antenna,subcarrier*complex" gives. A number stands for so many antennas."""
    names = [name.strip().lower() for name in (axes.split(",") if isinstance(axes, str) else axes)]
    if len(names) != len(shape):
        raise PhylinkError(f"axes has {len(names)} names, but the array has {len(shape)} axes: {shape}")
    sizes = []
    roles = []
    for name, length in zip(names, shape, strict=True):
        factors = [_factor(word.strip()) for word in name.split("*")]
        known = math.prod(size or 1 for _, size in factors)
        free = sum(size is None for _, size in factors)
        if free > 1 or length % known or (not free and known != length):
            raise PhylinkError(f"the axis of length {length} in {shape} cannot be read as {name!r}")
        sizes += [size or length // known for _, size in factors]
        roles += [role for role, _ in factors]
    if "frame" not in roles or roles.count("complex") > 1:
        raise PhylinkError("axes must name an axis that counts frames, and at most one as complex")
    words = [word.strip().removesuffix("s") for word in "*".join(names).split("*")]
    return Layout(tuple(sizes), tuple(roles), words)


def _factor(word: str) -> tuple[str, int | None]:
    if word.isdecimal() and int(word):
        return "antenna", int(word)
    role = _ROLES.get(word.removesuffix("s"))
    if role is None:
        raise PhylinkError(unknown("axis", word, dict.fromkeys(_ROLES.values())))
    return role, 2 if role == "complex" else None


def frame_axes(shapes: Mapping[str, Shape], stated: int | None) -> dict[str, int]:
    """Each array's frame axis: the stated one, or else the longest that all arrays share."""
    listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    if not all(shapes.values()):
        raise PhylinkError(f"frames must be arrays, not single numbers: {listing}")
    if stated is None and all(len(shape) == _SIONNA_AXES and shape[0] > 1 for shape in shapes.values()):
        stated = 0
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
    name, shape = next(iter(shapes.items()))
    rival = max((*shape[: axes[name]], *shape[axes[name] + 1 :]), default=1)
    # The longest axis could as well be the subcarriers of a short capture.
    like_subcarriers = frames in (_USUAL_COUNTS if axes[name] else _WIFI_COUNTS) and rival > _MOST_ANTENNAS
    if (any(axes.values()) and frames < 4 * size) or (like_subcarriers and rival not in _USUAL_COUNTS):
        raise PhylinkError(
            f"{listing}: it is unclear which axis counts frames, or there are too few frames; "
            "name the axes with --axes, as in frame,subcarrier, or give --frames-axis"
        )
    return axes


def guessed_layout(shape: Shape, frame_axis: int, pair_axis: int | None = None) -> Layout:
    """The subcarriers are the longest other axis, or the last of them. In Sionna's seven axes they are the last."""
    others = [axis for axis in range(len(shape)) if axis not in (frame_axis, pair_axis)]
    by_length = others if len(shape) == _SIONNA_AXES else sorted(others, key=lambda axis: shape[axis])
    subcarriers = by_length[-1] if by_length else None
    named = {frame_axis: "frame", pair_axis: "complex", subcarriers: "subcarrier"}
    return Layout(shape, tuple(named.get(axis, "antenna") for axis in range(len(shape))))


def pair_axis(array: Array, frame_axis: int) -> int | None:
    """The axis of a real array that holds real and imaginary parts. Amplitudes, which share one sign, have none."""
    pairs = [axis for axis, length in enumerate(array.shape) if length == 2 and axis != frame_axis]
    if np.iscomplexobj(array) or not pairs or min(np.sum(array > 0), np.sum(array < 0)) < 0.2 * np.sum(array != 0):
        return None
    if len(pairs) > 1 and pairs[-1] != array.ndim - 1:
        raise PhylinkError(
            f"it is unclear which axis of {array.shape} holds real and imaginary parts; name it as complex in --axes"
        )
    return pairs[-1]


def check_subcarrier_axis(layout: Layout) -> None:
    """Before a selection: refuse a guess that could have taken the antennas for the subcarriers."""
    axes = zip(layout.shape, layout.roles, strict=True)
    last = [role for size, role in axes if size > 1 and role in ("antenna", "subcarrier")][-1:]
    sizes = layout.sizes("antenna")
    if last == ["antenna"] and (layout.length("subcarrier") <= _MOST_ANTENNAS or max(sizes) > _MOST_ANTENNAS):
        raise PhylinkError(
            f"it is unclear which axis of {layout.shape} holds the subcarriers to select; "
            "name the axes with --axes, as in frame,antenna,subcarrier"
        )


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
