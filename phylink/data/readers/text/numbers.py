"""A number as MATLAB, NumPy, Fortran and spreadsheets in any language write it."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from phylink.errors import PhylinkError

Mark = Literal[".", ","]

_MISSING = re.compile(r"|-+|\?|\.|na|n/a|<na>|null|none|nat|missing|#(n/a|nv|div/0!|value!|ref!|num!|name\?|#+)")
_SPELLINGS = str.maketrans({**dict.fromkeys("−–\u2010\u2011", "-"), **dict.fromkeys("[]{}\"'\u2019*", "")})
_GROUPS = {mark: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?!\d)") for mark in ".,"}
_ONLY_GROUPS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return bool(_MISSING.fullmatch(cell.lower()))


def number(cell: str, mark: Mark | None = None) -> complex | None:
    """The value, or None. Without a decimal `mark`, either will do."""
    if mark != "," and cell[-1:].isdigit() and "_" not in cell:
        try:
            return complex(cell)
        except ValueError:
            pass
    if mark is None:
        value = number(cell, ".")
        return number(cell, ",") if value is None else value
    text = plain(cell)
    other = "," if mark == "." else "."
    if other in text:
        text = _GROUPS[other].sub(lambda groups: groups[0].replace(other, ""), text)
    if other in text or "_" in text or not re.search(r"\d|nan|inf", text):
        return None
    try:
        return complex(text.replace(",", "."))
    except ValueError:
        return None


def plain(cell: str) -> str:
    """A cell in Python's spelling, but for its decimal mark and the marks between thousands."""
    text = unicodedata.normalize("NFKC", cell).lower().translate(_SPELLINGS).strip().removeprefix("=")
    if " " in text:
        text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))| +(?=[-+ij)])|(?<=[-+(]) +", "", text)
    if not text.endswith(("j", "j)", "i", "i)")):
        text = re.sub(r"^\(([\d.,][^()]*)\)$|^([\d.,]+)-$", r"-\1\2", text)  # a spreadsheet's negatives
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text).replace("+-", "-")
    return re.sub(r"([-+])[ij]([\d.,].*)$", r"\1\2j", re.sub(r"i(?!nf)", "j", text))


def decimal_mark(cells: Iterable[str]) -> Mark:
    """The one that these cells use. Refuses a comma that may as well stand between thousands."""
    clear = dict[str, str]()
    unclear = dict[str, str]()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in clear)) and number(cell) is not None:
            last = max(".,", key=cell.rfind)
            grouped = _ONLY_GROUPS[last].fullmatch(plain(cell))
            if grouped and cell.count(last) > 1:
                clear.setdefault("." if last == "," else ",", cell)
            else:
                (unclear if grouped else clear).setdefault(last, cell)
    if len(clear) > 1:
        raise PhylinkError(f"it mixes decimal points and commas, as in {clear['.']!r} and {clear[',']!r}; use one kind")
    if not clear and "," in unclear:
        raise PhylinkError(
            f"the comma in {unclear[',']!r} may mark decimals or thousands; save the file with decimal points "
            "and no thousands separator"
        )
    return "," if "," in clear else "."
