"""CSV logs of the ESP32, from the ESP32-CSI-Tool and from Espressif's esp-csi.

A packet is a line with CSI_DATA, a MAC address, and a list in brackets. The list has each subcarrier's imaginary part
and then its real part. Its first 64 subcarriers are those of the legacy training field.
"""

import re

import numpy as np

from phylink.data.packets import Grid, whole_grid
from phylink.data.readers.captures.records import Senders, bins_in_use, most_common
from phylink.data.readers.layout import StoredFrame
from phylink.files import decoded_text
from phylink.theory.linalg import Array, power

_LINE = re.compile(r"(?im)CSI_DATA[^\[\n]*?((?:[\da-f]{2}:){5}[\da-f]{2})[^\[\n]*(?:\[([-\d ,;\t]*)\])?")
_VALUE = re.compile(r"-?\d{1,5}")
_WITH_A_LEGACY_FIELD = (128, 256, 376, 380, 384, 612)
"""Lengths of the list, as the ESP-IDF manual gives them."""
_BINS = 64
_INVALID = 2
"""The chip may overwrite so many values at the start of the list."""


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is such a log, in any encoding."""
    return any(match[2] for match in _LINE.finditer(head.replace(b"\0", b"").decode("latin-1")))


def read(content: bytes, wanted: Senders | None = None) -> tuple[Array, Grid, list[str]]:
    """Packets of shape (packets, 1, subcarriers in use), their grid, and notes."""
    lines = [(mac, _VALUE.findall(values)) for mac, values in _LINE.findall(decoded_text(content, "it"))]
    whole = [(mac, np.array(values, float)) for mac, values in lines if values and len(values) % 2 == 0]
    notes = [f"Left out {len(lines) - len(whole)} damaged lines."] if len(whole) < len(lines) else []
    lists = [values[1::2] + 1j * values[::2] for _, values in whole]
    traits = [
        {"sender": bytes.fromhex(mac.replace(":", "")), "width or channel": _kind(values)}
        for (mac, _), values in zip(whole, lists, strict=True)
    ]
    chosen = most_common(traits, notes, wanted)
    kind = _kind(lists[chosen[0]])
    size = _BINS if isinstance(kind, str) else kind
    packets = np.array([lists[index][None, :size] for index in chosen], np.complex64)
    if isinstance(kind, str):
        order = np.fft.fftshift(np.arange(_BINS)) if kind == "fft" else np.arange(_BINS)
        used = bins_in_use(packets[..., order], (0,))
        used = used[order[used] >= _INVALID]
        places = order[used]
        positions = used - _BINS // 2
        what = "subcarriers of the legacy training field, by rising frequency"
    else:
        places = np.arange(_INVALID, size)
        positions = None
        what = f"subcarriers in the order of the file, since a list of {2 * size} values has no known layout"
    how = f"The ESP32 log is read as {len(packets)} packets of {len(places)} {what}."
    in_use = packets[..., places]
    return in_use, whole_grid(in_use, positions, StoredFrame((size,), places[:, None])), [how, *notes]


def _kind(values: Array) -> str | int:
    """The order of the legacy field, which its empty guard band shows; or else the number of subcarriers."""
    if 2 * len(values) not in _WITH_A_LEGACY_FIELD:
        return len(values)
    return "fft" if power(values[29:36]).mean() <= power(values[61:_BINS]).mean() else "rising"
