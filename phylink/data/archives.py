"""Files of named arrays: .npz, .npy and MATLAB's v5 and v7.3. Shapes are read before any data.

Nothing is unpickled, and the format is told from the content, not from the name.
"""

import io
import math
import os
import struct
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from phylink.errors import PhylinkError
from phylink.files import PathLike, explained, write_files
from phylink.theory.linalg import Array

MAX_VALUES = 2**27
"""Per variable: 2 GiB in double precision, or half a million frames of 256 subcarriers."""

_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet."""

    name: str
    shape: tuple[int, ...]
    numeric: bool
    _fetch: Callable[[], Array]
    text: bool = False
    """Whether it holds names or dates."""

    def check(self) -> None:
        """Refuse from the header alone what `read` would refuse."""
        if not self.numeric:
            raise PhylinkError(f"{self.name} is not an array of numbers (objects, cells and structs are not read)")
        if not 0 < math.prod(self.shape) <= MAX_VALUES:
            raise PhylinkError(f"{self.name} has shape {self.shape}; a variable takes 1 to {MAX_VALUES:,} values")

    def read(self) -> Array:
        """The values."""
        self.check()
        with _damage():
            return self._fetch()

    def labels(self) -> Array:
        """The values, which may be names or dates too."""
        return replace(self, numeric=self.numeric or self.text).read()


@contextmanager
def _damage() -> Iterator[None]:
    """The readers below raise all sorts of errors on a broken file."""
    try:
        yield
    except (PhylinkError, MemoryError):
        raise
    except Exception as error:
        raise PhylinkError(f"the file is cut off or damaged ({str(error).splitlines()[0]:.80})") from error


@contextmanager
def open_archive(path: PathLike) -> Iterator[dict[str, Variable] | None]:
    """The variables of a file, or None if it is none of these formats. A .npy file holds K."""
    with ExitStack() as stack:
        with explained("read", path):
            file = stack.enter_context(Path(path).open("rb"))
            head, size = file.read(520), os.fstat(file.fileno()).st_size
            file.seek(0)
        with _damage():
            if head.startswith(b"PK"):
                variables = _npz(stack.enter_context(zipfile.ZipFile(file)))
            elif head.startswith(b"\x93NUMPY"):
                variables = [_npy("K", lambda: io.FileIO(path), size)]
            elif b"\x89HDF" in (head[:4], head[512:516]):
                import h5py

                variables = _hdf5(stack.enter_context(h5py.File(path, "r")), matlab=head[:4] != b"\x89HDF")
            elif head[126:128] in (b"IM", b"MI"):
                variables = _mat5(file, size, "<" if head[126:128] == b"IM" else ">")
            else:
                variables = None
        yield None if variables is None else {variable.name: variable for variable in variables}


def in_memory(arrays: Mapping[str, Any]) -> dict[str, Variable]:
    """Arrays that the caller holds, as a file's variables. A value of None counts as absent."""

    def variable(name: str, value: Any) -> Variable:
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError) as error:
            raise PhylinkError(f"{name} is not an array with rows of one length ({error})") from None
        if array.dtype == object and all(isinstance(item, str) for item in array.flat):
            array = array.astype(str)
        return Variable(name, array.shape, array.dtype.kind in "iufc", array.copy, array.dtype.kind in "USM")

    return {str(name): variable(str(name), value) for name, value in arrays.items() if value is not None}


def _npy(name: str, opener: Callable[[], IO[bytes]], size: int) -> Variable:
    with opener() as file:
        version = np.lib.format.read_magic(file)
        header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)

    def fetch() -> Array:
        if math.prod(shape) * dtype.itemsize > size:
            raise EOFError(f"{name} is shorter than its header says")
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Variable(name, shape, dtype.kind in "iufc", fetch, dtype.kind in "USM")


def _npz(archive: zipfile.ZipFile) -> list[Variable]:
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        raise PhylinkError("it is a spreadsheet or a document; save the matrix as CSV")
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return [_npy(m.filename.removesuffix(".npy"), partial(archive.open, m), m.file_size) for m in members]


def _mat5(file: IO[bytes], size: int, order: str) -> list[Variable]:
    position = 128
    while position < size:
        file.seek(position + 4)
        position += 8 + struct.unpack(order + "I", file.read(4))[0]
    if position > size + 7:
        raise EOFError("its last variable is incomplete")

    def fetch(name: str) -> Array:
        return np.asarray(scipy.io.loadmat(file, variable_names=[name])[name])

    listed = scipy.io.whosmat(file)
    return [Variable(name, shape, kind in _MATLAB_NUMBERS, partial(fetch, name)) for name, shape, kind in listed]


def _hdf5(file: Any, matlab: bool) -> list[Variable]:
    """MATLAB stores axes in reverse order, and complex numbers as pairs."""
    import h5py

    def fetch(dataset: Any) -> Array:
        values: Array = dataset[()]
        if values.dtype.names:
            values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
        return values.T if matlab else values

    variables = []
    for name in file:
        # Links and external storage would make this file read others.
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        plain = isinstance(item, h5py.Dataset) and not item.is_virtual and not item.external
        numeric = plain and (item.dtype.kind in "iufc" or item.dtype.names in (("real", "imag"), ("r", "i")))
        shape = (item.shape or ())[:: -1 if matlab else 1] if plain else ()
        empty = (0, 0) if item.attrs.get("MATLAB_empty") else None
        variables.append(Variable(name, empty or shape, numeric, partial(fetch, item)))
    return variables


def check_archive_name(path: PathLike) -> None:
    """Refuse a name that says neither .npz nor .mat."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise PhylinkError(f"cannot write {path}: its name must end in .npz or .mat")


def write_archive(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write arrays as .npz or as MATLAB v5, whole or not at all."""
    check_archive_name(path)
    target, content = Path(path), io.BytesIO()
    if target.suffix.lower() == ".npz":
        np.savez(content, **arrays)
    else:
        scipy.io.savemat(content, dict(arrays))
    write_files(target.parent, {target.name: content.getvalue()})
