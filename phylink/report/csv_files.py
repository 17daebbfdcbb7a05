"""Tables as CSV, in which text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return value


def csv_text(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Comma-separated text. Numbers have twelve digits, and None is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in (columns, *rows))
    return text.getvalue()


def csv_of_rows(rows: Sequence[Mapping[str, object]], first: Iterable[str] = ()) -> str:
    """The same for rows that name their columns. Those in `first` lead."""
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    return csv_text(columns, ([row.get(key) for key in columns] for row in rows))
