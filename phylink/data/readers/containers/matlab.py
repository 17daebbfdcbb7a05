"""MATLAB's files up to v7. SciPy reads one variable at a time, so that one it cannot read spoils no other."""

import io
import math
import struct
import warnings
import zlib
from contextlib import suppress
from functools import cache
from typing import IO, Any

import numpy as np
import scipy.io

from phylink.data.readers.containers.variable import MAX_VALUES, Variable, as_damage, from_value
from phylink.errors import PhylinkError

NUMBER_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER = 128
_COMPRESSED = 15
_OBJECT = 17


def variables(file: IO[bytes], size: int) -> list[Variable]:
    """The variables of a file of `size` bytes."""
    header = file.read(_HEADER)
    position = _HEADER
    found = []
    order = "<" if header.endswith(b"IM") else ">"
    while position < size:
        file.seek(position)
        kind, length = struct.unpack(order + "II", file.read(8))
        if position + 8 + length > size + 7:
            raise EOFError("its last variable is incomplete")
        found.append(_variable(file, header, position, 8 + length, order, kind == _COMPRESSED))
        position += 8 + length
    return [variable for variable in found if not variable.name.startswith("__")]


def _variable(file: IO[bytes], header: bytes, position: int, length: int, order: str, compressed: bool) -> Variable:
    def alone(count: int) -> io.BytesIO:
        """A file with the first bytes of this variable, and no other."""
        file.seek(position)
        return io.BytesIO(header + file.read(count))

    def load() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = scipy.io.loadmat(alone(length))
        return next(value for key, value in loaded.items() if not key.startswith("__"))

    start = alone(min(length, 2**16))
    element = start.getvalue()[_HEADER:]
    element = zlib.decompressobj().decompress(element[8:], 512) if compressed else element
    _, unpacked, _, _, flags = struct.unpack(order + "5I", element[:20])
    if flags & 0xFF == _OBJECT:  # a string, a date or a table, whose name stands where the shape would
        short = struct.unpack(order + "I", element[24:28])[0] >> 16
        name = element[28 : 28 + short] if short else element[32 : 32 + struct.unpack(order + "I", element[28:32])[0]]
        return Variable(name.decode("latin1"))
    ((name, shape, kind),) = scipy.io.whosmat(start)
    if kind in NUMBER_CLASSES or kind == "char":
        return Variable(name, shape, kind != "char", lambda: np.asarray(load()), kind == "char")
    if kind not in ("struct", "cell"):
        return Variable(name)

    @cache
    def content() -> Variable:
        if unpacked > 16 * MAX_VALUES or math.prod(shape) > unpacked:
            raise PhylinkError(f"{name} is larger than the limit of {16 * MAX_VALUES // 2**30} GiB for a variable")
        # A struct can hold what SciPy cannot read. It then counts as one more thing that is not numbers.
        with suppress(PhylinkError), as_damage():
            return from_value("", load())
        return Variable("")

    return Variable(name, members=lambda: [content()])
