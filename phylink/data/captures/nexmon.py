"""pcap files of Nexmon CSI, for Broadcom chips.

Each UDP packet holds the estimates of one antenna and one stream, on all bins of the FFT.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylink.data.captures.records import CUT_OFF, Senders, decoded, most_common
from phylink.data.layout import StoredFrame
from phylink.data.packets import Grid, whole_grid, wifi_positions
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
_FILE_HEADER, _RECORD_HEADER, _PACKET_HEADER = 24, 16, 60
_BINS_PER_20_MHZ = 64
_IN_USE = {1: wifi_positions(28, 1), 2: wifi_positions(58, 2), 4: wifi_positions(122, 2)}
"""By the number of 20 MHz channels that a packet spans."""
_LEGACY = wifi_positions(26, 1)
_EMPTY = 1 / 30
"""Power below this share of the rest is taken for noise."""


class _Packet(NamedTuple):
    record: bytes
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
    first, chip = chosen[0][0], _CHIPS.get(chosen[0][0].chip)
    if chip is None:
        raise PhylinkError(
            f"its Nexmon chip number {first.chip:#06x} is unknown; decode it with csiread.Nexmon(file, chip, "
            f"bw={20 * first.bins // _BINS_PER_20_MHZ}), save its csi with numpy.savez, and read that with --lag 1"
        )
    bandwidth = 20 * first.bins // _BINS_PER_20_MHZ
    checked = content[:_FILE_HEADER] + b"".join(packet.record for frame in chosen for packet in frame)
    csi = decoded(checked, lambda csiread, file: csiread.Nexmon(file, chip, bandwidth, if_report=False))
    packets = np.fft.fftshift(csi, axes=1).reshape(len(chosen), -1, first.bins)
    channels = [tuple(np.flatnonzero(row).tolist()) for row in _occupied_channels(packets)]
    kept = most_common([{"width": each} for each in channels], notes)
    used, filled = _bins_in_use(packets[kept], channels[kept[0]]), 20 * len(channels[kept[0]])
    how = (
        f"The Nexmon capture (chip {chip}, {bandwidth} MHz) is read as {len(kept)} packets of {packets.shape[1]} × "
        f"{len(used)} (antennas × subcarriers in use, by rising frequency)."
    ) + f" The packets fill only {filled} MHz; the rest is noise and is left out." * (filled < bandwidth)
    in_use = packets[kept][..., used]
    places = np.fft.fftshift(np.arange(packets[0].size).reshape(packets.shape[1:]), axes=1)[:, used].reshape(-1, 1)
    grid = replace(whole_grid(in_use, used - first.bins // 2), whole_frame=StoredFrame(packets.shape[1:], places))
    return in_use, grid, [how, *notes]


def _packets(content: bytes, notes: list[str]) -> Iterator[_Packet]:
    order, start = _BYTE_ORDERS[content[:4]], _FILE_HEADER
    while start < len(content):
        body = start + _RECORD_HEADER
        length = struct.unpack_from(order + "I", content, start + 8)[0] if body <= len(content) else 0
        if body + length > len(content):
            notes.append(CUT_OFF)
            return
        # Some firmware appends a few bytes to the estimates.
        bins = (length - _PACKET_HEADER) // (4 * _BINS_PER_20_MHZ) * _BINS_PER_20_MHZ
        if bins in (64, 128, 256) and content[body + 6 : body + 12] == b"NEXMON":
            sender, sequence, chain, channel, chip = struct.unpack_from("<6s4H", content, body + 46)
            yield _Packet(content[start : body + length], sender, sequence, chain, channel, chip, bins)
        start = body + length


def _frames(packets: Iterator[_Packet]) -> Iterator[list[_Packet]]:
    """Runs of packets that describe one Wi-Fi frame, each sorted by antenna and stream."""
    run: dict[int, _Packet] = {}
    for packet in packets:
        last = next(iter(run.values()), packet)
        if packet.chain in run or packet._replace(record=b"", chain=0) != last._replace(record=b"", chain=0):
            yield [run[chain] for chain in sorted(run)]
            run = {}
        run[packet.chain] = packet
    if run:
        yield [run[chain] for chain in sorted(run)]


def _occupied_channels(packets: Array) -> Array:
    """For each packet, which of the 20 MHz channels carry it."""
    by_channel = power(packets).mean(axis=1).reshape(len(packets), -1, _BINS_PER_20_MHZ)
    strength = np.median(by_channel[..., _BINS_PER_20_MHZ // 2 + _LEGACY], axis=2)
    return np.asarray(strength >= _EMPTY / 3 * strength.max(axis=1, keepdims=True))


def _bins_in_use(packets: Array, channels: tuple[int, ...]) -> Array:
    """Those of one wide packet; or of a legacy one, repeated in each channel, if the others are empty."""
    centres = (np.array(channels) * _BINS_PER_20_MHZ) + _BINS_PER_20_MHZ // 2
    legacy: Array = (centres[:, None] + _LEGACY).ravel()
    if len(channels) not in _IN_USE or channels[-1] - channels[0] >= len(channels):
        return legacy
    wide, powers = int(centres.mean()) + _IN_USE[len(channels)], np.median(power(packets).mean(axis=1), axis=0)
    extra = np.setdiff1d(wide, legacy)
    nearest = legacy[np.abs(extra[:, None] - legacy).argmin(axis=1)]
    return legacy if np.median(powers[extra] - _EMPTY * powers[nearest]) <= 0 else wide
