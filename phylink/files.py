"""Reading text as people save it, and writing files so that none is lost or left half written."""

import codecs
import itertools
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeGuard

from phylink.errors import PhylinkError, warn

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 1
"""Of scenarios, results, sweep folders and exports."""

_LONGEST_NAME = 240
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
    return decoded_text(raw, path)


def decoded_text(raw: bytes, path: PathLike) -> str:
    """The same for a file's content."""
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
    with explained("write to", folder):
        existing = next(p for p in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(p))
        if not existing.is_dir():
            raise PhylinkError(f"cannot write to {folder}: {existing} is a file, where a folder is needed")
        if max(len(os.fsencode(part)) for part in Path(folder).absolute().parts) > _LONGEST_NAME:
            raise PhylinkError(f"cannot write to {folder}: the name is too long")
        # On Windows, tempfile keeps trying other names where it has no permission.
        probe = _temporary_in(existing)
        probe.touch(exist_ok=False)
        probe.unlink(missing_ok=True)


def check_writable_file(path: PathLike) -> None:
    """The same for one file."""
    if len(os.fsencode(Path(path).name)) > _LONGEST_NAME:
        raise PhylinkError(f"cannot write {path}: the name is too long")
    check_writable(Path(path).parent)
    if Path(path).is_dir():
        raise PhylinkError(f"cannot write {path}: a folder has that name")


def write_file(path: PathLike, content: bytes | str) -> None:
    """`write_files` for one file."""
    write_files(Path(path).parent, {Path(path).name: content})


def write_files(
    folder: PathLike, contents: Mapping[str, bytes | str], earlier: Mapping[str, bytes | str | None] | None = None
) -> None:
    """Write a set of files, and lose none. Nothing changes until all the new ones are on disk.

    A different file of the same name is kept, as NAME.old1.SUFFIX, and a warning says so.

    Args:
        folder: It is made if need be.
        contents: By file name.
        earlier: The files that these outdate, which make way even if no new one has their name. One that still has
            the content given here can be made again, and is not kept.
    """
    folder = Path(folder)
    earlier = earlier or {}
    with explained("write to", folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in contents:
            if (folder / name).is_dir():
                raise PhylinkError(f"cannot write {folder / name}: a folder has that name")
        changed = [name for name, content in contents.items() if not _holds(folder / name, content)]
        outdated = [name for name in earlier if name not in contents and (folder / name).is_file()]
        in_the_way = [name for name in (*changed, *outdated) if os.path.lexists(folder / name)]
        kept = _names_for_old(folder, [name for name in in_the_way if not _holds(folder / name, earlier.get(name))])
        staged = {name: _temporary_in(folder) for name in changed}
        try:
            for name, temporary in staged.items():
                with temporary.open("wb") as file:
                    file.write(_as_bytes(contents[name]))
                    file.flush()
                    os.fsync(file.fileno())
            for name in (*changed, *outdated):
                if name in kept:
                    (folder / name).rename(folder / kept[name])
                if name in staged:
                    staged[name].replace(folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
        finally:
            for temporary in staged.values():
                temporary.unlink(missing_ok=True)
    if kept:
        moves = ", ".join(f"{folder / name} as {old}" for name, old in kept.items())
        warn(f"Earlier files were in the way, and are kept: {moves}.")


def written_somewhere(suffix: str, write: Callable[[Path], object]) -> Path | None:
    """Write what would be lost under a new name, into the first folder that takes it."""
    for folder in (tempfile.gettempdir, Path.cwd, Path.home):
        with suppress(PhylinkError, OSError, RuntimeError):
            path = Path(folder(), f"phylink-{uuid.uuid4().hex[:8]}{suffix}")
            write(path)
            return path
    return None


def _temporary_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:12]}.tmp"


def remove_leftovers(*folders: Path) -> None:
    """Remove the temporary files of a process that was killed as it wrote."""
    found = [file for folder in folders for file in folder.glob(f".{'[0-9a-f]' * 12}.tmp")]
    if found:
        time.sleep(1)  # a process that is still alive has renamed its own by then
    for file in found:
        with suppress(OSError):
            file.unlink()


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def _holds(path: Path, content: bytes | str | None) -> bool:
    if content is None or not path.is_file() or not os.access(path, os.R_OK):
        return False
    return path.stat().st_size == len(wanted := _as_bytes(content)) and path.read_bytes() == wanted


def _names_for_old(folder: Path, names: list[str]) -> dict[str, str]:
    """Files that go together get the same number."""
    choices = ({name: f"{Path(name).stem}.old{i}{Path(name).suffix}" for name in names} for i in itertools.count(1))
    return next(old for old in choices if not any(os.path.lexists(folder / name) for name in old.values()))
