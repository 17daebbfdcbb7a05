"""Logs of the Linux 802.11n CSI Tool, for the Intel 5300.

A record is its length in two bytes, a code, and a body.
"""

from collections.abc import Iterator

import numpy as np

from phylink.data.packets import INTEL_POSITIONS, Grid, whole_grid
from phylink.data.readers.captures.records import CUT_OFF, Senders, decoded, most_common
from phylink.data.readers.layout import StoredFrame
from phylink.theory.linalg import Array

_ESTIMATES = 0xBB
_MAC_HEADER = 0xC1
_HEADER = 23
_IS_40_MHZ = 0x800


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log."""
    for record in _records(head):
        if record[2:3] == bytes([_ESTIMATES]):
            return _is_sound(record.ljust(_length(record), b"\0"))
    return False


def read(content: bytes, wanted: Senders | None = None) -> tuple[Array, Grid, list[str]]:
    """Packets of shape (packets, antennas, 30), their grid, and notes. The file's layout is csiread's."""
    records = list(_records(content))
    notes = []
    if len(records[-1]) < _length(records[-1]):
        records.pop()
        notes.append(CUT_OFF)
    estimates = [record for record in records if record[2:3] == bytes([_ESTIMATES])]
    senders = _senders(records)
    sound = [(record, sender) for record, sender in zip(estimates, senders, strict=False) if _is_sound(record)]
    if len(sound) < len(estimates):
        notes.append(f"Left out {len(estimates) - len(sound)} damaged packets.")
    traits = [
        {"sender": sender, "width": _bandwidth(record), "set of antennas": (*sorted(_antennas(record)), record[12])}
        for record, sender in sound
    ]
    chosen = [sound[index][0] for index in most_common(traits, notes, wanted)]
    antennas = sorted(_antennas(chosen[0]))
    streams = chosen[0][12]
    bandwidth = _bandwidth(chosen[0])
    csi = decoded(
        b"".join(chosen), lambda csiread, file: csiread.Intel(file, 3, streams, if_report=False, bufsize=len(chosen))
    )
    how = (
        f"The Intel 5300 log is read as {len(csi)} packets at {bandwidth} MHz, of {len(antennas)} receive antennas × "
        f"{streams} streams × 30 subcarriers. Its values are not scaled by the RSSI."
    )
    packets = csi[:, :, antennas].transpose(0, 2, 3, 1).reshape(len(csi), -1, 30)
    places = np.arange(csi[0].size).reshape(csi.shape[1:])[:, antennas].transpose(1, 2, 0).reshape(-1, 1)
    grid = whole_grid(packets, INTEL_POSITIONS[bandwidth], StoredFrame(csi.shape[1:], places))
    return packets, grid, [how, *notes]


def _senders(records: list[bytes]) -> list[bytes]:
    """Of each estimate: that of the header next to it, or nothing. The log has headers only if it was set to."""
    known = [record for record in records if record[2:3] in (bytes([_ESTIMATES]), bytes([_MAC_HEADER]))]
    named = [record[13:19] if record[2] == _MAC_HEADER else None for record in known]
    headers_follow = bool(named) and named[0] is None and named[-1] is not None
    neighbours = [*named[1:], None] if headers_follow else [None, *named]
    return [neighbour or b"" for own, neighbour in zip(named, neighbours, strict=False) if own is None]


def _length(record: bytes) -> int:
    return 2 + int.from_bytes(record[:2].ljust(2, b"\xff"), "big")


def _records(content: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(content):
        end = start + _length(content[start : start + 2])
        yield content[start:end]
        start = end


def _antennas(record: bytes) -> set[int]:
    return {record[18] >> 2 * chain & 3 for chain in range(record[11])}


def _bandwidth(record: bytes) -> int:
    return 40 if int.from_bytes(record[21:23], "little") & _IS_40_MHZ else 20


def _is_sound(record: bytes) -> bool:
    if len(record) < _HEADER or not (1 <= record[11] <= 3 and 1 <= record[12] <= 3):
        return False
    size = 60 * record[11] * record[12] + 12
    distinct = len(_antennas(record) - {3}) == record[11]
    return distinct and int.from_bytes(record[19:21], "little") == size == len(record) - _HEADER
