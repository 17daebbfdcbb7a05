"""The one square matrix in a text, without its titles, labels, index columns and empty rows."""

import itertools
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phylink.data.checks.precision import text_rounding
from phylink.data.readers.text.numbers import decimal_mark, is_missing, number, plain
from phylink.data.readers.text.rows import Row, Text, counts_up, numeric_span
from phylink.errors import PhylinkError
from phylink.theory.gaussian.covariance import MAX_M, MAX_N
from phylink.theory.linalg import Array, adjoint

_MAX_SIZE = 2 * MAX_N + MAX_M
SPARE = 20
"""Rows and columns allowed for titles and labels."""


class TextMatrix(NamedTuple):
    """The values, and how far rounding may have moved an entry, relative to its row's and column's power."""

    values: Array
    rounding: float


def parse_matrix(text: Text) -> TextMatrix:
    """The first reading that gives a covariance. If none does, the likeliest one, or the reason why it fails."""
    if max(text.height, text.width) > _MAX_SIZE + SPARE:
        raise PhylinkError(f"it is read as a covariance K, and is past the size limit of {_MAX_SIZE}")
    outcomes: list[TextMatrix | PhylinkError] = []
    for separator in text.separators:
        outcome: TextMatrix | PhylinkError
        try:
            squares = list(_squares(text.rows(separator)))
        except PhylinkError as error:
            squares = []
            outcome = error
        for rows in squares:
            try:
                outcome = _read(rows, text.ended or rows[-1].line < text.lines[-1][0])
            except PhylinkError as error:
                outcome = error
            if isinstance(outcome, TextMatrix) and _is_covariance(outcome.values):
                return outcome
        outcomes.append(outcome)
    if isinstance(outcomes[0], PhylinkError):
        raise outcomes[0]
    return outcomes[0]


def _is_covariance(values: Array) -> bool:
    powers = np.abs(values.diagonal())
    slack = 0.01 * np.abs(values).max()
    fits = np.abs(values) <= np.sqrt(np.outer(powers, powers)) + slack
    return bool(len(values) > 1 and fits.all() and np.abs(values - adjoint(values)).max() <= slack)


def _squares(everything: list[Row]) -> Iterator[list[Row]]:
    """Each way to get a square by dropping headers and index columns. The fewest are dropped first."""
    _refuse_empty_cross(everything)
    rows = [row.trimmed() for row in everything[numeric_span(everything)] if row.numbers() and not row.is_total]
    rows = [row for index, row in enumerate(rows) if not (index and row.cells == rows[0].cells and _is_header(row))]
    width = max(statistics.multimode(len(row.cells) for row in rows))
    headers = len(list(itertools.takewhile(lambda row: _is_header(row) or len(row.cells) < width - 1, rows[:-1])))
    # A row that ends in empty cells is whole. One that just ends is not.
    whole = {row.line: row.cells for row in everything}
    for row in rows[headers:]:
        if len(row.cells) > width or len(whole[row.line]) < width:
            cause = "; it seems cut off" if row is rows[-1] and len(row.cells) < width else ""
            raise PhylinkError(f"line {row.line} has {len(row.cells)} entries, but most lines have {width}{cause}")
    headers_that_fit = sum(len(whole[row.line]) >= width for row in rows[:headers])
    cells = [whole[row.line][:width] + [""] * (width - len(whole[row.line])) for row in rows]
    columns = [j for j in range(width) if any(_holds_a_value(line[j]) for line in cells[headers:])]
    found = False
    for top in range(headers - headers_that_fit, headers + 1):
        left = len(columns) - (len(rows) - top)
        is_index = (counts_up([line[j] for line in cells[top:]]) for j in columns[:left])
        corner = number(cells[top - 1][columns[0]]) if top and left > 0 else None
        if 0 <= left < len(columns) - 1 + (len(rows) == 1) and all(is_index) and not corner:
            found = True
            yield [Row(row.line, [cells[i][j] for j in columns[left:]]) for i, row in enumerate(rows) if i >= top]
    if not found:
        raise PhylinkError(_not_square(cells[headers:], columns))


def _holds_a_value(cell: str) -> bool:
    return bool(cell) and (number(cell) is not None or is_missing(cell))


def _is_header(row: Row) -> bool:
    """Whether a row may be one that numbers the columns, as that of pandas does."""
    return counts_up([cell for cell in row.cells if number(cell) is not None])


def _not_square(cells: Sequence[Sequence[str]], columns: Sequence[int]) -> str:
    height = len(cells)
    width = len(columns) - counts_up([line[columns[0]] for line in cells])
    hint = "; is a row missing?" if height < width else "; is a row repeated, or a column missing?"
    if width > 1.5 * height:
        hint = (
            "; if commas also mark decimals, separate the entries by semicolons, and if real and imaginary parts "
            "have columns of their own, write each entry as in 0.5+0.1i"
        )
    elif height > 1.5 * width:
        hint = "; if each row is a packet, give --lag, and if each holds x, y and z side by side, give --n"
    return f"it has {height} row{'s' * (height != 1)} of {width} entries, but K must be square{hint}"


def _refuse_empty_cross(rows: Sequence[Row]) -> None:
    """An empty row with an empty column to match is a hole, which would otherwise pass for a margin."""
    width = max(statistics.multimode(len(row.cells) for row in rows))
    full = [row for row in rows if len(row.cells) == width][-width:]
    filled = np.array([[bool(cell) for cell in row.cells[-len(full) :]] for row in full])
    for index in np.flatnonzero((filled.sum(axis=0) <= 1) & (filled.sum(axis=1) <= 1) & (len(full) > 2))[:1]:
        raise PhylinkError(
            f"row {index + 1} (line {full[index].line}) and column {index + 1 + width - len(full)} are empty; if K "
            "has no values there, compute it anew, and if they are only a margin, delete them"
        )


def _read(rows: Sequence[Row], ended: bool) -> TextMatrix:
    sample = [cell for row in rows[:: 1 + len(rows) // 64] for cell in row.cells]
    mark = decimal_mark(sample)
    values = np.empty((len(rows), len(rows)), complex)
    for index, (line, cells) in enumerate(rows):
        values[index] = [np.nan if (value := number(cell, mark)) is None else value for cell in cells]
        for column in np.flatnonzero(~np.isfinite(values[index]))[:1]:
            cell = cells[column]
            where = f"row {index + 1}, column {column + 1} of K"
            if not cell:
                raise PhylinkError(f"{where} is empty (line {line})")
            fault = "not a number" if number(cell, mark) is None else "not finite"
            raise PhylinkError(f"line {line} has {cell!r:.40}, which is {fault}, in {where}")
    *others, last = (row.cells[index] for index, row in enumerate(rows))
    shortest = min(map(len, others), default=0)
    if not ended and shortest >= 6 and len(last) < shortest - 1:
        raise PhylinkError(f"it seems cut off in its last entry, {last!r}; if that is whole, end the line")
    thousands = "," if mark == "." else "."
    return TextMatrix(values, text_rounding([plain(cell).replace(thousands, "") for cell in sample], values))
