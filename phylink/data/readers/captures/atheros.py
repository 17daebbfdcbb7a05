"""Logs of the Atheros CSI Tool. A record is its length in two bytes, a header, the estimates, and the Wi-Fi frame.

The estimates run over the subcarriers, then the streams, and then the receive antennas. Each has ten bits for its
imaginary part and ten for its real part, the lowest bit first.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from phylink.data.packets import Grid, whole_grid, wifi_positions
from phylink.data.readers.captures.records import RawPacket, walked
from phylink.data.readers.layout import StoredFrame
from phylink.theory.linalg import Array

_HEADER = "H8xH6x3B4xH"
"""The lengths of the rest and of the estimates; subcarriers, receive antennas and streams; the frame's length."""
_HEADER_SIZE = struct.calcsize("<" + _HEADER)
_MARK = rb".{18}[\x38\x72][\x01-\x03]{2}"
_POSITIONS = {56: wifi_positions(28, 1), 114: wifi_positions(58, 2)}
_BITS = 10
_BEGINNINGS = ((0, "<"), (0, ">"), (1, "<"), (1, ">"))
"""Some versions of the tool write one byte before the first record. The byte order is the recording machine's."""


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log."""
    return _beginning(head) is not None


def packets(content: bytes, notes: list[str]) -> Iterator[RawPacket]:
    """Those that hold estimates."""
    start, order = _beginning(content) or _BEGINNINGS[0]
    records = list(walked(content, start, partial(_length_at, content, order), _MARK, notes))
    found = list(filter(None, (_packet(record, order) for record in records)))
    if len(found) < len(records):
        notes.append(f"Left out {len(records) - len(found)} packets without estimates.")
    return iter(found)


def decoded(chosen: Sequence[RawPacket], notes: list[str]) -> tuple[Array, Grid, str]:
    """The packets, their grid, and how they were read. The file's layout is the array that csiread gives."""
    subcarriers = chosen[0].width
    antennas, streams = chosen[0].antennas
    words = np.frombuffer(b"".join(each.content for each in chosen), np.uint8).reshape(len(chosen), -1)
    byte, shift = np.divmod(_BITS * np.arange(2 * subcarriers * streams * antennas), 8)
    # The ten bits go to the top of a 16-bit number, so that shifting them back down keeps their sign.
    pairs = words[:, byte] + (words[:, byte + 1].astype(np.uint16) << 8)
    parts = (pairs << (16 - _BITS - shift).astype(np.uint16)).view(np.int16) >> (16 - _BITS)
    values = parts[:, 1::2] + np.complex64(1j) * parts[:, ::2]
    places = np.arange(values.shape[1]).reshape(subcarriers, streams, antennas).T.reshape(-1, subcarriers)
    csi = values[:, places]
    stored = StoredFrame((subcarriers, antennas, streams), places.reshape(-1, 1))
    names = tuple(np.ndindex(antennas, streams))
    how = (
        f"The Atheros log is read as {len(csi)} packets of {antennas} receive antennas × {streams} streams × "
        f"{subcarriers} subcarriers."
    )
    senders = [stream for _, stream in names]
    grid = whole_grid(csi, positions=_POSITIONS[subcarriers], whole_frame=stored, names=names, senders=senders)
    return csi, grid, how


def _beginning(content: bytes) -> tuple[int, str] | None:
    head = content[: 2**14]
    for start, order in _BEGINNINGS:
        records = walked(head, start, partial(_length_at, head, order), _MARK, [])
        if _length_at(head, order, start) and any(_packet(record, order) for record in records):
            return start, order
    return None


def _length_at(content: bytes, order: str, start: int) -> int:
    if start + _HEADER_SIZE > len(content):
        return 0
    rest, estimates, *_, frame = struct.unpack_from(order + _HEADER, content, start)
    return int(2 + rest) if 2 + rest == _HEADER_SIZE + estimates + frame else 0


def _packet(record: bytes, order: str) -> RawPacket | None:
    _, estimates, subcarriers, antennas, streams, _ = struct.unpack_from(order + _HEADER, record)
    size = 2 * _BITS * subcarriers * antennas * streams // 8
    if not (re.match(_MARK, record, re.DOTALL) and estimates >= size):
        return None
    sender = record[_HEADER_SIZE + estimates :][10:16]
    return RawPacket(sender, subcarriers, (antennas, streams), record[_HEADER_SIZE:][:size])
