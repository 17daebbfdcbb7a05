"""A square matrix as MATLAB, NumPy, pandas and spreadsheets write it in text."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylink.data.precision import text_rounding
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array, adjoint

_COMMENT = re.compile(r'[\s"]*(%|sep=|#(?!div/0|n/a|value!|ref!|num!|name\?))')
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_WRAPPING = str.maketrans({**dict.fromkeys("()[]{}' \u00a0\u202f"), "−": "-", "i": "j", ",": "."})
_SPARE = 20
"""Rows and columns allowed for titles and labels."""
_SPACES, _EVERY_SPACE = "spaces between entries", "every space"


class TextMatrix(NamedTuple):
    """The values, and how far rounding may have moved an entry, relative to its row's and column's power."""

    values: Array
    rounding: float


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_matrix(text: str, max_size: int) -> TextMatrix:
    """Read the one square matrix in `text`. Titles, labels, comments and empty rows are passed over.

    Where several separators give a square matrix, the one that gives a Hermitian matrix is taken.
    """
    lines = [
        (number, line)
        for number, line in enumerate(_one_row_a_line(text.lower()).split("\n"), 1)
        if re.search(r"\w", line) and not _COMMENT.match(line)
    ]
    if not lines:
        raise PhylinkError("it holds no numbers")
    middle = lines[len(lines) // 2][1].strip().rstrip(";")
    separators = [s for s in (";", "\t", "|", ",") if s in middle][:1]
    if separators != [";"] and " " in middle:
        separators += [_SPACES, _EVERY_SPACE]
    separators = separators or [","]
    if max(len(lines), len(_cells(middle, separators[0]))) > max_size + _SPARE:
        raise PhylinkError(f"a text file holds a covariance K, and this one is past the size limit of {max_size}")
    readings, failures = [], []
    for separator in separators:
        try:
            readings.append(_read(lines, separator, ended=text.endswith("\n")))
        except PhylinkError as error:
            failures.append(error)
            continue
        values = readings[-1].values
        if np.isfinite(values).all() and np.abs(values - adjoint(values)).max() <= 0.01 * np.abs(values).max():
            return readings[-1]
    if readings:
        return readings[0]
    raise failures[0]


def _one_row_a_line(text: str) -> str:
    """Undo the brackets of a matrix that was printed as NumPy or MATLAB code."""
    if not (code := re.search(r"(?m)^\s*(?:\w+\s*=\s*)?(?:[\w.]*array\()?(\[(?s:.*)\])", text)):
        return text
    if re.match(r"\[\s*\[", code[1]):
        return re.sub(r"\]\s*,?\s*\[", "\n", " ".join(code[1].split()))
    return re.sub(r";[ \t]*\n?", "\n", code[1]) if code[1].count("[") == 1 else text


def _cells(line: str, separator: str) -> list[str]:
    if separator in (_SPACES, _EVERY_SPACE):
        bare = re.sub(r"[\[\]()]", " ", line)
        # "1 + 2i" and NumPy's "1. +2.j" are one entry, and "1 -2" are two.
        joined = re.sub(r"\s*([+-])\s*([\d.,]+(?:e[+-]?\d+)?\s*[ij])", r"\1\2", bare)
        return (joined if separator == _SPACES else bare).split()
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


def _is_label(cell: str) -> bool:
    return cell in ("i", "j") or _number(cell) is None


def _counts(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _body(rows: list[_Row]) -> list[_Row]:
    """The rows without titles, headers, footers and row labels."""
    while rows and sum(map(_is_label, rows[-1].cells)) > max(len(rows[-1].cells) - 2, len(rows[-1].cells) / 2):
        rows = rows[:-1]
    if not rows:
        raise PhylinkError("it holds no rows of numbers")
    width, labels = len(rows[-1].cells), 0
    while labels < width - 2 and all(
        _number(row.cells[labels]) is None for row in rows[labels + 1 - width :] if len(row.cells) == width
    ):
        labels += 1

    def is_header(row: _Row) -> bool:
        cells = row.cells[labels:] if len(row.cells) == width else row.cells
        return len(cells) == 1 < width or any(map(_is_label, cells)) or _counts(cells)

    size = width - labels
    # pandas numbers the rows, which leaves one row fewer than columns below any header.
    above, below = rows[: 1 - size], rows[1 - size :]
    plain_square = len(above) == 1 and len(above[0].cells) == width and not any(map(_is_label, above[0].cells))
    headed = all(map(is_header, above)) or all(_is_label(row.cells[0]) for row in above)
    if size > 2 and headed and not plain_square and _counts([row.cells[: labels + 1][-1] for row in below]):
        return [_Row(row.line, row.cells[labels + 1 :]) for row in below]
    while len(rows) > size and is_header(rows[0]):
        rows = rows[1:]
    return [_Row(row.line, row.cells[labels:]) for row in rows]


def _read(lines: Sequence[tuple[int, str]], separator: str, ended: bool) -> TextMatrix:
    rows = _body([_Row(number, cells) for number, line in lines if (cells := _cells(line, separator))])
    width = len(rows[-1].cells)
    for line, cells in rows:
        if len(cells) != width:
            raise PhylinkError(f"line {line} has {len(cells)} entries, but line {rows[-1].line} has {width}")
    if len(rows) != width:
        decimals = "; if commas also mark decimals, separate the entries by semicolons"
        hint = decimals if width > 1.5 * len(rows) and separator == "," else ""
        raise PhylinkError(f"it has {len(rows)} rows of {width} entries, but K must be square{hint}")
    values = np.empty((width, width), complex)
    for index, (line, cells) in enumerate(rows):
        parsed = [_number(cell) for cell in cells]
        if None in parsed:
            raise PhylinkError(f"line {line} has {cells[parsed.index(None)]!r:.40}, which is not a number")
        values[index] = parsed
    *others, last = (row.cells[index] for index, row in enumerate(rows))
    shortest = min(map(len, others), default=0)
    if not ended and shortest >= 6 and len(last) < shortest - 1 and "]" not in lines[-1][1]:
        raise PhylinkError(f"it seems cut off in its last entry, {last!r}; if that is whole, end the line")
    sample = [cell for row in rows[:: 1 + width // 64] for cell in row.cells]
    _check_marks(sample)
    return TextMatrix(values, text_rounding(sample, values))


def _check_marks(cells: Sequence[str]) -> None:
    """Refuse commas that may group thousands."""
    commas = [cell for cell in cells if "," in cell]
    points = any("." in cell for cell in cells)
    if commas and (points or all(_GROUPED.fullmatch(cell.lstrip("-")) for cell in commas)):
        raise PhylinkError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; save the file with decimal points "
            "and no thousands separator"
        )
