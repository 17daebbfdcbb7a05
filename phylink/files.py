"""Reading text as people save it, and writing files so that none is left half written."""

import codecs
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from phylink.errors import PhylinkError

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 1
"""Of scenarios, results, sweep folders and exports."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_path(value: object) -> TypeGuard[PathLike]:
    """Whether a value names a file."""
    return isinstance(value, str | os.PathLike)


@contextmanager
def explained(verb: str, path: PathLike) -> Iterator[None]:
    """Turn an operating system error into one line: "cannot VERB PATH: cause"."""
    try:
        yield
    except OSError as error:
        raise PhylinkError(f"cannot {verb} {path}: {error.strerror or error}") from error


def read_text(path: PathLike, max_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with Unix line ends.

    Everything phylink reads from text is ASCII, which legacy code pages share, so it does not
    matter which of them wrote a title or a comment.
    """
    with explained("read", path), Path(path).open("rb") as file:
        oversized = os.fstat(file.fileno()).st_size > max_bytes
        raw = b"" if oversized else file.read(max_bytes + 1)
    if oversized or len(raw) > max_bytes:
        raise PhylinkError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB for such a file")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise PhylinkError(f"{path} is cut off or is not a text file") from error
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_format_version(what: object, version: object) -> None:
    """Refuse a file in a format that this release does not know."""
    if version != FORMAT_VERSION:
        advice = "; upgrade phylink" if isinstance(version, int) and version > FORMAT_VERSION else ""
        raise PhylinkError(
            f"{what} has format_version {version!r}, but this phylink reads version {FORMAT_VERSION}{advice}"
        )


def check_writable(folder: PathLike) -> None:
    """Fail now, not after a long run, if `folder` cannot take files. Creates nothing."""
    existing = next(p for p in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(p))
    with explained("write to", folder), tempfile.TemporaryFile(dir=existing):
        pass


def write_files(folder: PathLike, contents: Mapping[str, bytes | str]) -> None:
    """Write a set of files. The old ones are replaced only once all the new ones are on disk."""
    staged = {Path(folder, f".{name}.{uuid.uuid4().hex[:8]}.tmp"): name for name in contents}
    with explained("write to", folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        try:
            for temporary, name in staged.items():
                if Path(folder, name).is_dir():
                    raise PhylinkError(f"cannot write {Path(folder, name)}: a folder has that name")
                content = contents[name]
                with temporary.open("wb") as file:
                    file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
            for temporary, name in staged.items():
                temporary.replace(Path(folder, name))
        finally:
            for temporary in staged:
                temporary.unlink(missing_ok=True)
