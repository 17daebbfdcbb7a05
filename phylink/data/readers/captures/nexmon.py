"""pcap files of Nexmon CSI, for Broadcom chips.

Each UDP packet holds the estimates of one antenna and one stream, on all bins of the FFT.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phylink.data.packets import Grid, whole_grid, wifi_positions
from phylink.data.readers.captures.records import BINS_PER_20_MHZ, LEGACY, RawPacket, most_common, walked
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
_SPACINGS_PER_CHANNEL = 16
"""Wi-Fi's channel numbers are 5 MHz apart."""
_IN_USE = {1: wifi_positions(28, 1), 2: wifi_positions(58, 2), 4: wifi_positions(122, 2)}
"""By the number of 20 MHz channels that a packet spans."""
_SMOOTH = 0.6
"""The length of the mean turn from one subcarrier to the next. Noise reaches it about once in 10⁷ packets."""
_SURELY_FILLED = 0.25
_LEAKAGE = 1e-3
"""Powers of a 20 MHz channel beside the strongest."""
_EMPTY = 1 / 30
_LOUD = 10
"""Powers of a subcarrier beside its neighbours'."""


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


def packets(content: bytes, notes: list[str]) -> Iterator[RawPacket]:
    """One for each Wi-Fi frame, with the estimates of all its antennas and streams."""
    for frame in _frames(_packets(content, notes)):
        first = frame[0]
        chains = tuple(packet.chain for packet in frame)
        estimates = b"".join(packet.estimates for packet in frame)
        yield RawPacket(first.sender, (first.bins, first.channel, first.chip), chains, estimates)


def decoded(chosen: Sequence[RawPacket], notes: list[str]) -> tuple[Array, Grid, str]:
    """The packets on the subcarriers in use, their grid, and how they were read. The file has FFT order."""
    bins, channel, number = chosen[0].width
    bandwidth = 20 * bins // BINS_PER_20_MHZ
    chip = _CHIPS.get(number)
    if chip is None:
        raise PhylinkError(
            f"its Nexmon chip number {number:#06x} is unknown; decode it with csiread.Nexmon(file, chip, "
            f"bw={bandwidth}), save its csi with numpy.savez, and read that with --lag 1"
        )
    values = _values(b"".join(each.content for each in chosen), chip).reshape(len(chosen), -1, bins)
    values = np.fft.fftshift(values, axes=2)
    filled = [RawPacket(b"", tuple(np.flatnonzero(row)), None, index) for index, row in enumerate(_occupied(values))]
    filled = most_common(filled, notes, None)
    values = values[[each.content for each in filled]]
    used = _bins_in_use(values, filled[0].width)
    if overwritten := _status_bins(values, used):
        used = np.setdiff1d(used, overwritten)
        notes.append(f"Subcarrier {overwritten[0] - bins // 2} holds the firmware's status bytes, and is left out.")
    csi = values[..., used]
    how = (
        f"The Nexmon capture (chip {chip}, {bandwidth} MHz) is read as {len(csi)} packets of {csi.shape[1]} × "
        f"{len(used)} (antennas × subcarriers that seem to be in use, by rising frequency)."
    )
    if (width := 20 * len(filled[0].width)) < bandwidth:
        how += f" The packets fill only {width} MHz; the rest is noise and is left out."
    places = np.fft.fftshift(np.arange(values[0].size).reshape(values.shape[1:]), axes=1)[:, used].reshape(-1, 1)
    grid = whole_grid(
        csi,
        positions=used - bins // 2,
        whole_frame=StoredFrame(values.shape[1:], places),
        names=chosen[0].antennas,
        senders=list(map(_stream, chosen[0].antennas)),
        centre=_SPACINGS_PER_CHANNEL * (channel & 0xFF),
    )
    return csi, grid, how


def _stream(chain: int) -> int:
    """It stands in the three bits above the antenna's, in either byte order."""
    return (chain | chain >> 8) >> 3 & 7


def _packets(content: bytes, notes: list[str]) -> Iterator[_Packet]:
    order = _BYTE_ORDERS[content[:4]]
    (link,) = struct.unpack(order + "I", content[20:_FILE_HEADER].ljust(4, b"\0"))
    if link & 0xFFFF not in _LINK_HEADERS and len(content) > _FILE_HEADER:
        raise PhylinkError(f"its link type is {link}, so it holds no UDP packets of Nexmon; capture those on port 5500")
    headers = _RECORD_HEADER + _LINK_HEADERS.get(link & 0xFFFF, 0) + _IP_AND_UDP

    def length_at(start: int) -> int:
        kept, sent = struct.unpack(order + "2I", content[start + 8 : start + _RECORD_HEADER].ljust(8, b"\0"))
        return _RECORD_HEADER + kept if 0 < kept <= sent < 2**18 else 0

    for record in walked(content, _FILE_HEADER, length_at, b".{%d}\x11\x11" % headers, notes):
        packet = record[headers:]
        if not packet.startswith(b"\x11\x11"):
            continue
        kept, sent = struct.unpack_from(order + "2I", record, 8)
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
    return list(bins[_is_junk(packets, bins, np.median(power(packets[..., used])))])


def _is_junk(packets: Array, bins: Array, usual: ArrayLike) -> Array:
    """For each of these bins, whether it is far louder than the `usual` power, or never changes."""
    values = packets[..., bins]
    loud = np.median(power(values), axis=0) / _LOUD > usual
    fixed = (values == values[0]).all(axis=0) & (values[0] != 0) & (packets != packets[0]).any()
    return np.asarray((loud | fixed).any(axis=0))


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


def _occupied(packets: Array) -> Array:
    """For each packet, which of the 20 MHz channels carry it. The format does not say.

    Neighbouring subcarriers of a channel have nearly one phase, however weak it is, and those of noise do not.
    """
    values = packets.reshape(*packets.shape[:2], -1, BINS_PER_20_MHZ)[..., BINS_PER_20_MHZ // 2 + LEGACY]
    strength = np.median(power(values).mean(axis=1), axis=2)
    strength /= strength.max(axis=1, keepdims=True).clip(1e-30)
    turns = np.sign(values[..., 1:] * values[..., :-1].conj())
    is_smooth = np.abs(turns.mean(axis=3)).max(axis=1) > _SMOOTH
    is_silent = ~strength.any(axis=1, keepdims=True)
    return np.asarray((strength >= _SURELY_FILLED) | (is_smooth & (strength > _LEAKAGE)) | is_silent)


def _bins_in_use(packets: Array, channels: tuple[int, ...]) -> Array:
    """By rising frequency: those of a wide packet, or of a legacy one in each 20 MHz channel if the rest hold none."""
    centres = (np.array(channels) * BINS_PER_20_MHZ) + BINS_PER_20_MHZ // 2
    legacy: Array = (centres[:, None] + LEGACY).ravel()
    if len(channels) not in _IN_USE or channels[-1] - channels[0] >= len(channels):
        return legacy
    wide = int(centres.mean()) + _IN_USE[len(channels)]
    powers = np.median(power(packets).mean(axis=1), axis=0)
    extra = np.setdiff1d(wide, legacy)
    beside = powers[legacy[np.abs(extra[:, None] - legacy).argmin(axis=1)]]
    unused = (powers[extra] <= _EMPTY * beside) | _is_junk(packets, extra, beside)
    return legacy if unused.mean() > 0.5 else wide
