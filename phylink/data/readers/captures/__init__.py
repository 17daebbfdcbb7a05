"""Raw captures of Wi-Fi cards. phylink finds the packets and checks them. csiread decodes Intel's."""

import re
from collections import Counter
from pathlib import Path

from phylink.data.packets import Capture
from phylink.data.readers.captures import atheros, esp32, intel, nexmon
from phylink.data.readers.captures.records import Senders, most_common
from phylink.data.readers.containers.variable import MAX_VALUES
from phylink.data.readers.reading import ReadingOptions, selected_grid
from phylink.errors import PhylinkError
from phylink.files import PathLike, explained

_OTHER_VENDORS = (
    "phylink reads logs of the Intel 5300, Atheros and ESP32 tools, and Nexmon pcap files. For PicoScenes, decode the "
    'file with csiread, save its raw["CSI"]["CSI"] with numpy.savez, and read that with --lag 1'
)


_HEAD = 2**20
"""The bytes that are searched for a packet. An ESP32's log may start with many boot messages."""


def read_raw_capture(path: PathLike, options: ReadingOptions, senders: Senders | None = None) -> Capture | None:
    """The packets of the most common kind among these senders'. None if the file is no raw capture."""
    with explained("read", path), Path(path).open("rb") as file:
        head = file.read(_HEAD)
        reader = next((vendor for vendor in (nexmon, intel, atheros, esp32) if vendor.recognises(head)), None)
        if reader is None:
            _refuse_other_captures(head[: 2**14], Path(path).suffix.lower())
            return None
        if Path(path).stat().st_size > 2 * MAX_VALUES:
            raise PhylinkError(f"it is larger than the limit of {2 * MAX_VALUES // 2**20} MiB for a raw capture")
        file.seek(0)
        content = file.read()
    if options.axes is not None or options.frames_axis is not None:
        raise PhylinkError("a raw capture knows its own axes, so axes and frames_axis do not apply")
    notes: list[str] = []
    found = list(reader.packets(content, notes))
    del content
    chosen = most_common(found, notes, senders)
    packets, whole, how = reader.decoded(chosen, notes)
    notes.append("Detectors get the channel alone, and not the log's RSSI.")
    grid = selected_grid(whole, options)
    heard = {chosen[0].sender: 0} | Counter(each.sender for each in found)
    return Capture(packets[..., grid.subcarriers] if grid.selected else packets, grid, [how, *notes], senders=heard)


def _refuse_other_captures(head: bytes, suffix: str) -> None:
    if head.startswith(b"\x0a\x0d\x0d\x0a"):
        raise PhylinkError("it is a pcapng file; convert it with: editcap -F pcap FILE capture.pcap")
    if re.search(rb"(?m)^[\d:.]+ .*IP .* > .*: UDP, length \d+", head):
        raise PhylinkError("it is the text that tcpdump prints, which holds no packets; save them with tcpdump -w FILE")
    known = head.startswith((b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"\xff\xfe", b"\xfe\xff"))
    binary = b"\0\0\0" in head and not known
    if b"CSI_DATA" in head[:2000]:
        raise PhylinkError("no line has an ESP32's CSI_DATA, a MAC address and a list in brackets, in that order")
    if binary and suffix in (".dat", ".csi", ".bin", ".log", ".pcap"):
        raise PhylinkError(f"it is not a capture that phylink knows, or it is cut off at its start. {_OTHER_VENDORS}")
