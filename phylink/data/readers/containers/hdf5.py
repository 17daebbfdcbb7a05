"""HDF5, as h5py, Octave and MATLAB's v7.3 write it. MATLAB and Octave store the axes in reverse order."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from phylink.data.readers.containers.matlab import NUMBER_CLASSES
from phylink.data.readers.containers.variable import FEWEST_PACKETS, Variable, from_fields, from_list
from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.theory.linalg import Array

_MAX_CELLS = 2**20


@contextmanager
def variables(path: PathLike, matlab: bool) -> Iterator[list[Variable]]:
    """The variables of a file, while it is open."""
    import h5py

    with h5py.File(path, "r") as file:
        yield _members(file, matlab)


def _members(group: Any, reverse: bool) -> list[Variable]:
    """Links to other files are passed over, so that reading this one reads no other."""
    import h5py

    own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    members = [_variable(name, group[name], reverse) for name in own if not name.startswith("#")]
    return _with_numbered_packets(members)


def _with_numbered_packets(members: list[Variable]) -> list[Variable]:
    """Many members such as packet_1, packet_2 and so on become one list, in the order of their numbers."""
    series = defaultdict[str, dict[int, Variable]](dict)
    for member in members:
        if match := re.fullmatch(r"(\D*?)[_ -]?(\d+)", member.name):
            series[match[1]][int(match[2])] = member
    for stem, numbered in series.items():
        if len(numbered) >= FEWEST_PACKETS:
            taken = {member.name for member in numbered.values()}
            packets = from_list(stem or "packets", [numbered[number] for number in sorted(numbered)])
            members = [packets, *(member for member in members if member.name not in taken)]
    return members


def _variable(name: str, item: Any, reverse: bool) -> Variable:
    import h5py

    if isinstance(item, h5py.Group):
        if "OCTAVE_NEW_FORMAT" in item.attrs and isinstance(item.get("value", getlink=True), h5py.HardLink):
            return _variable(name, item["value"], True)
        return Variable(name, members=cache(lambda: _members(item, reverse)))
    if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external or item.shape is None:
        return Variable(name)
    if item.attrs.get("MATLAB_empty"):
        return Variable(name, (0, 0), True)
    kind = item.attrs.get("MATLAB_class", "double")
    shape = item.shape[:: -1 if reverse else 1]
    kind = kind.decode() if isinstance(kind, bytes) else kind

    def fetch() -> Array:
        values = np.asarray(item[()])
        return values.T if reverse else values

    if h5py.check_dtype(ref=item.dtype):

        def cells() -> list[Variable]:
            if item.size > _MAX_CELLS:
                raise PhylinkError(f"{name} has {item.size:,} cells, past the limit of {_MAX_CELLS:,}")
            return [from_list("", [_variable("", item.file[cell], reverse) for cell in item[()].flat])]

        return Variable(name, members=cache(cells))
    if kind == "char":
        return Variable(name, shape[:1], text=True, fetch=lambda: np.array(["".join(map(chr, s)) for s in fetch()]))
    if kind not in NUMBER_CLASSES:
        return Variable(name)
    if h5py.check_string_dtype(item.dtype):
        return Variable(name, shape, text=True, fetch=lambda: np.array(item.asstr(errors="replace")[()], str))
    return from_fields(name, shape, item.dtype, fetch)
