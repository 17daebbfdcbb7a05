"""Raw captures, written here from the formats' descriptions."""

import contextlib
import struct
import sys

import numpy as np
import pytest

import phylink
from phylink.data.channel_data import recording_of
from phylink.data.packets import INTEL_POSITIONS
from phylink.data.readers.captures import read_raw_capture
from phylink.data.readers.reading import ReadingOptions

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


def nexmon_record(bins, sender=b"alice!", sequence=0, chain=0, chip=0x65, link_header=14):
    """`bins` are by rising frequency, or else the bytes of the estimates."""
    values = bins if isinstance(bins, bytes) else np.fft.ifftshift(bins + 0j).view(float).astype("<i2").tobytes()
    body = bytes(link_header + 28) + struct.pack("<4s6s4H", b"\x11" * 4, sender, sequence, chain, 7, chip)
    return struct.pack("<4I", 0, 0, *[len(body + values)] * 2) + body + values


def pcap(records, link=1):
    return struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, link) + b"".join(records)


def atheros_record(csi, sender=b"alice!", order="<", payload=8):
    """csi has the shape (subcarriers, receive antennas, streams). Each part has ten bits, the imaginary one first.

    As in the tool's own decoders, the streams are the outer loop and the antennas the inner one.
    """
    values = csi.transpose(0, 2, 1).ravel()
    parts = np.column_stack([values.imag, values.real]).astype(int).ravel().tolist()
    bits = sum((part & 1023) << 10 * index for index, part in enumerate(parts))
    estimates, frame = bits.to_bytes(len(parts) * 10 // 8, "little"), bytes(10) + sender + bytes(payload)
    head = struct.pack(order + "QHH11BH", 0, len(estimates), 2437, 0, 0, 0, 0, *csi.shape, 50, 50, 50, 50, len(frame))
    return struct.pack(order + "H", len(head + estimates + frame)) + head + estimates + frame


def esp32_line(bins, sender, espressif):
    values = np.column_stack([bins.imag, bins.real]).astype(int).ravel().astype(str)
    if espressif:
        return f'CSI_DATA,7,{sender},-40,11,1,{len(values)},0,"[{",".join(values)}]"'
    return f"CSI_DATA,STA,{sender.upper()},-40,11,1,{len(values)},[{' '.join(values)} ]"


def read(path, content):
    path.write_bytes(content)
    capture = read_raw_capture(path, ReadingOptions())
    return capture.packets, capture.grid, capture.notes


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


@pytest.mark.parametrize(("link", "header"), [(113, 16), (276, 20), (101, 0)])
def test_a_nexmon_capture_of_any_interface(link, header, tmp_path):
    csi = whole_numbers(4, 64)
    content = pcap([nexmon_record(packet, link_header=header) for packet in csi], link)
    assert np.array_equal(read(tmp_path / "a.pcap", content)[0][:, 0], csi[:, np.r_[4:32, 33:61]])


@pytest.mark.parametrize(("bins", "status", "used"), [(64, [28, 29, 30], 55), (128, [0, 1, 2], 113)])
@pytest.mark.parametrize("constant", [True, False])
def test_status_bytes_are_no_subcarrier(bins, status, used, constant, tmp_path):
    csi = whole_numbers(20, bins)
    csi[:, bins // 2 + np.array(status)] = 50 if constant else 100 * whole_numbers(20, 3)
    packets, grid, notes = read(tmp_path / "a.pcap", pcap(map(nexmon_record, csi)))
    assert np.array_equal(packets[:, 0], csi[:, grid.positions + bins // 2])
    assert len(grid.positions) == used
    assert not set(status) & set(grid.positions)
    assert "status bytes" in notes[1]


@pytest.mark.parametrize(("chip", "part", "exponent"), [(0xDEAD, 9, 5), (0xE834, 12, 6)])
def test_floating_point_chips_keep_the_power_of_each_core_and_packet(chip, part, exponent, tmp_path):
    """The second core is 18 dB below the first. Each part is a sign and a magnitude."""
    mantissas, powers = whole_numbers(6, 2, 64), RNG.integers(-2, 3, (6, 1, 64)) - np.array([[0], [3]])
    real, imag = (abs(each).astype(int) | (each < 0) << part - 1 for each in (mantissas.real, mantissas.imag))
    words = np.fft.ifftshift((real << part | imag) << exponent | powers % 2**exponent, axes=2).astype("<u4")
    records = [nexmon_record(words[i, c].tobytes(), sequence=i, chain=c, chip=chip) for i, c in np.ndindex(6, 2)]
    packets, grid, _ = read(tmp_path / "a.pcap", pcap(records))
    assert np.array_equal(packets, (mantissas * 2.0**powers)[..., grid.positions + 32])


def test_stray_records_in_an_intel_log_do_not_mix_its_senders(tmp_path):
    csi = whole_numbers(8, 1, 1, 30)
    records = [sender_record(b"other!" if i in (2, 5) else b"alice!") + intel_record(p) for i, p in enumerate(csi)]
    records[3:3] = [sender_record(b"other!")] * 2
    packets, _, notes = read(tmp_path / "log.dat", struct.pack(">HB", 5, 0xC2) + bytes(4) + b"".join(records))
    assert np.array_equal(packets, csi[[0, 1, 3, 4, 6, 7], 0])
    assert "not scaled by the RSSI" in notes[0]


@pytest.mark.parametrize("start", [b"", b"\0"])
def test_an_atheros_log(start, tmp_path):
    csi = 5 * whole_numbers(7, 56, 3, 2)
    records = [
        *(atheros_record(packet, payload=5000) for packet in csi),
        atheros_record(csi[0], b"other!"),
        atheros_record(csi[0, :, :2]),
    ]
    packets, grid, notes = read(tmp_path / "log", start + b"".join(records))
    assert np.array_equal(packets, csi.reshape(7, 56, 6).transpose(0, 2, 1))
    assert np.array_equal(grid.positions, np.r_[-28:0, 1:29])
    assert "1 with another sender" in notes[1]


@pytest.mark.parametrize("espressif", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("order", "used"), [(np.fft.ifftshift, np.r_[-26:0, 2:27]), (np.copy, np.r_[-26:0, 1:27])])
def test_an_esp32_log(espressif, encoding, order, used, tmp_path):
    """The first two of the list may be junk, and later training fields may follow the first."""
    csi = np.zeros((9, 64), complex)
    csi[:, 32 + np.r_[-26:0, 1:27]] = whole_numbers(9, 52)
    lists = [np.r_[99 + 99j, 7, order(packet)[2:], whole_numbers(128)] for packet in csi]
    lines = [esp32_line(values, "aa:bb:cc:00:11:22", espressif) for values in lists]
    lines[4:4] = ["type,id,mac,rssi,data", esp32_line(lists[0], "aa:bb:cc:00:11:33", espressif), lines[0][:90]]
    content = "\r\n".join(["I (312) wifi: started", "type,id,mac,rssi,data", *lines]).encode(encoding)
    packets, grid, notes = read(tmp_path / "log.csv", content)
    assert np.array_equal(grid.positions, used)
    assert np.array_equal(packets[:, 0], csi[:, 32 + used])
    assert "1 damaged" in notes[1]
    assert "1 with another sender" in notes[2]


CAPTURES = {
    "b.dat": b"".join(map(atheros_record, whole_numbers(50, 56, 1, 1))),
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


@pytest.mark.parametrize("name", CAPTURES)
def test_a_log_is_read_on_after_lost_bytes(name, tmp_path):
    whole = read(tmp_path / name, CAPTURES[name])[0]
    size = len(CAPTURES[name]) // 50
    lost = 11 * size - 40
    packets, _, notes = read(tmp_path / name, CAPTURES[name][:lost] + CAPTURES[name][lost + 10 :])
    assert np.array_equal(packets, np.delete(whole, 10, axis=0))
    assert notes[1] == "The file is damaged in 1 place, and was read on from there."
    assert "holds no sound packet" in read(tmp_path / name, CAPTURES[name] + b"\xff" * 10**5)[2][1]


def smooth_channel(bins, seed=0):
    return np.fft.fft(np.random.default_rng(seed).standard_normal(8).view(complex), bins) / np.sqrt(8)


def esp32_log(lists, sender="aa:bb:cc:00:11:22"):
    return "\n".join(esp32_line(values, sender, espressif=True) for values in lists).encode()


@pytest.mark.parametrize("leak", [0, 0.5])
def test_the_legacy_field_has_52_subcarriers_whatever_leaks(leak, tmp_path):
    csi = np.zeros((5, 64), complex)
    csi[:, 4:61] = np.round(whole_numbers(5, 57) * np.r_[leak, leak, np.ones(53), leak, leak])
    boot = b"I (312) boot: a line that the chip prints while it starts\n" * 1000
    assert read(tmp_path / "log.csv", boot + esp32_log(csi))[1].positions.tolist() == [*range(-26, 0), *range(1, 27)]


@pytest.mark.parametrize(("secondary", "first"), [(0, 38), (2, 6)])
def test_a_whole_line_says_the_order_of_its_field(secondary, first, tmp_path):
    csi = whole_numbers(64)
    listed = esp32_line(csi, "", espressif=True).partition('"')[2]
    line = f'CSI_DATA,0,aa:bb:cc:00:11:22,-30,11,1,6,1,0,1,0,1,0,0,-93,0,13,{secondary},27,0,67,0,128,1,"{listed}'
    assert read(tmp_path / "log.csv", line.encode())[0][0, 0, 0] == csi[first]


def test_a_c6_at_40_mhz_has_114_subcarriers(tmp_path):
    used = np.r_[-58:-1, 2:59]
    csi = np.zeros((5, 128), complex)
    csi[:, 64 + used] = whole_numbers(5, 114)
    packets, grid, _ = read(tmp_path / "log.csv", esp32_log(csi))
    assert np.array_equal(grid.positions, used)
    assert np.array_equal(packets[:, 0], csi[:, 64 + used])


def test_a_c5_has_twelve_bits_in_two_bytes(tmp_path):
    csi = 19 * whole_numbers(5, 26)
    words = (np.stack([csi.imag, csi.real], axis=2).astype(int) & 0xFFF).astype("<u2").reshape(5, -1)
    listed = np.pad(words.view(np.int8), ((0, 0), (0, 2)))
    packets, grid, _ = read(tmp_path / "log.csv", esp32_log(listed[:, 1::2] + 1j * listed[:, ::2]))
    assert np.array_equal(packets[:, 0], csi)
    assert grid.positions.tolist() == [*range(-26, 0, 2), *range(2, 27, 2)]


def test_a_list_without_a_guard_band_is_not_called_known(tmp_path):
    _, grid, notes = read(tmp_path / "log.csv", esp32_log(whole_numbers(5, 64)))
    assert grid.positions is None
    assert "no known layout" in notes[0]


@pytest.mark.parametrize("snr_db", [22, 17, 10])
def test_weak_packets_do_not_widen_a_nexmon_capture(snr_db, tmp_path):
    used = 32 + np.r_[-26:0, 1:27]
    frames = 30 * RNG.standard_normal((200, 512)).view(complex) / np.sqrt(2)
    frames[:, used] += 30 * 10 ** (snr_db / 20) * smooth_channel(64)[used] / np.abs(smooth_channel(64)).mean()
    packets, grid, _ = read(tmp_path / "a.pcap", pcap(map(nexmon_record, frames)))
    assert len(packets) == 200
    assert set(used) <= set(grid.positions + 128) <= set(range(64))


def test_loud_constants_beside_a_legacy_packet_are_no_subcarriers(tmp_path):
    used = np.r_[-26:0, 1:27]
    frames = np.tile(60 * whole_numbers(64), (9, 1))
    frames[:, 32 + used] = whole_numbers(9, 52)
    assert np.array_equal(read(tmp_path / "a.pcap", pcap(map(nexmon_record, frames)))[1].positions, used)


@pytest.mark.parametrize("shift", [-32, 0, 32])
def test_logs_of_two_bandwidths_are_compared_where_they_overlap(shift, tmp_path):
    for name, wide, positions in (("alice", False, INTEL_POSITIONS[20] + shift), ("eve", True, INTEL_POSITIONS[40])):
        packets = np.round(40 * smooth_channel(128)[positions]) + RNG.integers(-2, 3, (60, 1, 1, 30, 2)) @ [1, 1j]
        (tmp_path / name).write_bytes(b"".join(intel_record(packet, wide) for packet in packets))
    data = phylink.load_data(tmp_path / "alice", impostor=tmp_path / "eve")
    survey = recording_of(data).survey
    assert data.covariance.n == 7
    assert np.abs(survey.recording(0, 0) - survey.recording(0, 1)).max() < 6
    assert "1 × 7 antennas × subcarriers that they share" in " ".join(data.notes)


def test_an_impostors_log_that_mostly_heard_alice_asks_who_is_meant(tmp_path):
    alice, eve = np.pad(whole_numbers(2, 90, 53), ((0, 0), (0, 0), (6, 5)))
    (tmp_path / "alice.csv").write_bytes(esp32_log(alice[:45]))
    (tmp_path / "both.csv").write_bytes(esp32_log(alice[45:]) + b"\n" + esp32_log(eve[:40], "02:00:00:00:00:02"))
    with pytest.raises(phylink.PhylinkError, match=r"Alice's own address .*both.csv@02:00:00:00:00:02"):
        phylink.load_data(tmp_path / "alice.csv", impostor=tmp_path / "both.csv")
    data = phylink.load_data(tmp_path / "alice.csv", impostor=f"{tmp_path}/both.csv@02:00:00:00:00:02")
    assert recording_of(data).survey.counts.sum(axis=0).tolist() == [45, 40]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("pico.csi", b"\x00\x59" + bytes(300), "For PicoScenes, decode the file with csiread"),
        ("text.pcap", b"12:00:01.5 IP 10.10.10.10.5500 > 255.255.255.255.5500: UDP, length 274\n", "tcpdump -w"),
        ("radiotap.pcap", pcap([nexmon_record(np.ones(64))], 127), "its link type is 127"),
        ("cut.pcap", pcap([struct.pack("<4I", 0, 0, 600, 1084) + nexmon_record(np.ones(256))[16:616]]), "600 of"),
        ("esp32.csv", b"[1 2 3 4],CSI_DATA,3C:71:BF:00:00:01\n", "a list in brackets, in that order"),
        ("a.pcapng", b"\x0a\x0d\x0d\x0a" + bytes(50), "editcap"),
        ("chip.pcap", pcap([nexmon_record(np.ones(128), chip=0x77)]), "chip number 0x0077 is unknown.*bw=40"),
        ("traffic.pcap", pcap([struct.pack("<4I", 0, 0, 5, 5) + bytes(5)]), "no whole packet with channel estimates"),
    ],
    ids=range(8),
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
