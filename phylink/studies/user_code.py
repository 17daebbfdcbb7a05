"""The user's own detectors and attacks in a sweep: telling when they have changed, and sending them to workers."""

import hashlib
import inspect
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from phylink.errors import PhylinkError, import_extra
from phylink.theory.linalg import complex_normal
from phylink.trial.selection import Selection

_PLAIN = (type(None), bool, int, float, complex, str, bytes, PurePath, np.generic)
_WRAPPED = ("__func__", "__wrapped__")


def _is_installed(module: ModuleType | None) -> bool:
    """Whether a module is a library's, so that its name and version stand for its code."""
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__")
    return file is None or module.__name__.partition(".")[0] == "phylink" or _is_in_a_library_folder(file)


@cache
def _is_in_a_library_folder(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders) or _was_installed(Path(file))


def _was_installed(file: Path) -> bool:
    """Whether an installer recorded this file, wherever that was. A cluster's libraries come through PYTHONPATH."""
    folders = [folder for folder in map(Path, filter(None, sys.path)) if file.is_relative_to(folder)]
    return any(file.relative_to(folder).as_posix() in _recorded_in(folder) for folder in folders)


@cache
def _recorded_in(folder: Path) -> set[str]:
    """An editable install has no RECORD of its source files, so they stay the user's."""
    records = (each.read_text("RECORD") or "" for each in metadata.distributions(path=[str(folder)]))
    return {line.partition(",")[0] for record in records for line in record.splitlines()}


class _Contents:
    """Walks through what an object's behaviour rests on: its code and state, and the values and files it names."""

    def __init__(self) -> None:
        self.own_modules: set[ModuleType] = set()
        self._seen: dict[int, tuple[int, Any]] = {}
        """Each object with its number. Holding it keeps its id from being given to another."""

    def __call__(self, item: Any) -> Iterator[bytes]:
        if isinstance(item, _PLAIN):
            yield repr(item).encode()
            yield from self._named_files(item)
        elif isinstance(item, np.ndarray) and item.dtype != object:
            yield repr((item.dtype, item.shape)).encode() + item.tobytes()
        elif id(item) in self._seen:
            yield b"object %d" % self._seen[id(item)][0]
        else:
            self._seen[id(item)] = len(self._seen), item
            yield type(item).__name__.encode()
            for part in self._parts(item):
                yield from self(part)

    def _named_files(self, name: Any) -> Iterator[bytes]:
        """The digest of a file of this name, in the working folder or beside the user's code."""
        if isinstance(name, str | PurePath) and PurePath(name).suffix:
            beside = {Path(file).parent for module in self.own_modules if (file := vars(module).get("__file__"))}
            for path in sorted({os.path.abspath(folder / name) for folder in {Path(), *beside}}):  # noqa: PTH100
                with suppress(OSError, ValueError):
                    if Path(path).is_file():
                        with Path(path).open("rb") as stream:
                            yield hashlib.file_digest(stream, "sha256").digest()

    def _parts(self, item: Any) -> list[Any]:
        if isinstance(item, ModuleType | type) or inspect.isroutine(item):
            module = item if isinstance(item, ModuleType) else sys.modules.get(getattr(item, "__module__", None) or "")
            if inspect.ismethod(item):
                return [item.__func__, item.__self__]
            name = getattr(item, "__qualname__", "")
            if _is_installed(module) and (item is module or getattr(module, name, None) is item):
                return [name or vars(item)["__name__"], str(vars(module).get("__version__"))]
            self.own_modules.update([module] if module and not _is_installed(module) else [])
            if isinstance(item, FunctionType):
                return self._of_function(item, named_values=not _is_installed(module))
            members = getattr(item, "__dict__", {}).items()
            hidden = ("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
            own = [(key, v) for key, v in members if key not in hidden and (isinstance(item, type) or key[:2] != "__")]
            return [name, *getattr(item, "__bases__", ()), *own, *(getattr(item, key, None) for key in _WRAPPED)]
        if isinstance(item, CodeType):
            return [item.co_code, *item.co_consts, *item.co_names]
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, Mapping):
            return [part for pair in item.items() for part in pair]
        if isinstance(item, list | tuple | set | frozenset):
            return list(item) if isinstance(item, list | tuple) else sorted(item, key=repr)
        if callable(getattr(type(item), "get_weights", None)):  # Keras puts the time of day into a pickle
            return [type(item), *item.get_weights()]
        with suppress(Exception):
            return [list(part) if isinstance(part, Iterator) else part for part in item.__reduce_ex__(4)]
        return [type(item), getattr(item, "__dict__", None)]

    def _of_function(self, function: FunctionType, named_values: bool) -> list[Any]:
        def names(code: CodeType) -> Iterator[str]:
            yield from code.co_names
            yield from (name for inner in code.co_consts if isinstance(inner, CodeType) for name in names(inner))

        used = list(names(function.__code__)) if named_values else []
        # A module that is imported within the function is not among its globals.
        values = [
            function.__globals__.get(name, None if _is_installed(sys.modules.get(name)) else sys.modules.get(name))
            for name in used
        ]
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                cells.append(cell.cell_contents)
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *cells, *values]


def code_fingerprint(selection: Selection, n: int, m: int) -> str:
    """A name that changes with a label, the code, or a value or file that the code uses. Empty for the default.

    A file's name may be put together as the code runs. So each function is also tried on a few frames, and each class
    makes an object. What comes out counts if it is the same twice.
    """
    if selection == Selection():
        return ""
    code = _digest([selection.detectors, selection.attacks])
    if selection.effort != 1:
        code = _digest([code, selection.effort])
    if selection.thresholds:
        code = _digest([code, dict(selection.thresholds)])
    outcomes = [
        outcome
        for items, is_attack in ((selection.detectors, False), (selection.attacks, True))
        for item in items.values()
        if (outcome := _tried(item, n, m, is_attack)) == _tried(item, n, m, is_attack)
    ]
    return _digest([code, *outcomes])


def _digest(item: Any) -> str:
    digest = hashlib.sha256()
    for part in _Contents()(item):
        digest.update(part + b"\0")
    return digest.hexdigest()[:12]


def _tried(item: Any, n: int, m: int, is_attack: bool) -> str:
    rng = np.random.default_rng(0)
    with suppress(Exception, SystemExit), np.errstate(all="ignore"):
        if isinstance(item, type):
            return _digest(item())
        if isinstance(item, FunctionType):
            output = item(complex_normal(rng, 8, m), rng) if is_attack else item(*complex_normal(rng, 2, 8, n))
            return " ".join(f"{value:.4g}" for value in np.ravel(output))
    return ""


def packed(selection: Selection) -> bytes:
    """The selection with its code, so that a worker needs none of the user's files."""
    cloudpickle = import_extra("cloudpickle", "cluster", "a sweep on workers")
    contents = _Contents()
    for _ in contents([selection.detectors, selection.attacks]):
        pass
    modules = [m for m in contents.own_modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(selection))
    except Exception as error:
        raise PhylinkError(
            f"your detector or attack cannot be sent to the workers ({error}); let a class create that part in its "
            "__init__ and pass the class, or sweep without workers"
        ) from error
    finally:
        for module in modules:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


def unpacked(content: bytes) -> Selection:
    """On a worker: what `packed` made in the process that started the sweep."""
    selection: Selection = pickle.loads(content)
    return selection
