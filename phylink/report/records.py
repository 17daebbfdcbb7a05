"""Plain data as it is stored: immutable records, their JSON files and their rows."""

import json
import math
import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict

from phylink.errors import PhylinkError, warn
from phylink.files import PathLike, check_format_version, check_writable, check_writable_file, read_text
from phylink.report import figures

_MAX_BYTES = 2**29


@cache
def installed_versions() -> dict[str, str]:
    """Of Python, and of the packages that make the numbers."""
    versions = {"python": platform.python_version()}
    for package in ("phylink", "numpy", "scipy", "sionna-no-rt", "sionna", "tensorflow", "scikit-learn"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


MaybeNumber = Annotated[float, AfterValidator(lambda value: math.nan if math.isnan(value) else value)]
"""A number, or NaN where the data supports none. Every NaN is one object, so that equal results compare equal."""


class Record(BaseModel):
    """Immutable data in a result. JSON has neither, so infinity and NaN are stored as "Infinity" and "NaN"."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


def newest(folder: Path, names: Sequence[str]) -> Path:
    """The folder's newest file of any of these names."""
    found = sorted((folder / name for name in names if (folder / name).is_file()), key=lambda f: f.stat().st_mtime_ns)
    if not found:
        raise PhylinkError(f"{folder} holds none of {', '.join(names)}")
    if len(found) > 1:
        others = ", ".join(file.name for file in found[:-1])
        warn(f"{folder} holds several results. This is the newest, {found[-1].name}; to open {others}, name the file.")
    return found[-1]


def file_suffix(path: PathLike) -> str:
    """The suffix of a path at which `save` writes one file. Empty where it writes a folder."""
    suffix = Path(path).suffix.lower()
    return suffix if suffix in (".json", ".csv", ".tex", *figures.IMAGE_SUFFIXES) and not os.path.isdir(path) else ""  # noqa: PTH112


def check_result_path(path: PathLike) -> None:
    """Refuse now a path that `save` would refuse later."""
    (check_writable_file if file_suffix(path) else check_writable)(path)


def read_versioned(file: Path) -> dict[str, Any]:
    """A JSON file of phylink's, in a format version that this release reads."""
    try:
        content = json.loads(read_text(file, _MAX_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise PhylinkError(f"{file} is cut off or is not JSON: {error}") from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise PhylinkError(f"{file} is not a phylink result: it has no format_version")
    check_format_version(file, content["format_version"])
    return content


def as_rows(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """A table that is given by its columns."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def flattened(row: Mapping[str, Any]) -> dict[str, Any]:
    """A table row with each `*_interval` as two columns."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            stem = key.removesuffix("interval")
            flat[stem + "low"], flat[stem + "high"] = value or (None, None)
        else:
            flat[key] = value
    return flat
