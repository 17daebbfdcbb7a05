"""From the columns of a table to variables: x0, x1 and so on make up x."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phylink.data.readers.containers.variable import MAX_VALUES, Variable, from_value
from phylink.data.readers.polar import AMPLITUDES, PHASES
from phylink.data.readers.text.columns import Column, read_columns
from phylink.data.readers.text.rows import Text
from phylink.errors import PhylinkError
from phylink.grouping import grouped
from phylink.theory.linalg import Array

_FRAME = re.compile(r"(packet|pkt|frame|sample|snapshot|seq\w*|time\w*|t)(_?(id|idx|index|no|num\w*))?")
_WITHIN_A_FRAME = re.compile(r"(sub_?carrier|sc|tone|k|freq\w*|ant|antenna|rx|tx|stream)(_?(id|idx|index|no|ant\w*))?")
_SIDE = re.compile(
    r"unnamed|level|idx|index|row|id|date\w*|\w*stamp\w*|rssi\w*|noise\w*|agc|snr\w*|mac|rate|mcs|len\w*|count\w*"
    r"|place|visit|label|class"
)
_PARTS = ("re", "im", "real", "imag")
_UNNAMED = "values"


def table_variables(text: Text, n: int | None) -> list[Variable]:
    """The variables of a table. Columns with no names are one array, or with `n` are x, y and z in that order."""
    columns, notes = read_columns(text)
    columns = _pivoted(columns, notes)
    polar = any(word in PHASES for column in columns if re.search(r"\d", column.name) for word in _words(column.name))
    parts = (*_PARTS, *AMPLITUDES, *PHASES) if polar else _PARTS
    groups = grouped(columns, lambda column: _stem(column.name, parts) if column.numeric else column.name)
    is_side = {
        name: not own[0].numeric
        or any(kind.fullmatch(name) for kind in (_SIDE, _FRAME))
        or (len(own) == 1 and _rises(own[0]))
        for name, own in groups.items()
    }
    single = [name for name, own in groups.items() if not is_side[name] and len(own) == 1]
    if (
        len(single) > 2
        and len(single) == sum(not side for side in is_side.values())
        and not any(map(_has_a_role, single))
    ):
        groups[_UNNAMED] = [groups.pop(name)[0] for name in single]
    for name, own in groups.items():
        if len(own) > 1 and not is_side.get(name) and own[0].numeric:
            groups[name] = _without_side_columns(own, columns, notes)
    if n and _UNNAMED in groups and "x" not in groups:
        groups |= _in_blocks(groups.pop(_UNNAMED), n, notes)
    return [
        replace(_variable(name, own), about=" ".join(notes), secondary=is_side.get(name, False))
        for name, own in groups.items()
    ]


def _words(name: str) -> list[str]:
    return [word for word in re.split(r"[\W\d_]+", re.sub(r"(?<=[a-z])(?=Re|Im)", "_", name).lower()) if word]


def _stem(name: str, part_names: Sequence[str]) -> str:
    """A name without its numbers: x0_re and Re(x[0]) give x_re and re_x. z_ae0 and z_be0 both give z."""
    parts = [word for word in _words(name) if word in part_names]
    words = [word for word in _words(name) if word not in part_names]
    if not re.search(r"\d", name):
        return "_".join(words + parts) or _UNNAMED
    if words[-1:] in (["i"], ["q"], ["r"]) and len(words) > 1:
        parts = words[-1:]
        words = words[:-1]
    words = words[:1] if words[:1] in (["x"], ["y"], ["z"]) else words
    return _UNNAMED if words + parts in ([], ["var"], ["v"], ["col"], ["column"]) else "_".join(words + parts)


def _has_a_role(name: str) -> bool:
    return name.split("_")[0] in ("x", "y") or name.split("_")[-1] in _PARTS


def _rises(column: Column) -> bool:
    """Whether it never falls, as an index or a time does, and a channel never."""
    values = column.values[~np.isnan(column.values)] if column.values.ndim == 1 else column.values[:0]
    if len(values) < 20 or np.iscomplexobj(values) or values[0] == values[-1]:
        return False
    steps = np.diff(values)
    return bool(np.sum(steps < 0) <= len(steps) // 50 and steps.any())


def _without_side_columns(own: list[Column], columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """Drops indices and times, and real columns such as an RSSI that stand before or after complex ones."""
    complex_ones = [index for index, column in enumerate(own) if np.iscomplexobj(column.values)]
    inner = range(complex_ones[0], complex_ones[-1] + 1) if 2 * len(complex_ones) > len(own) else range(len(own))
    side = [_rises(c) or (i not in inner and bool(np.nan_to_num(c.values).any())) for i, c in enumerate(own)]
    if all(side) or not any(side):
        return own
    dropped = {id(column) for column, is_side in zip(own, side, strict=True) if is_side}
    numbers = [str(index) for index, column in enumerate(columns, 1) if id(column) in dropped]
    notes.append(f"Left out as an index, a time or the like: column {', '.join(numbers)}.")
    return [column for column in own if id(column) not in dropped]


def _in_blocks(own: list[Column], n: int, notes: list[str]) -> dict[str, list[Column]]:
    if len(own) < 2 * n:
        raise PhylinkError(
            f"it has {len(own[0].values)} rows of {len(own)} entries, which is neither a square K nor x and y of "
            f"length {n} side by side; if each row is a packet, give --lag"
        )
    notes.append(f"The columns have no names, so the first {n} are taken as x, the next {n} as y, and any others as z.")
    return {name: part for name, part in zip("xyz", (own[:n], own[n : 2 * n], own[2 * n :]), strict=True) if part}


def _variable(name: str, own: Sequence[Column]) -> Variable:
    """Names with several numbers, such as rx1_sc12, give an axis for each."""
    if not own[0].numeric:
        return from_value(name, own[0].values)
    indices = [tuple(map(int, re.findall(r"\d+", column.name))) for column in own]
    sizes = [len(own)] if len(own) > 1 else []
    if len(set(indices)) == len(own) and len(set(map(len, indices))) == 1:
        own = [own[i] for i in sorted(range(len(own)), key=indices.__getitem__)]
        lengths = [len(set(axis)) for axis in zip(*indices, strict=True)]
        sizes = [length for length in lengths if length > 1] if math.prod(lengths) == len(own) else sizes
    shape = (*own[0].values.shape, *sizes)

    def fetch() -> Array:
        for column in own:
            if column.fault:
                raise PhylinkError(column.fault)
        return np.stack([column.values for column in own], axis=-1).reshape(shape)

    return Variable(name, shape, True, fetch, frames_axis=None if name == _UNNAMED else 0)


def _pivoted(columns: list[Column], notes: list[str]) -> list[Column]:
    """If a frame takes several rows, which a column such as "subcarrier" tells apart, one row for each frame."""
    names = [re.sub(r"\W+", "_", column.name.lower()).strip("_") for column in columns]
    named = dict(zip(names, columns, strict=True))
    inner = {name: _numbered(column.values) for name, column in named.items() if _WITHIN_A_FRAME.fullmatch(name)}
    inner = {name: numbers for name, numbers in inner.items() if 0 < numbers.max() < len(numbers) // 20}
    if not inner:
        return columns
    order = sorted(inner, key=lambda name: name.startswith(("sub", "sc", "tone", "k", "freq")))
    sizes = [int(inner[name].max()) + 1 for name in order]
    place = np.ravel_multi_index([inner[name] for name in order], sizes)
    counts = np.bincount(place, minlength=math.prod(sizes))
    if counts.min() < counts.max() / 2:
        return columns
    frame = np.empty(len(place), int)
    frame[np.argsort(place, kind="stable")] = np.concatenate([np.arange(count) for count in counts])
    for name, column in named.items():
        numbers = _numbered(column.values) if _FRAME.fullmatch(name) else frame
        if len(np.unique(numbers * len(counts) + place)) == len(place) and numbers.max() < 2 * counts.max():
            frame = numbers
    if (frame.max() + 1) * len(counts) > MAX_VALUES:
        raise PhylinkError(f"it holds more than the {MAX_VALUES:,} values that a variable takes")
    notes.append(f"A frame is put together from {len(counts)} rows, by their {' and '.join(order)}.")
    first = np.unique(frame, return_index=True)[1]

    def widened(name: str, column: Column) -> Column:
        if not column.numeric or _SIDE.fullmatch(name) or _FRAME.fullmatch(name):
            return column._replace(values=column.values[first])
        values = np.full((len(first), len(counts)), np.nan, column.values.dtype)
        values[frame, place] = column.values
        return column._replace(values=values.reshape(-1, *sizes))

    kept = [(name, c) for name, c in zip(names, columns, strict=True) if name or not (c.numeric and _rises(c))]
    return [widened(name, column) for name, column in kept if name not in inner]


def _numbered(values: Array) -> Array:
    """Each value's number, in the order in which they first appear."""
    _, first, numbers = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers]
