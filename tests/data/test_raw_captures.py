"""Raw captures, written here from the formats' descriptions."""

import contextlib
import struct
import sys

import numpy as np
import pytest

import phylink
from phylink.data.captures import read_raw_capture
from phylink.data.channel_data import recording_of
from phylink.data.reading import ReadingOptions

RNG = np.random.default_rng(0)


def whole_numbers(*shape):
    return (RNG.choice([-1, 1], (*shape, 2)) * RNG.integers(40, 100, (*shape, 2))) @ [1, 1j]


def intel_record(csi, wide=False, order=(0, 1, 2)):
    """csi has the shape (receive antennas, streams, 30), and chain j hears the antenna order[j]."""
    bits, position = 0, 0
    for values in csi[list(order[: len(csi)])].transpose(2, 0, 1).reshape(30, -1):
        position += 3
        for part in np.column_stack([values.real, values.imag]).astype(int).ravel().tolist():
            bits, position = bits | (part & 255) << position, position + 8
    size, selection = 2 * csi.size + 12, sum(antenna << 2 * chain for chain, antenna in enumerate(order))
    head = struct.pack("<IHH5BbBBHH", 0, 0, 0, *csi.shape[:2], 40, 40, 40, -90, 30, selection, size, 0x800 * wide)
    return struct.pack(">HB", 21 + size, 0xBB) + head + bits.to_bytes(size, "little")


def sender_record(sender):
    return struct.pack(">HB", 25, 0xC1) + bytes(10) + sender + bytes(8)


def nexmon_record(bins, sender=b"alice!", sequence=0, chain=0, chip=0x65):
    """`bins` are by rising frequency."""
    values = np.fft.ifftshift(bins).astype(complex).view(float).astype("<i2").tobytes()
    body = bytes(6) + b"NEXMON" + bytes(30) + struct.pack("<4s6s4H", b"\x11" * 4, sender, sequence, chain, 7, chip)
    return struct.pack("<4I", 0, 0, *[len(body + values)] * 2) + body + values


def pcap(records):
    return struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1) + b"".join(records)


def read(path, content):
    path.write_bytes(content)
    return read_raw_capture(path, ReadingOptions())


@pytest.mark.parametrize(("wide", "ends"), [(False, [-28, -26, 27, 28]), (True, [-58, -54, 54, 58])])
def test_an_intel_log(wide, ends, tmp_path):
    csi = whole_numbers(9, 3, 2, 30)
    records = [sender_record(b"alice!") + intel_record(p, wide, tuple(RNG.permutation(3).tolist())) for p in csi]
    records.insert(2, sender_record(b"other!") + intel_record(csi[0], wide))
    records.insert(4, sender_record(b"alice!") + intel_record(csi[0, :, :1], wide))
    records.insert(6, sender_record(b"alice!") + intel_record(csi[0], not wide))
    packets, grid, notes = read(tmp_path / "log", b"".join(records))
    assert np.array_equal(packets, csi.reshape(9, 6, 30))
    assert grid.positions[[0, 1, -2, -1]].tolist() == ends
    assert all(f"1 with another {trait}" in notes[1] for trait in ("sender", "set of antennas", "width"))


def test_an_intel_log_of_one_antenna_has_no_empty_ones(tmp_path):
    csi = whole_numbers(3, 1, 1, 30)
    records = [bytearray(intel_record(packet)) for packet in csi]
    for record in records:
        record[18] = 2 | 1 << 4  # the one chain hears the third antenna
    assert np.array_equal(read(tmp_path / "log.dat", b"".join(records))[0], csi[:, 0])


@pytest.mark.parametrize(
    ("bins", "used"),
    [
        (64, np.r_[-28:0, 1:29]),
        (64, np.r_[-26:0, 1:27]),
        (128, np.r_[-58:-1, 2:59]),
        (256, np.r_[-122:-1, 2:123]),
        (256, np.r_[6:32, 33:59]),
    ],
)
def test_a_nexmon_capture_keeps_the_subcarriers_in_use(bins, used, tmp_path):
    csi, frames = whole_numbers(8, 2, len(used)), RNG.integers(-1, 2, (8, 2, bins)).astype(complex)
    frames[..., [0, bins // 2]] = 9000  # the chip leaves junk there
    frames[..., used + bins // 2] = csi
    records = [nexmon_record(frames[i, c], sequence=i, chain=c) for i in range(8) for c in (1, 0)]
    records += [nexmon_record(frames[0, 0], b"other!"), nexmon_record(whole_numbers(64 if bins > 64 else 128))]
    packets, grid, notes = read(tmp_path / "a.pcap", pcap(records))
    assert np.array_equal(packets, csi)
    assert np.array_equal(grid.positions, used)
    assert f"{bins * 20 // 64} MHz" in notes[0]
    assert "1 with another sender, 1 with another width" in notes[1]


CAPTURES = {
    "a.dat": b"".join(map(intel_record, whole_numbers(50, 2, 1, 30))),
    "a.pcap": pcap(map(nexmon_record, whole_numbers(50, 64))),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_cut_off_or_damaged_capture_never_crashes(name, tmp_path):
    content, path = CAPTURES[name], tmp_path / name
    path.write_bytes(content[:-7])
    data = phylink.load_data(path)
    assert len(data.frames.x) == 48
    assert any("cut off" in note for note in data.notes)
    for length in (1, 2, 10, 24, 30, 100):
        path.write_bytes(content[:length])
        with pytest.raises(phylink.PhylinkError):
            phylink.load_data(path)
    for _ in range(100):
        damaged = np.frombuffer(content[:1500], np.uint8).copy()
        damaged[RNG.integers(1500, size=30)] = RNG.integers(256, size=30)
        with contextlib.suppress(phylink.PhylinkError):
            read(path, damaged.tobytes())


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("atheros.dat", b"\x00\x59" + bytes(300), "decode the file with csiread"),
        ("esp32.csv", b"CSI_DATA,AP,3C:71:BF,-73,[1 2 3]\n", "decode the file with csiread"),
        ("a.pcapng", b"\x0a\x0d\x0d\x0a" + bytes(50), "editcap"),
        ("chip.pcap", pcap([nexmon_record(np.ones(128), chip=0x77)]), "chip number 0x0077 is unknown.*bw=40"),
        ("traffic.pcap", pcap([struct.pack("<4I", 0, 0, 5, 5) + bytes(5)]), "no whole packet with channel estimates"),
    ],
    ids=range(5),
)
def test_other_captures_get_a_pointer(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(tmp_path / name)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(phylink.PhylinkError, match='"captures" extra'):
        read(tmp_path / "a.dat", CAPTURES["a.dat"])


def test_an_impostor_is_picked_from_a_log_by_her_address(tmp_path):
    """She sends the most packets, so Alice is the most common of the others."""
    senders = [b"mallet", b"alice!", b"mallet", b"other!", b"alice!", b"mallet"] * 20
    channels = {name: RNG.integers(-60, 60, (2, 1, 30, 2)) for name in set(senders)}
    noisy = [(channels[name] + RNG.integers(-2, 3, (2, 1, 30, 2))) @ [1, 1j] for name in senders]
    log = tmp_path / "log.dat"
    log.write_bytes(b"".join(sender_record(s) + intel_record(p, False) for s, p in zip(senders, noisy, strict=True)))
    survey = recording_of(phylink.load_data(log, impostor=b"mallet".hex(":").upper())).survey
    assert survey.counts.sum(axis=0).tolist() == [40, 60]
    assert np.abs(survey.recording(0, 1) - (channels[b"mallet"] @ [1, 1j]).ravel()).max() < 3
    with pytest.raises(phylink.PhylinkError, match="its senders are 61:6c:69:63:65:21, "):
        phylink.load_data(log, impostor="00:00:00:00:00:01")
