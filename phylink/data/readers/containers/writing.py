"""Arrays as .npz or .mat. The same arrays give the same bytes."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from phylink.errors import PhylinkError
from phylink.files import PathLike, check_writable_file, write_file

_MAT_TITLE = b"MATLAB 5.0 MAT-file, written by phylink".ljust(116)


def check_archive_name(path: PathLike) -> None:
    """Refuse now a path that `write_archive` would refuse later."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise PhylinkError(f"cannot write {path}: its name must end in .npz or .mat")
    check_writable_file(path)


def write_archive(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write arrays as .npz or as MATLAB v5, whole or not at all."""
    check_archive_name(path)
    content = io.BytesIO()
    if Path(path).suffix.lower() == ".npz":
        np.savez(content, **arrays)
    else:
        scipy.io.savemat(content, dict(arrays))
        content.seek(0)
        content.write(_MAT_TITLE)  # SciPy's has the time of day
    write_file(path, content.getvalue())
