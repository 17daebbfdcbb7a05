"""From text to rows of cells, whatever separates them."""

import csv
import re
import statistics
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from phylink.data.readers.text.numbers import is_missing, number
from phylink.errors import PhylinkError

_COMMENT = re.compile(r'(?i)[\s"]*(%|//|sep=|#(?!div/0|n/a|nv\b|value!|ref!|num!|name\?|##+[,;\t]))')
_PAIR = re.compile(r"\(\s*([-+]?[\d.]+(?:[eEdD][-+]?\d+)?)\s*,\s*([-+]?[\d.]+(?:[eEdD][-+]?\d+)?)\s*\)")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|mean|average):?")
_QUOTED_CELL = re.compile(r'(?m)"(?<![^,;\t|\n]")(?:[^"]++|"")*+"(?=[,;\t|]|$)')
_SPACES = "spaces between entries"
_EVERY_SPACE = "every space"
_SAMPLE_LINES = 15
_SAMPLE_CELLS = 300


class Row(NamedTuple):
    """`line` counts from 1."""

    line: int
    cells: list[str]

    def trimmed(self) -> "Row":
        """Without the empty cells at its end."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return Row(self.line, self.cells[:end])

    def numbers(self) -> int:
        """How many of its first cells are numbers, or say that one is missing."""
        filled = [cell for cell in self.cells[:_SAMPLE_CELLS] if cell and "--" not in cell]
        return sum(number(cell) is not None or is_missing(cell) for cell in filled)

    @property
    def is_total(self) -> bool:
        """Whether a spreadsheet added it to sum up the others."""
        return any(map(_TOTAL.fullmatch, self.cells[:3]))


class Text:
    """The lines of a file that are not blank."""

    def __init__(self, text: str) -> None:
        self.ended = text.endswith(("\n", "]", ";", ")", '"', "\x1a"))
        """False if the last entry may be cut off."""
        text = _with_pairs_joined(_one_row_a_line(text.replace("\x1a", "").replace("\ufeff", "")))
        lines = [(index, line) for index, line in _numbered_lines(text) if line.strip()]
        self.comments = {index: line for index, line in lines if _COMMENT.match(line)}
        self.lines = [(index, line) for index, line in lines if index not in self.comments]
        filled = [line for _, line in self.lines if re.search(r"\d", line)]
        if not filled:
            raise PhylinkError("it holds no numbers")
        self.height = len(filled)
        self._sample = filled[len(filled) // 4 :: 1 + len(filled) // _SAMPLE_LINES]

    @cached_property
    def separators(self) -> list[str]:
        """Those that occur, starting with the one that leaves most of the digits in numbers."""
        middle = self._sample[len(self._sample) // 2].strip().rstrip(";")
        present = [mark for mark in ";\t|," if mark in middle]
        if " " in middle:
            present += [_SPACES, _EVERY_SPACE]

        def digits_read(separator: str) -> float:
            cells = [cell for line in self._sample for cell in split(line, separator)[:_SAMPLE_CELLS]]
            digits = [(sum(map(str.isdigit, cell)), number(cell) is not None) for cell in cells]
            return round(sum(count for count, read in digits if read) / max(sum(count for count, _ in digits), 1), 2)

        return sorted(present, key=digits_read, reverse=True) or [","]

    @property
    def width(self) -> int:
        """The usual number of cells in a line."""
        return statistics.median_high(len(split(line, self.separators[0])) for line in self._sample)

    def rows(self, separator: str | None = None) -> list[Row]:
        """All but the comments."""
        return [Row(index, split(line, separator or self.separators[0])) for index, line in self.lines]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    line = line if separator == ";" else line.rstrip(" ").rstrip(";")
    if separator in (_SPACES, _EVERY_SPACE):
        # "1 + 2i" and NumPy's "1. +2.j" are one entry, and "1 -2" are two.
        joined = re.sub(r"\s*([+-])\s*([\d.,]+(?:[eE][+-]?\d+)?\s*[ijIJ])\b", r"\1\2", line)
        bare = re.sub(r"[\[\]]", " ", re.sub(r"\(\s+", "(", joined if separator == _SPACES else line))
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', bare)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise PhylinkError(f"it is not a table of numbers ({error})") from None
    return [cell.strip() for cell in cells]


def numeric_span(rows: Sequence[Row]) -> slice:
    """From the first to the last row that has about as many numbers as most. Titles and footers lie outside."""
    counts = [count for row in rows[:: 1 + len(rows) // 50] if (count := row.numbers())]
    if not counts:
        raise PhylinkError("it holds no rows of numbers")
    usual = statistics.median_high(counts)

    def is_data(index: int) -> bool:
        return 2 * rows[index].numbers() > usual and not rows[index].is_total

    indices = range(len(rows))
    first = next(filter(is_data, indices), 0)
    return slice(first, next(filter(is_data, reversed(indices)), first) + 1)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or the same from 1."""
    return any(all(number(cell) == index for index, cell in enumerate(cells, start)) for start in (0, 1))


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A break inside a quoted cell starts no new line, but counts in the numbers."""
    index = 1
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        yield index, line.replace("\r", " ")
        index += 1 + line.count("\r")


def _one_row_a_line(text: str) -> str:
    """Undo the brackets of a matrix that was printed as NumPy or MATLAB code."""
    if not (code := re.search(r"(?m)^[ \t]*(?:\w+\s*=\s*)?(?:[\w.]*array\()?(\[[\s\[(]*[-+.\d](?s:.*)\])", text)):
        return text
    if "..." in code[1] and re.match(r"\[\s*\[", code[1]):
        raise PhylinkError("it was printed with ... in place of most entries; save it with numpy.savetxt")
    if re.match(r"\[\s*\[", code[1]):
        return re.sub(r"\]\s*,?\s*\[", "\n", " ".join(code[1].split())).strip("[] ")
    return re.sub(r";[ \t]*\n?", "\n", code[1]).strip("[] ") if code[1].count("[") == 1 else text


def _with_pairs_joined(text: str) -> str:
    """C++ and Fortran write a complex number as (re,im). A spreadsheet's (0,5) is −0.5, and stands among others."""
    start = text[:100_000]
    pairs = "".join(map("".join, _PAIR.findall(start)))
    if "." in pairs or sum(map(str.isdigit, pairs)) > 0.8 * sum(map(str.isdigit, start)):
        return _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", text)
    return text
