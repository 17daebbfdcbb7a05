"""The named columns of a table with a packet or a frame in each row."""

import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylink.data.readers.text.numbers import Mark, decimal_mark, is_missing, number
from phylink.data.readers.text.rows import Row, Text, counts_up, numeric_span, split
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array


class Column(NamedTuple):
    """Numbers with NaN for what is missing, or text."""

    name: str
    values: Array
    fault: str = ""
    """Why it cannot be used, as when one of its cells is no number."""

    @property
    def numeric(self) -> bool:
        """Whether most of its cells are numbers."""
        return self.values.dtype.kind in "fc"


def read_columns(text: Text) -> tuple[list[Column], list[str]]:
    """The columns, and notes on what was left out. Without a header their names are empty."""
    if re.search(r'(^"|[,;\t] *"?)\[[^\]]*\d[\s,]+[-(]?\d', text.lines[len(text.lines) // 2][1]):
        raise PhylinkError(
            "a column has a whole array in each cell; give each value a column of its own. An ESP32's lines must keep "
            "their CSI_DATA and their MAC address"
        )
    everything = text.rows()
    span = numeric_span(everything)
    rows = everything[span]
    notes = []
    width = max(statistics.multimode(len(row.cells) for row in rows[:: 1 + len(rows) // 200]))
    above = everything[max(span.start - 5, 0) : span.start]
    comments = [(index, line) for index, line in text.comments.items() if index < rows[0].line][-3:]
    above += [Row(index, split(re.sub(r"^\s*[#%/]+ ?", "", line), text.separators[0])) for index, line in comments]
    while len(rows) > 2 and _is_header(rows[0], rows[-1], width):
        above.append(rows.pop(0))
    header = _header(above, width)
    last = rows[-1].cells
    if len(last) < width or (not text.ended and rows[-1].line == text.lines[-1][0] and _seems_cut(rows)):
        notes.append(f"Line {rows.pop().line} seems cut off, and was left out.")
    elif span.stop == len(everything) - 1 and not text.ended and everything[-1].numbers():
        notes.append(f"Line {everything[-1].line} seems cut off, and was left out.")
    rows = _packets(rows, above, width)
    table = list(zip(*(row.cells[:width] + [""] * (width - len(row.cells)) for row in rows), strict=True))
    step = 1 + len(rows) // 40
    numeric = [_holds_numbers(cells[::step]) or _holds_numbers(cells) for cells in table]
    mark = decimal_mark(cell for cells, wanted in zip(table, numeric, strict=True) if wanted for cell in cells[::step])
    columns = [
        _numbers(name, index, cells, rows, mark) if wanted else Column(name, np.array(cells))
        for index, (name, cells, wanted) in enumerate(zip(header, table, numeric, strict=True), 1)
        if any(cells)
    ]
    return columns, notes


def _is_header(row: Row, data: Row, width: int) -> bool:
    """Whether a row with many numbers only numbers the columns, or gives their frequencies."""
    cells = [cell for cell in row.cells if number(cell) is not None]
    values = np.array([number(cell) for cell in cells])
    if len(row.trimmed().cells) < width / 2 or counts_up(cells):
        return True
    steps = np.diff(values.real)
    whole = np.array_equal(values, np.round(values.real))
    if whole and not all((number(cell) or 0j).real.is_integer() for cell in data.cells[width // 2 :]):
        return bool(values.any() and len(values) > 2)
    return bool(len(values) >= 8 and (steps > 0).all() and (whole or np.allclose(steps, steps[0], rtol=0.01)))


def _header(above: Sequence[Row], width: int) -> list[str]:
    """Of the rows above the data, the one with the most names. pandas and R may give the index no cell."""
    fitting = [row.cells for row in above if width - 1 <= len(row.cells) and len(row.trimmed().cells) <= width]
    best = max(reversed(fitting), key=lambda cells: len({re.sub(r"^\d+$", "0", cell) for cell in cells}), default=[])
    return ([""] * (width - len(best)) + best)[:width] if 2 * sum(map(bool, best)) >= width else [""] * width


def _seems_cut(rows: Sequence[Row]) -> bool:
    return len(rows[-1].cells[-1]) < min(len(row.cells[-1]) or 99 for row in rows[-200:-1] if row.cells)


def _packets(rows: Sequence[Row], above: Sequence[Row], width: int) -> list[Row]:
    """Without repeated headers. An empty row is a lost packet, unless there are so many that they are spacing."""
    headers = [row.cells for row in above if any(row.cells)]
    rows = [row for row in rows if row.cells not in headers and not row.is_total]
    for row in rows:
        if any(row.cells[width:]):
            raise PhylinkError(f"line {row.line} has {len(row.trimmed().cells)} entries, but most lines have {width}")
    filled = [row for row in rows if any(row.cells)]
    return list(rows) if len(filled) > 0.75 * len(rows) else filled


def _holds_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:400] if not is_missing(cell)]
    return 2 * sum(number(cell) is not None for cell in filled) > len(filled)


def _numbers(name: str, position: int, cells: Sequence[str], rows: Sequence[Row], mark: Mark) -> Column:
    values = _plain_numbers(cells) if mark == "." else None
    fault = ""
    if values is None:
        parsed = [number(cell, mark) for cell in cells]
        values = np.array([np.nan if value is None else value for value in parsed], complex)
        wrong = (i for i, value in enumerate(parsed) if value is None and not is_missing(cells[i]))
        index = next(wrong, None)
        where = f"column {position} ({name})" if name else f"column {position}"
        fault = "" if index is None else f"line {rows[index].line} has {cells[index]!r:.40} in {where}, not a number"
    return Column(name, values if values.imag.any() else values.real, fault)


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way, for cells that Python or MATLAB wrote."""
    joined = "\n".join(cells).replace("i", "j").replace("jnf", "inf")
    try:
        return None if "_" in joined or re.search(r"(?m)^\([^j\n]*$", joined) else np.array(joined.split("\n"), complex)
    except ValueError:
        return None
