"""Raw captures of Wi-Fi cards. phylink finds the packets and checks them. csiread decodes Intel's and Atheros's."""

import re
from pathlib import Path

from phylink.data.packets import Grid
from phylink.data.readers.captures import atheros, esp32, intel, nexmon
from phylink.data.readers.captures.records import Senders
from phylink.data.readers.containers.variable import MAX_VALUES
from phylink.data.readers.reading import ReadingOptions, selected_grid
from phylink.errors import PhylinkError
from phylink.files import PathLike, explained
from phylink.theory.linalg import Array

_OTHER_VENDORS = (
    "phylink reads logs of the Intel 5300, Atheros and ESP32 tools, and Nexmon pcap files. For PicoScenes, decode the "
    'file with csiread, save its raw["CSI"]["CSI"] with numpy.savez, and read that with --lag 1'
)


def read_raw_capture(
    path: PathLike, options: ReadingOptions, senders: Senders | None = None
) -> tuple[Array, Grid, list[str]] | None:
    """The packets of a raw capture, their grid, and notes on what was read. None if the file is something else."""
    with explained("read", path), Path(path).open("rb") as file:
        head = file.read(2**14)
        reader = next((vendor for vendor in (nexmon, intel, atheros, esp32) if vendor.recognises(head)), None)
        if reader is None:
            _refuse_other_captures(head, Path(path).suffix.lower())
            return None
        if Path(path).stat().st_size > 2 * MAX_VALUES:
            raise PhylinkError(f"it is larger than the limit of {2 * MAX_VALUES // 2**20} MiB for a raw capture")
        content = head + file.read()
    if options.axes is not None or options.frames_axis is not None:
        raise PhylinkError("a raw capture knows its own axes, so axes and frames_axis do not apply")
    packets, whole, notes = reader.read(content, senders)
    grid = selected_grid(whole, options)
    return packets[..., grid.subcarriers], grid, notes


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
