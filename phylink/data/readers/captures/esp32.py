"""CSV logs of the ESP32, from the ESP32-CSI-Tool and from Espressif's esp-csi.

A packet is a line with CSI_DATA, a MAC address, some fields, and a list in brackets. The list has each subcarrier's
imaginary part and then its real part. The layouts are those of Espressif's manual, and of its notes on the C5 and C6.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phylink.data.packets import Grid, whole_grid, wifi_positions
from phylink.data.readers.captures.records import BINS_PER_20_MHZ, LEGACY, RawPacket
from phylink.data.readers.layout import StoredFrame
from phylink.theory.linalg import Array

_LINE = re.compile(rb"(?i)CSI_DATA[^\[\n]*?((?:[\da-f]{2}:){5}[\da-f]{2})([^\[\n]*)(?:\[([-\d ,;\t]*)\])?")
_SEPARATORS = bytes.maketrans(b",;", b"  ")
_SECONDARY_CHANNEL = 15
_CLASSIC_FIELDS = range(22, 25)
"""The place of that field after the address, and the number of fields there, on the ESP32, S2, S3 and C3."""
_WITH_A_LEGACY_FIELD = (128, 256, 376, 380, 384, 612)
"""Lengths of the list."""
_TWELVE_BITS = 106
"""The length of a C5's legacy field. By default it has 12 bits in two bytes for each part."""
_INVALID = 2
"""The chip may overwrite so many subcarriers at the start of the list."""
_EMPTY = 0.25
"""A guard band has less than this share of the power of the subcarriers in use."""


class _Field(NamedTuple):
    """A training field at the start of the list."""

    name: str
    positions: tuple[int, ...]
    places: tuple[int, ...]
    guards: tuple[int, ...] = ()
    """Places that are empty."""


def _field(name: str, positions: Array, places: Array, guards: Array) -> _Field:
    valid = places >= _INVALID
    return _Field(name, tuple(positions[valid].tolist()), tuple(places[valid].tolist()), tuple(guards.tolist()))


_FFT_ORDER = _field("the legacy training field", LEGACY, LEGACY % 64, np.r_[29:36])
_RISING = _field("the legacy training field", LEGACY, LEGACY + 32, np.r_[2:4, 61:64])
_WIDE = _field(
    "the 40 MHz training field", wifi_positions(58, 2), wifi_positions(58, 2) + 64, np.r_[2:5, 63:66, 124:128]
)
_EVERY_SECOND = _Field("the 12-bit legacy training field", (*range(-26, 0, 2), *range(2, 27, 2)), tuple(range(26)))


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log, in any encoding."""
    return any(match[3] for match in _LINE.finditer(head.replace(b"\0", b"")))


def packets(content: bytes, notes: list[str]) -> Iterator[RawPacket]:
    """The width of each is its field; or the length of its list, if that has no known layout."""
    damaged = 0
    for mac, fields, listed in map(re.Match.groups, _LINE.finditer(content.replace(b"\0", b""))):
        try:
            parts = np.array(list(map(int, (listed or b"").translate(_SEPARATORS).split())), np.int16).reshape(-1, 2)
        except (ValueError, OverflowError):
            parts = np.zeros((0, 2), np.int16)
        if len(parts) <= _INVALID:
            damaged += 1
            continue
        field = _field_of(parts, re.split(rb"[,;\t]", fields))
        kept = parts[: max(field.places) + 1] if field and field is not _EVERY_SECOND else parts
        yield RawPacket(bytes.fromhex(mac.decode().replace(":", "")), field or parts.size, None, kept.tobytes())
    if damaged:
        notes.append(f"Left out {damaged} damaged lines.")


def decoded(chosen: Sequence[RawPacket], notes: list[str]) -> tuple[Array, Grid, str]:
    """The packets, their grid, and how they were read."""
    field = chosen[0].width
    parts = np.frombuffer(b"".join(each.content for each in chosen), np.int16).reshape(len(chosen), -1)
    if field is _EVERY_SECOND:
        parts = (parts[:, :-2].astype(np.int8).view("<i2") << 4) >> 4
    size = parts.shape[1] // 2
    if isinstance(field, _Field):
        places = np.array(field.places)
        positions = np.array(field.positions)
        size = BINS_PER_20_MHZ * math.ceil(size / BINS_PER_20_MHZ) if field.guards else size
        what = f"subcarriers of {field.name}, by rising frequency"
    else:
        places = np.arange(_INVALID, size)
        positions = None
        what = f"subcarriers in the order of the file, since its list of {field} values has no known layout"
    csi = np.empty((len(parts), 1, len(places)), np.complex64)
    csi.real = parts[:, None, 2 * places + 1]
    csi.imag = parts[:, None, 2 * places]
    grid = whole_grid(csi, positions=positions, whole_frame=StoredFrame((size,), places[:, None]))
    return csi, grid, f"The ESP32 log is read as {len(csi)} packets of {len(places)} {what}."


def _field_of(parts: Array, fields: list[bytes]) -> _Field | None:
    """A whole line of the older chips says which it is. On other lines, the places of the guard bands do."""
    if parts.size == _TWELVE_BITS:
        low, high = np.abs(parts).max(axis=0)
        return _EVERY_SECOND if high < 16 < low / 4 else None
    if parts.size not in _WITH_A_LEGACY_FIELD:
        return None
    if len(fields) in _CLASSIC_FIELDS:
        return _RISING if fields[_SECONDARY_CHANNEL].strip(b' "0') else _FFT_ORDER
    powers = np.square(parts, dtype=float).sum(axis=1)
    candidates = [_FFT_ORDER, _RISING, _WIDE] if parts.size == 256 else [_FFT_ORDER, _RISING]
    best = min(candidates, key=lambda field: powers.take(field.guards).mean())
    return best if powers.take(best.guards).mean() <= _EMPTY * powers.take(best.places).mean() else None
