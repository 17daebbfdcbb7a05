"""A square matrix as MATLAB, NumPy, pandas and spreadsheets write it in text, and the precision it has."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.linalg import Array, deviations

_NUMBER = re.compile(r"(\d*)[.,]?(\d*)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_WRAPPING = str.maketrans({**dict.fromkeys("()[]{}' \u00a0\u202f"), "−": "-", "i": "j", ",": "."})


class TextMatrix(NamedTuple):
    """The values, and how far rounding may have moved an entry, relative to its row's and column's power."""

    values: Array
    digits: int
    rounding: float


def parse_matrix(text: str, max_size: int) -> TextMatrix:
    """Read the one square matrix in `text`. Titles, labels, comments and empty rows are passed over."""
    lines = [
        (number, line)
        for number, line in enumerate(text.lower().split("\n"), 1)
        if re.search(r"\w", line) and not line.lstrip('" ').startswith(("#", "%", "sep="))
    ]
    if len(lines) > max_size + 20:
        raise PhylinkError(f"it has {len(lines)} rows, but a text file holds K, whose size limit is {max_size}")
    if not lines:
        raise PhylinkError("it holds no numbers")
    middle = lines[len(lines) // 2][1].strip().rstrip(";")
    separators = [s for s in (";", "\t", "|", ",") if s in middle][:1]
    if separators != [";"] and " " in middle:
        separators.append(" ")
    failures = []
    for separator in separators or [","]:
        try:
            return _read(lines, separator)
        except PhylinkError as error:
            failures.append(error)
    raise failures[0]


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        # "1 + 2i" and NumPy's "1. +2.j" are one entry, and "1 -2" are two.
        return re.sub(r"\s*([+-])\s*([\d.,]+(?:e[+-]?\d+)?\s*[ij])", r"\1\2", re.sub(r"[\[\]()]", " ", line)).split()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise PhylinkError(f"it is not a table of numbers ({error})") from None
    while cells and not cells[-1].strip("[]"):
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    try:
        return complex(cell.translate(_WRAPPING).replace("+-", "-").replace("jnf", "inf").replace("*j", "j"))
    except ValueError:
        return None


def _read(lines: Sequence[tuple[int, str]], separator: str) -> TextMatrix:
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, separator))]

    def is_text(cells: Sequence[str]) -> bool:
        return all(_number(cell) is None for cell in cells[1:] or cells) or (
            separator == " " and _number(cells[0]) is None
        )

    while rows and is_text(rows[0][1]):
        del rows[0]
    while rows and is_text(rows[-1][1]):
        del rows[-1]
    if not rows:
        raise PhylinkError("it holds no rows of numbers")
    width = len(rows[-1][1])
    while len(rows[0][1]) == 1 < width:
        del rows[0]  # a title that reads as a number
    if _counts([cell for cell in rows[0][1] if cell]) and len(rows) > len([cell for cell in rows[0][1] if cell]):
        del rows[0]  # pandas numbers the columns
    first = [cells[0] for _, cells in rows]
    if all(_number(cell) is None for cell in first) or (_counts(first) and width == len(rows) + 1):
        rows, width = [(number, cells[1:]) for number, cells in rows], width - 1

    values = np.empty((len(rows), width), complex)
    for index, (number, cells) in enumerate(rows):
        if len(cells) != width:
            raise PhylinkError(f"line {number} has {len(cells)} entries, but line {rows[-1][0]} has {width}")
        parsed = [_number(cell) for cell in cells]
        if None in parsed:
            raise PhylinkError(f"line {number} has {cells[parsed.index(None)]!r:.40}, which is not a number")
        values[index] = parsed
    if len(rows) != width:
        hint = (
            "; if commas also mark decimals, separate the entries by semicolons"
            if width > len(rows) and separator == ","
            else ""
        )
        raise PhylinkError(f"it has {len(rows)} rows of {width} entries, but K must be square{hint}")
    sample = [cell for _, cells in rows[:: 1 + len(rows) // 64] for cell in cells]
    _check_marks(sample)
    return TextMatrix(values, *_precision(sample, values))


def _counts(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _check_marks(cells: Sequence[str]) -> None:
    """Refuse commas that may group thousands."""
    commas = [cell for cell in cells if "," in cell]
    points = any("." in cell for cell in cells)
    if commas and (points or all(_GROUPED.fullmatch(cell.lstrip("-")) for cell in commas)):
        raise PhylinkError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; save the file with decimal points "
            "and no thousands separator"
        )


def _precision(cells: Sequence[str], values: Array) -> tuple[int, float]:
    """Writers drop trailing zeros, so the longest entries show how many digits, or places, were kept."""
    digits, finest = 1, 400
    for whole, fraction, exponent in _NUMBER.findall(" ".join(cells)):
        if (whole + fraction).strip("0"):
            digits = max(digits, len((whole + fraction).lstrip("0")))
            finest = min(finest, int(exponent[1:] or 0) - len(fraction))
    with np.errstate(all="ignore"):
        scale = deviations(values).min() ** 2
    by_place = 0.5 * 10.0 ** min(finest, 300) / scale
    return digits, float(np.nan_to_num(max(5 * 10.0**-digits, by_place), nan=0.0))
