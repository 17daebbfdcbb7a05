"""NumPy's .npy and .npz. Shapes are read before any data."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np

from phylink.data.readers.containers.variable import Variable, from_fields
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array


def npy_variable(name: str, opener: Callable[[], IO[bytes]], size: int) -> Variable:
    """The array in a .npy file of `size` bytes."""
    with opener() as file:
        version = np.lib.format.read_magic(file)
        header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)

    def fetch() -> Array:
        if math.prod(shape) * dtype.itemsize > size:
            raise EOFError(f"{name} is shorter than its header says")
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return from_fields(name, shape, dtype, fetch)


def npz_variables(archive: zipfile.ZipFile) -> list[Variable]:
    """The arrays in a .npz file."""
    names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise PhylinkError("it is a spreadsheet or a document; save the numbers as CSV")
    if any(name.endswith("data.pkl") for name in names):
        raise PhylinkError("it is a PyTorch file, which is not read because it can run code; use numpy.savez")
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if names and not members:
        raise PhylinkError("it is a zip archive with no NumPy arrays in it; unpack it first")
    return [npy_variable(m.filename.removesuffix(".npy"), partial(archive.open, m), m.file_size) for m in members]
