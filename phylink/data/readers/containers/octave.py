"""The text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phylink.data.readers.containers.variable import Variable, from_list, from_value
from phylink.files import PathLike, read_text
from phylink.theory.linalg import Array

_MAX_BYTES = 2**29
_KEY = re.compile(r"[#%] (\w+): ?(.*)\n")
_SIZES = re.compile(r"[ \d]+\n")


def recognises(head: bytes) -> bool:
    """Whether a file starts as Octave's text does."""
    return bool(re.search(rb"(?m)^[#%] name: \w+\r?\n[#%] type: ", head))


def variables(path: PathLike) -> list[Variable]:
    """The variables of a file."""
    text = read_text(path, _MAX_BYTES)
    if not text.endswith("\n"):
        raise EOFError("its last line is incomplete")
    blocks = iter(re.split(r"(?m)^(?=[#%] name: )", text)[1:])
    return [_variable(block, blocks) for block in blocks]


def _variable(block: str, following: Iterator[str]) -> Variable:
    """The members of a struct or a cell are the blocks that follow its own."""
    keys = dict[str, str]()
    position = 0
    shape = tuple[int, ...]()
    while match := _KEY.match(block, position):
        keys[match[1]] = match[2].strip()
        position = match.end()
        if match[1] == "ndims" and (sizes := _SIZES.match(block, position)):
            shape = tuple(map(int, sizes[0].split()))
            position = sizes.end()
    name = keys["name"]
    kind = keys["type"].removeprefix("global ")
    body = block[position:]
    if "rows" in keys:
        shape = int(keys["rows"]), int(keys["columns"])
    if kind.endswith("struct"):
        fields = [_variable(next(following), following) for _ in range(int(keys["length"]))]
        return Variable(name, members=lambda: fields)
    if kind == "cell":
        entries = [_variable(next(following), following) for _ in range(math.prod(shape))]
        return replace(entries[0], name=name) if len(entries) == 1 else from_list(name, entries)
    if kind.endswith("string"):
        return from_value(name, np.array([line for line in body.split("\n") if line and line[:2] != "# "] or [""]))
    if not kind.endswith(("matrix", "scalar")) or re.search("bool|sparse|permutation|null", kind):
        return Variable(name)

    def fetch() -> Array:
        words = re.sub(r"[(),]", " ", body).replace("NA", "NaN").split()
        values = np.array(words, np.float32 if "float" in kind else float)
        values = values[::2] + 1j * values[1::2] if "complex" in kind else values
        return np.diag(values) if "diagonal" in kind else values.reshape(shape, order="C" if "rows" in keys else "F")

    return Variable(name, shape, True, fetch)
