"""Any file but a raw capture, as variables or as the text of a covariance."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phylink.data.readers.containers import open_container
from phylink.data.readers.text.matrix import SPARE
from phylink.data.readers.text.rows import Text
from phylink.data.readers.text.table import table_variables
from phylink.data.readers.variables import Variables
from phylink.errors import PhylinkError
from phylink.files import PathLike, read_text

_MAX_TEXT_BYTES = 2**28
_BINARY = (".npz", ".npy", ".mat", ".h5", ".hdf5")


@contextmanager
def opened(path: PathLike, n: int | None = None, frames: bool = True) -> Iterator[Variables | Text]:
    """Text is a table if the caller expects `frames`, or if it is far from square."""
    with open_container(path) as variables:
        if variables is not None:
            yield Variables(variables)
            return
    try:
        content = read_text(path, _MAX_TEXT_BYTES)
        if "\0" in content[:10_000] or content.startswith("MATLAB "):
            raise PhylinkError("it is neither text nor a file that NumPy, MATLAB, Octave or HDF5 wrote")
        text = Text(content)
    except PhylinkError:
        if Path(path).suffix.lower() in _BINARY:
            raise PhylinkError("it is cut off, or is not a file that NumPy or MATLAB (v5 or later) wrote") from None
        raise
    is_table = frames or text.height >= max(1.5 * text.width, text.width + SPARE)
    yield Variables(table_variables(text, None if frames else n), "the table") if is_table else text
