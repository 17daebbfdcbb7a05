"""An array that has not been read yet, and the structs and lists that hold such arrays."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.linalg import Array

MAX_VALUES = 2**27
"""Per variable: 2 GiB in double precision, or half a million frames of 256 subcarriers."""
FEWEST_PACKETS = 40
"""A list with fewer entries is taken for a few arrays, and not for a capture."""


def _nothing() -> Any:
    return ()


@dataclass(frozen=True)
class Variable:
    """An array of numbers or of text, or something that holds other variables."""

    name: str
    shape: tuple[int, ...] = ()
    numeric: bool = False
    fetch: Callable[[], Array] = _nothing
    text: bool = False
    """Whether it holds names or dates."""
    members: Callable[[], Sequence["Variable"]] = _nothing
    """The fields of a struct or a group, or the entries of a short list."""
    frames_axis: int | None = None
    """The axis that counts frames, if the format says."""
    about: str = ""
    """What the user should know about how it was put together."""
    secondary: bool = False
    """Whether it is read only if the user names it, as a timestamp or a real part is."""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def check(self) -> None:
        """Refuse from the header alone what `read` would refuse."""
        if not self.numeric:
            inside = ", ".join(f"{self.name}.{member.name}" for member in self.members()[:10])
            holds = f"; it holds {inside}" if inside else ""
            raise PhylinkError(f"{self.name} is not an array of numbers{holds}")
        if not 0 < self.size <= MAX_VALUES:
            raise PhylinkError(f"{self.name} has shape {self.shape}; a variable takes 1 to {MAX_VALUES:,} values")

    def read(self) -> Array:
        """Load the values from the file."""
        self.check()
        with as_damage():
            return self.fetch()

    def labels(self) -> Array:
        """The values, which may be names or dates too."""
        return replace(self, numeric=self.numeric or self.text).read()


@contextmanager
def as_damage() -> Iterator[None]:
    """Libraries raise all sorts of errors on a broken file. This makes them one."""
    try:
        yield
    except (PhylinkError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise PhylinkError(f"the file is cut off or damaged ({cause:.80})") from error


def from_list(name: str, entries: Sequence[Variable]) -> Variable:
    """A cell or struct array. A long one has a packet in each entry; the entries of a short one are numbered from 1."""
    if len(entries) < FEWEST_PACKETS:
        return Variable(name, members=lambda: [replace(entry, name=str(i)) for i, entry in enumerate(entries, 1)])
    filled = [entry for entry in entries if entry.size and (entry.numeric or entry.text or entry.members())]
    if not filled:
        return Variable(name)
    if filled[0].text:
        return Variable(
            name,
            (len(entries),),
            fetch=lambda: np.array([str(entry.labels().ravel()[0]) if entry.size else "" for entry in entries]),
            text=True,
        )
    if filled[0].numeric:
        return _stacked(name, entries, Counter(_packet_shape(entry) for entry in filled).most_common(1)[0][0])

    def fields() -> list[Variable]:
        tables = [{member.name: member for member in entry.members()} for entry in entries]
        names = [member.name for member in filled[0].members()]
        return [from_list(field, [table.get(field, Variable(field)) for table in tables]) for field in names]

    return Variable(name, members=cache(fields))


def _packet_shape(entry: Variable) -> tuple[int, ...]:
    return tuple(length for length in entry.shape if length != 1)


def _stacked(name: str, entries: Sequence[Variable], shape: tuple[int, ...]) -> Variable:
    usual = [index for index, entry in enumerate(entries) if entry.numeric and _packet_shape(entry) == shape]

    def fetch() -> Array:
        read = np.array([entries[index].read().reshape(shape) for index in usual])
        packets = np.full((len(entries), *shape), np.nan, np.result_type(read, np.float32))
        packets[usual] = read
        return packets

    odd = len(entries) - len(usual)
    about = f"{odd} of the cells are empty or have another shape than most, and count as lost packets."
    return Variable(name, (len(entries), *shape), True, fetch, frames_axis=0, about=about * bool(odd))


def from_value(name: str, value: Any) -> Variable:
    """An array, a dictionary or a list that is in memory already. Reading it makes a copy."""
    if isinstance(value, Mapping):
        return Variable(name, members=cache(partial(from_values, value)))
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PhylinkError(f"{name} is not an array with rows of one length ({error})") from None
    if fields := array.dtype.names:
        columns = {field: array[field] for field in fields}
        if array.size == 1 or not array.dtype.hasobject:
            return from_value(name, columns)
        return from_list(name, [from_value("", dict(zip(fields, row, strict=True))) for row in _in_order(array)])
    if array.dtype == object and array is not value and not array.ndim:  # no array at all
        return Variable(name)
    if array.dtype == object and array.size:
        if all(isinstance(item, str) for item in array.flat):
            return from_value(name, array.astype(str))
        if all(isinstance(item, int | float | complex) for item in array.flat):
            return from_value(name, array.tolist())
        entries = [from_value(name, item) for item in _in_order(array)]
        return entries[0] if len(entries) == 1 else from_list(name, entries)
    return Variable(name, array.shape, array.dtype.kind in "iufc", array.copy, array.dtype.kind in "USM")


def _in_order(array: Array) -> Array:
    """MATLAB counts down the columns."""
    return array.ravel(order="F")


def from_values(values: Mapping[Any, Any]) -> list[Variable]:
    """A dictionary's entries. A value of None counts as absent."""
    return [from_value(str(name), value) for name, value in values.items() if value is not None]


def from_fields(name: str, shape: tuple[int, ...], dtype: "np.dtype[Any]", fetch: Callable[[], Array]) -> Variable:
    """An array on disk. If its entries are records, each field is a variable."""
    if not dtype.names:
        return Variable(name, shape + dtype.shape, dtype.base.kind in "iufc", fetch, dtype.base.kind in "USM")
    whole = cache(fetch)

    def field(key: str) -> Variable:
        own = from_fields(key, shape, dtype[key], lambda: whole()[key])
        # To read one field, all are read.
        return own if math.prod(shape) * dtype.itemsize <= 16 * MAX_VALUES else replace(own, fetch=too_large)

    def too_large() -> Array:
        raise PhylinkError(f"{name} is larger than the limit of {16 * MAX_VALUES // 2**30} GiB for a variable")

    return Variable(name, members=lambda: [field(key) for key in dtype.names or ()])
