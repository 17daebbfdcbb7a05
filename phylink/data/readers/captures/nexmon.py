"""pcap files of Nexmon CSI, for Broadcom chips.

Each UDP packet holds the estimates of one antenna and one stream, on all bins of the FFT.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phylink.data.packets import Grid, whole_grid
from phylink.data.readers.captures.records import (
    BINS_PER_20_MHZ,
    CUT_OFF,
    EMPTY,
    LEGACY,
    Senders,
    bins_in_use,
    most_common,
)
from phylink.data.readers.layout import StoredFrame
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array, power

_BYTE_ORDERS = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
_CHIPS = {
    0x1: "4339",
    0x65: "43455c0",
    0xA6DC: "43455c0",
    0x3: "4358",
    0xDEAD: "4358",
    0x6A: "4366c0",
    0xE834: "4366c0",
}
"""The numbers that the chips report, as CSIKit lists them."""
_FLOATS = {"4358": (9, 5), "4366c0": (12, 6)}
"""Bits of each part with its sign, and of their shared exponent. The other chips report 16-bit whole numbers."""
_LINK_HEADERS = {1: 14, 101: 0, 113: 16, 228: 0, 276: 20}
"""Bytes before the IP header, by link type: Ethernet, raw IP, and the two that `tcpdump -i any` writes."""
_FILE_HEADER = 24
_RECORD_HEADER = 16
_IP_AND_UDP = 28
_PACKET_HEADER = 18
_LOUD = 10


class _Packet(NamedTuple):
    estimates: bytes
    sender: bytes
    sequence: int
    chain: int
    """Its antenna and stream."""
    channel: int
    chip: int
    bins: int


def recognises(head: bytes) -> bool:
    """Whether a file that starts like this is a pcap file."""
    return head[:4] in _BYTE_ORDERS


def read(content: bytes, wanted: Senders | None = None) -> tuple[Array, Grid, list[str]]:
    """Packets of shape (packets, antennas, subcarriers in use), their grid, and notes. The file has FFT order."""
    notes: list[str] = []
    frames = list(_frames(_packets(content, notes)))
    traits = [
        {
            "sender": frame[0].sender,
            "width or channel": (frame[0].bins, frame[0].channel, frame[0].chip),
            "set of antennas": tuple(packet.chain for packet in frame),
        }
        for frame in frames
    ]
    chosen = [frames[index] for index in most_common(traits, notes, wanted)]
    first = chosen[0][0]
    chip = _CHIPS.get(chosen[0][0].chip)
    if chip is None:
        raise PhylinkError(
            f"its Nexmon chip number {first.chip:#06x} is unknown; decode it with csiread.Nexmon(file, chip, "
            f"bw={20 * first.bins // BINS_PER_20_MHZ}), save its csi with numpy.savez, and read that with --lag 1"
        )
    bandwidth = 20 * first.bins // BINS_PER_20_MHZ
    csi = _values(b"".join(packet.estimates for frame in chosen for packet in frame), chip).reshape(-1, first.bins)
    packets = np.fft.fftshift(csi, axes=1).reshape(len(chosen), -1, first.bins)
    channels = [tuple(np.flatnonzero(row).tolist()) for row in _occupied_channels(packets)]
    kept = most_common([{"width": each} for each in channels], notes)
    used = bins_in_use(packets[kept], channels[kept[0]])
    filled = 20 * len(channels[kept[0]])
    if overwritten := _status_bins(packets[kept], used):
        used = np.setdiff1d(used, overwritten)
        notes.append(
            f"Subcarrier {overwritten[0] - first.bins // 2} holds the firmware's status bytes, and is left out."
        )
    how = (
        f"The Nexmon capture (chip {chip}, {bandwidth} MHz) is read as {len(kept)} packets of {packets.shape[1]} × "
        f"{len(used)} (antennas × subcarriers in use, by rising frequency)."
    )
    if filled < bandwidth:
        how += f" The packets fill only {filled} MHz; the rest is noise and is left out."
    in_use = packets[kept][..., used]
    places = np.fft.fftshift(np.arange(packets[0].size).reshape(packets.shape[1:]), axes=1)[:, used].reshape(-1, 1)
    grid = whole_grid(in_use, used - first.bins // 2, StoredFrame(packets.shape[1:], places))
    return in_use, grid, [how, *notes]


def _packets(content: bytes, notes: list[str]) -> Iterator[_Packet]:
    order = _BYTE_ORDERS[content[:4]]
    (link,) = struct.unpack(order + "I", content[20:_FILE_HEADER].ljust(4, b"\0"))
    if link & 0xFFFF not in _LINK_HEADERS and len(content) > _FILE_HEADER:
        raise PhylinkError(f"its link type is {link}, so it holds no UDP packets of Nexmon; capture those on port 5500")
    start = _FILE_HEADER
    while start < len(content):
        body = start + _RECORD_HEADER
        kept, sent = struct.unpack_from(order + "2I", content, start + 8) if body <= len(content) else (0, 0)
        start = body + kept
        if start > len(content):
            notes.append(CUT_OFF)
            return
        packet = content[body + _LINK_HEADERS[link & 0xFFFF] + _IP_AND_UDP : start]
        if not packet.startswith(b"\x11\x11"):
            continue
        if kept < sent:
            raise PhylinkError(
                f"only {kept} of each packet's {sent} bytes were captured, which cuts off subcarriers; capture again "
                "with tcpdump -s 0"
            )
        # Some firmware appends a few bytes to the estimates.
        bins = (len(packet) - _PACKET_HEADER) // (4 * BINS_PER_20_MHZ) * BINS_PER_20_MHZ
        if bins in (64, 128, 256):
            sender, sequence, chain, channel, chip = struct.unpack_from("<6s4H", packet, 4)
            yield _Packet(packet[_PACKET_HEADER:][: 4 * bins], sender, sequence, chain, channel, chip, bins)


def _values(estimates: bytes, chip: str) -> Array:
    """All on one scale. Other decoders scale each packet of floating point numbers by a power of two of its own."""
    if chip not in _FLOATS:
        return np.frombuffer(estimates, "<i2").astype(np.float32).view(np.complex64)
    part, exponent = _FLOATS[chip]
    words = np.frombuffer(estimates, "<u4").astype(np.int64)
    fields = (words[:, None] >> [exponent + part, exponent]) % 2**part
    signed = np.where(fields >> part - 1, 2 ** (part - 1) - fields, fields)
    powers = (words + 2 ** (exponent - 1)) % 2**exponent - 2 ** (exponent - 1)
    return np.asarray((signed * 2.0 ** powers[:, None]).astype(np.float32).view(np.complex64))


def _status_bins(packets: Array, used: Array) -> list[int]:
    """Newer firmware overwrites three bins with status bytes, of which one would be in use. Empty if it does not."""
    bins = packets.shape[2] // 2 + np.arange(3) + (28 if packets.shape[2] == BINS_PER_20_MHZ else 0)
    bins = np.intersect1d(bins, used)
    values = packets[..., bins]
    loud = np.median(power(values), axis=0) > _LOUD * np.median(power(packets[..., used]))
    fixed = (values == values[0]).all(axis=0) & (values[0] != 0) & (packets != packets[0]).any()
    return list(bins[(loud | fixed).any(axis=0)])


def _frames(packets: Iterator[_Packet]) -> Iterator[list[_Packet]]:
    """Runs of packets that describe one Wi-Fi frame, each sorted by antenna and stream."""
    run: dict[int, _Packet] = {}
    for packet in packets:
        last = next(iter(run.values()), packet)
        if packet.chain in run or packet._replace(estimates=b"", chain=0) != last._replace(estimates=b"", chain=0):
            yield [run[chain] for chain in sorted(run)]
            run = {}
        run[packet.chain] = packet
    if run:
        yield [run[chain] for chain in sorted(run)]


def _occupied_channels(packets: Array) -> Array:
    """For each packet, which of the 20 MHz channels carry it."""
    by_channel = power(packets).mean(axis=1).reshape(len(packets), -1, BINS_PER_20_MHZ)
    strength = np.median(by_channel[..., BINS_PER_20_MHZ // 2 + LEGACY], axis=2)
    return np.asarray(strength >= EMPTY / 3 * strength.max(axis=1, keepdims=True))
