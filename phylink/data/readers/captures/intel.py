"""Logs of the Linux 802.11n CSI Tool, for the Intel 5300.

A record is its length in two bytes, a code, and a body.
"""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from phylink.data.packets import INTEL_POSITIONS, Grid, whole_grid
from phylink.data.readers.captures.records import RawPacket, walked
from phylink.data.readers.layout import StoredFrame
from phylink.errors import import_extra
from phylink.theory.linalg import Array
from phylink.theory.rows import flat

_ESTIMATES = 0xBB
_MAC_HEADER = 0xC1
_OTHER_CODES = range(0xC0, 0xD0)
_LONGEST = 2**13
_HEADER = 23
_IS_40_MHZ = 0x800


_MARK = rb"..\xbb"


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log."""
    start = 0
    while (length := _length_at(head, start)) and head[start + 2] != _ESTIMATES:
        start += length
    return bool(length)


def packets(content: bytes, notes: list[str]) -> Iterator[RawPacket]:
    """Those that hold estimates."""
    records = list(walked(content, 0, partial(_length_at, content), _MARK, notes))
    estimates = (record for record in records if record[2] == _ESTIMATES)
    for record, sender in zip(estimates, _senders(records), strict=False):
        bandwidth = 40 if int.from_bytes(record[21:23], "little") & _IS_40_MHZ else 20
        yield RawPacket(sender, bandwidth, (tuple(sorted(_antennas(record))), record[12]), record)


def decoded(chosen: Sequence[RawPacket], notes: list[str]) -> tuple[Array, Grid, str]:
    """The packets, their grid, and how they were read. csiread trusts what it reads, so it gets checked records."""
    csiread = import_extra("csiread", "captures", "reading an Intel log")
    bandwidth = chosen[0].width
    antennas, streams = chosen[0].antennas
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "checked").write_bytes(b"".join(each.content for each in chosen))
        log = csiread.Intel(str(Path(folder, "checked")), 3, streams, if_report=False, bufsize=len(chosen))
        log.read()
    values = np.array(log.csi, np.complex64)
    places = np.arange(values[0].size).reshape(values.shape[1:])[:, antennas].transpose(1, 2, 0).reshape(-1, 30)
    csi = flat(values)[:, places]
    stored = StoredFrame(values.shape[1:], places.reshape(-1, 1))
    names = tuple(itertools.product(antennas, range(streams)))
    how = (
        f"The Intel 5300 log is read as {len(csi)} packets at {bandwidth} MHz, of {len(antennas)} receive antennas × "
        f"{streams} streams × 30 subcarriers. Its values are not scaled by the RSSI."
    )
    senders = [stream for _, stream in names]
    grid = whole_grid(csi, positions=INTEL_POSITIONS[bandwidth], whole_frame=stored, names=names, senders=senders)
    return csi, grid, how


def _senders(records: list[bytes]) -> list[bytes]:
    """Of each estimate: that of the header next to it, or nothing. The log has headers only if it was set to."""
    known = [record for record in records if record[2] in (_ESTIMATES, _MAC_HEADER)]
    named = [record[13:19] if record[2] == _MAC_HEADER else None for record in known]
    headers_follow = bool(named) and named[0] is None and named[-1] is not None
    neighbours = [*named[1:], None] if headers_follow else [None, *named]
    return [neighbour or b"" for own, neighbour in zip(named, neighbours, strict=False) if own is None]


def _antennas(record: bytes) -> set[int]:
    return {record[18] >> 2 * chain & 3 for chain in range(record[11])}


def _length_at(content: bytes, start: int) -> int:
    record = content[start : start + _HEADER]
    length = 2 + int.from_bytes(record[:2], "big")
    if len(record) > 2 and record[2] in _OTHER_CODES:
        return length if 2 < length < _LONGEST else 0
    if len(record) < _HEADER or record[2] != _ESTIMATES or not (1 <= record[11] <= 3 and 1 <= record[12] <= 3):
        return 0
    size = 60 * record[11] * record[12] + 12
    distinct = len(_antennas(record) - {3}) == record[11]
    return length if distinct and int.from_bytes(record[19:21], "little") == size == length - _HEADER else 0
