"""Logs of the Atheros CSI Tool. A record is its length in two bytes, a header, the estimates, and the Wi-Fi frame."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phylink.data.packets import Grid, whole_grid, wifi_positions
from phylink.data.readers.captures.records import CUT_OFF, Senders, decoded, most_common
from phylink.data.readers.layout import StoredFrame
from phylink.theory.linalg import Array

_HEADER = "H8xH6x3B4xH"
"""The lengths of the rest and of the estimates; subcarriers, receive antennas and streams; the frame's length."""
_HEADER_SIZE = struct.calcsize("<" + _HEADER)
_POSITIONS = {56: wifi_positions(28, 1), 114: wifi_positions(58, 2)}
_BITS = 20
"""Of one estimate."""
_BEGINNINGS = ((0, "<"), (0, ">"), (1, "<"), (1, ">"))
"""Some versions of the tool write one byte before the first record. The byte order is the recording machine's."""


class _Record(NamedTuple):
    content: bytes
    sender: bytes
    shape: tuple[int, int, int] | None
    """Subcarriers, receive antennas and streams. None if it has no sound estimates."""


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log."""
    return _beginning(head) is not None


def read(content: bytes, wanted: Senders | None = None) -> tuple[Array, Grid, list[str]]:
    """Packets of shape (packets, antennas, subcarriers), their grid, and notes. The file's layout is csiread's."""
    start, order = _beginning(content[: 2**14]) or _BEGINNINGS[0]
    records = list(_records(content, start, order))
    notes = [CUT_OFF] if start + sum(len(record.content) for record in records) < len(content) else []
    sound = [record for record in records if record.shape]
    if len(sound) < len(records):
        notes.append(f"Left out {len(records) - len(sound)} packets without estimates.")
    traits = [{"sender": record.sender, "width or set of antennas": record.shape} for record in sound]
    chosen = [sound[index] for index in most_common(traits, notes, wanted)]
    assert chosen[0].shape
    subcarriers, antennas, streams = chosen[0].shape
    csi = decoded(
        b"".join(record.content for record in chosen),
        lambda csiread, file: csiread.Atheros(file, antennas, streams, 0, subcarriers, False, len(chosen)),
        endian="little" if order == "<" else "big",
    )
    how = (
        f"The Atheros log is read as {len(csi)} packets of {antennas} receive antennas × {streams} streams × "
        f"{subcarriers} subcarriers."
    )
    packets = csi.transpose(0, 2, 3, 1).reshape(len(csi), -1, subcarriers)
    places = np.arange(csi[0].size).reshape(csi.shape[1:]).transpose(1, 2, 0).reshape(-1, 1)
    return packets, whole_grid(packets, _POSITIONS[subcarriers], StoredFrame(csi.shape[1:], places)), [how, *notes]


def _beginning(head: bytes) -> tuple[int, str] | None:
    return next((each for each in _BEGINNINGS if any(record.shape for record in _records(head, *each))), None)


def _records(content: bytes, start: int, order: str) -> Iterator[_Record]:
    """Up to the first that is cut off, or whose lengths do not add up."""
    while start + _HEADER_SIZE <= len(content):
        rest, estimates, subcarriers, antennas, streams, frame = struct.unpack_from(order + _HEADER, content, start)
        end = start + 2 + rest
        if end != start + _HEADER_SIZE + estimates + frame or end > len(content):
            return
        known = subcarriers in _POSITIONS and 1 <= antennas <= 3 and 1 <= streams <= 3
        whole = known and 8 * estimates >= _BITS * subcarriers * antennas * streams
        sender = content[end - frame : end][10:16]
        yield _Record(content[start:end], sender, (subcarriers, antennas, streams) if whole else None)
        start = end
