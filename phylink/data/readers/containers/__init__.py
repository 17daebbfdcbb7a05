"""Files of named arrays. The format is told from the content and not from the name, and nothing is unpickled."""

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from phylink.data.readers.containers import hdf5, matlab, numpy_files, octave
from phylink.data.readers.containers.variable import Variable, as_damage
from phylink.errors import PhylinkError
from phylink.files import PathLike, explained

_RAW_SAMPLES = (".cfile", ".cf32", ".fc32")
"""GNU Radio's files have no header, so only their names tell."""
_NOT_READ = {
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet or a document; save the numbers as CSV",
    b"Octave-1-": "it is in Octave's binary format; save it with save -v7",
    b"PAR1": "it is a Parquet file; save the table as CSV",
    **dict.fromkeys(
        [b"\x80\x02", b"\x80\x03", b"\x80\x04\x95", b"\x80\x05\x95"],
        "it is a pickle, which is not read because it can run code; save the arrays with numpy.savez",
    ),
}


@contextmanager
def open_container(path: PathLike) -> Iterator[list[Variable] | None]:
    """The variables of a NumPy, MATLAB, HDF5 or Octave file, or None if it is none of these. A .npy file holds K."""
    with ExitStack() as stack:
        with explained("read", path):
            file = stack.enter_context(Path(path).open("rb"))
            head = file.read(520)
            size = os.fstat(file.fileno()).st_size
            file.seek(0)
        variables = None
        with as_damage():
            if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                variables = numpy_files.npz_variables(stack.enter_context(zipfile.ZipFile(file)))
            elif head.startswith(b"\x93NUMPY"):
                variables = [numpy_files.npy_variable("K", lambda: io.FileIO(path), size)]
            elif b"\x89HDF" in (head[:4], head[512:516]):
                variables = stack.enter_context(hdf5.variables(path, matlab=head[:4] != b"\x89HDF"))
            elif head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
                variables = matlab.variables(file, size)
            elif octave.recognises(head):
                variables = octave.variables(path)
            elif Path(path).suffix.lower() in _RAW_SAMPLES:
                variables = [Variable("values", (size // 8,), True, lambda: np.fromfile(path, "<c8", size // 8))]
            elif reason := next((text for start, text in _NOT_READ.items() if head.startswith(start)), None):
                raise PhylinkError(reason)
        yield variables
