"""Which place and which visit each packet belongs to, and where the places are."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.grouping import grouped
from phylink.theory.linalg import Array


def may_be_unordered_date(text: str) -> bool:
    """Whether it may be a date that does not start with its year, such as 28.11.24, 11/28/2024 or 28.11."""
    year_last = re.search(r"\b\d\d?([-./])\d\d?\1\d{4}", text)
    return bool(year_last or re.match(r"\D*(\d\d?([-./_])\d\d?\2\d\d|\d\d[./]\d\d(?!\d))", text))


def label_text(label: object) -> str:
    """One spelling for 3, 3.0 and "03"."""
    text = (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
    return str(int(whole[1])) if (whole := re.fullmatch(r"(-?\d+)(\.0*)?", text)) else text


def _label_key(label: object) -> str:
    """The same for labels that differ only in letter case, spaces or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", label_text(label)).casefold().split())


def with_one_spelling(labels: Array, beside: Array) -> tuple[Array, list[Finding]]:
    """Each label as it was first spelled, and a caveat if any has several spellings.

    Spellings that occur with the same label of `beside`, as two places in one visit do, stay apart.
    """
    distinct, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    spellings = grouped(np.argsort(first), lambda index: _label_key(distinct[index]))
    usual = distinct.copy()
    remarks = []
    for alike in (each for each in spellings.values() if len(each) > 1):
        texts = list(dict.fromkeys(label_text(distinct[index]) for index in alike))
        company = np.concatenate([np.unique(beside[numbers == index]) for index in alike])
        is_one = len(texts) == 1 or len(np.unique(company)) == len(company)
        if is_one:
            usual[alike] = distinct[alike[0]]
        if len(texts) > 1:
            remarks.append(f"{' and '.join(map(repr, texts))} are {'read as one' if is_one else 'kept apart'}")
    text = f"Some labels differ only in their spelling: {'; '.join(remarks[:5])}."
    return usual[numbers], [codes.MERGED_LABELS(text)] if remarks else []


def natural_order(text: str) -> list[Any]:
    """A sort key under which day2 comes before day10."""
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", text))]


def numbered(labels: Array) -> tuple[tuple[str, ...], Array]:
    """The distinct labels in order, and each packet's number in that order.

    Numbers rise. So do texts that differ only in their numbers, unless they may be dates without the year first.
    Other texts keep the order in which they first appear.
    """
    distinct, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    texts = [label_text(label) for label in distinct]
    order = np.arange(len(distinct))
    if labels.dtype.kind in "US":
        alike = len({re.sub(r"\d+", "0", text) for text in texts}) == 1
        if alike and not any(map(may_be_unordered_date, texts)):
            order = np.array(sorted(order.tolist(), key=lambda index: natural_order(texts[index])))
        else:
            order = np.argsort(first)
    return tuple(texts[index] for index in order), np.argsort(order)[numbers.ravel()]


def positions_from_array(values: Array, places: tuple[str, ...], place_of: Array) -> Array:
    """Each place's position, from one for each packet or one for each place."""
    table = np.atleast_2d(np.squeeze(values)).astype(float)
    if table.ndim == 2 and len(table) not in (len(place_of), len(places)):
        table = table.T
    if table.ndim != 2 or len(table) not in (len(place_of), len(places)) or table.shape[1] > 3:
        raise PhylinkError(
            f"the positions have shape {values.shape}, but need one row of up to three coordinates for each of the "
            f"{len(places)} places or the {len(place_of)} packets"
        )
    if len(table) != len(places):
        table = np.column_stack([np.bincount(place_of, axis) / np.bincount(place_of) for axis in table.T])
    if not np.isfinite(table).all():
        place = places[np.argmin(np.isfinite(table).all(axis=1))]
        raise PhylinkError(f"a coordinate of the place {place!r} is missing, or is not a finite number")
    return table


def positions_by_name(given: Mapping[Any, Any], places: tuple[str, ...]) -> Array:
    """Each place's position, from a dictionary."""
    named = {_label_key(place): position for place, position in given.items()}
    as_spelled = {label_text(place): position for place, position in given.items()}
    if missing := [place for place in places if _label_key(place) not in named]:
        raise PhylinkError(f"there is no position for the place {missing[0]!r}")
    try:
        table = np.array([np.ravel(as_spelled.get(place, named[_label_key(place)])) for place in places], float)
    except (TypeError, ValueError):
        raise PhylinkError("each position must be the same number of coordinates, in metres") from None
    return positions_from_array(table, places, np.arange(len(places)))
