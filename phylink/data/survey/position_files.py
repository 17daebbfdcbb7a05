"""Where the places of a survey are, from a text file."""

import itertools
import math
import re
from collections.abc import Sequence

from phylink.data.readers.containers import open_container
from phylink.data.readers.text.numbers import decimal_mark, number
from phylink.data.readers.text.rows import Row, Text
from phylink.errors import PhylinkError
from phylink.files import PathLike, read_text

_UNITS = {
    1.0: ("m", "metres", "meters"),
    0.01: ("cm", "centimetres", "centimeters"),
    0.001: ("mm", "millimetres", "millimeters"),
    1000.0: ("km",),
    0.3048: ("ft", "feet"),
    0.0254: ("inch", "inches"),
}
_METRES = {name: metres for metres, names in _UNITS.items() for name in names}
_FILLERS = {"coord", "coordinate", "pos", "position", "loc", "in", *_METRES}
_LABELS = {"place", "location", "label", "name"}
_NO_LENGTH = re.compile(r"rssi?|snr|dbm?|lat(itude)?|lon(gitude)?|lng|deg(rees)?|px|pixels?|time\w*|floor")


def read_positions(path: PathLike) -> dict[str, list[float]]:
    """A line for each place: its label, and then its coordinates. Titles are passed over.

    If a header names the columns place, x, y and z, they may stand anywhere. It may give their units.
    """
    rows = _rows(path)
    label = min(next((i for i, cell in enumerate(row.cells) if cell), 99) for row in rows)
    wanted = list[int]()
    header: list[list[str]] = []
    for row in rows:
        words = [_words(cell) for cell in row.cells]
        names = [" ".join(word for word in each if word not in _FILLERS) for each in words]
        label = next((i for i, name in enumerate(names) if name in _LABELS), label)
        if not wanted and len(words) >= len(rows[len(rows) // 2].cells) and not row.numbers():
            header = words
        wanted = wanted or [names.index(axis) for axis in "xyz" if axis in names and "x" in names]
    given = [(row, [i for i in wanted if i < len(row.cells)] or range(label + 1, len(row.cells))) for row in rows]
    given = [(row, columns) for row, columns in given if any(number(row.cells[i]) is not None for i in columns)]
    mark = decimal_mark(row.cells[i] for row, columns in given for i in columns)
    positions = dict[str, list[float]]()
    for row, columns in given:
        if not any(row.cells[label : label + 1]):
            raise PhylinkError(f"line {row.line} of {path} has a position, but names no place")
        read = [(number(row.cells[i], mark), _unit(header[i] if i < len(header) else [], path)) for i in columns]
        values = [math.nan if value is None else value.real * unit for value, unit in read]
        if positions.setdefault(row.cells[label], values) != values and not any(map(math.isnan, values)):
            raise PhylinkError(f"{path} gives the place {row.cells[label]!r} a second position, in line {row.line}")
    if all(_METRES.get(word, 1) == 1 for each in header for word in each):
        _refuse_stray_units([cell for row in rows for cell in row.cells if cell not in positions], path)
    return positions


def _words(cell: str) -> list[str]:
    spaced = re.sub(r"^([xyz])([cmk]?m)$", r"\1 \2", cell.lower())
    return re.findall(r"[^\W_]+", re.sub(r"[\W_]in\W*$", " inch", spaced))


def _refuse_stray_units(cells: Sequence[str], path: PathLike) -> None:
    """Such as one in a title, or in a column of its own. One that follows a number belongs to that number."""
    for cell in cells:
        for before, word in itertools.pairwise(["", *_words(cell)]):
            if _METRES.get(word, 1) != 1 and not before.isdecimal():
                raise PhylinkError(f"{path} mentions {word}; give the unit in each column's name, as in x ({word})")


def _rows(path: PathLike) -> list[Row]:
    try:
        with open_container(path) as arrays:
            if arrays is not None:
                raise PhylinkError("it is no text file; save the positions as CSV")
        return [row.trimmed() for row in Text(read_text(path, 2**22)).rows()]
    except PhylinkError as error:
        if str(path) in str(error):
            raise
        raise PhylinkError(f"cannot read positions from {path}: {error}") from None


def _unit(words: Sequence[str], path: PathLike) -> float:
    """In metres, for a column of this name."""
    if any(map(_NO_LENGTH.fullmatch, words)):
        raise PhylinkError(
            f"the column {' '.join(words)!r} of {path} is no coordinate in metres; name the coordinates x, y and z"
        )
    return next((_METRES[word] for word in words if word in _METRES), 1.0)
