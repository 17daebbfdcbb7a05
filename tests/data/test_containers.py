"""Each container, filled with the same arrays, gives those arrays back."""

import io
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance
from tests.helpers import MEASURED, needs_captures

X, Y, Z = np.split(gaussian_rows(ofdm_covariance(2), 400, np.random.default_rng(0)), [2, 4], axis=1)
SAMPLES = {"x": X, "y": Y, "z": Z}
CAPTURE = np.hstack([X, Z]).reshape(400, 2, 3)


def assert_samples(path, **options):
    data = phylink.load_data(path, **options)
    for name, array in SAMPLES.items():
        assert getattr(data.frames, name) == pytest.approx(array, rel=1e-12)
    return " ".join(data.notes)


def assert_capture(path, lost=(), **options):
    data = phylink.load_data(path, lag=1, **options)
    pairs = [i for i in range(399) if i not in lost and i + 1 not in lost]
    assert data.frames.x == pytest.approx(CAPTURE[pairs].reshape(-1, 6), rel=1e-12)
    assert data.frames.y == pytest.approx(CAPTURE[np.add(pairs, 1)].reshape(-1, 6), rel=1e-12)
    return " ".join(data.notes)


def cell(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def test_matlab_structs(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"data": {"run": SAMPLES, "note": "lab"}, "title": "x"})
    assert "data.run.z" in assert_samples(path)
    assert_samples(path, x="data.run.x", y="DATA/run/y")
    scipy.io.savemat(path, {"bob": {"x": X, "y": Y}, "eve": {"z": Z}, "room": {"z": np.ones(3)}})
    assert_samples(path)
    scipy.io.savemat(path, {"runs": cell([{"x": Y, "y": X, "z": 2 * Z}, SAMPLES])})
    assert_samples(path, x="runs{2}.x")
    with pytest.raises(phylink.PhylinkError, match=r"'runs.1.x' or 'runs.2.x'"):
        phylink.load_data(path)


def test_another_groups_z_is_not_taken_but_is_named():
    data = phylink.load_data({"a": {"x": X, "y": Y}, "b": SAMPLES}, x="a.x")
    assert data.covariance.m == 0
    assert "Not read: b.x, b.y, b.z" in data.notes[1]


def test_cells_of_packets_and_of_structs(tmp_path):
    packets = [*CAPTURE[:7], np.zeros((0, 0)), np.ones((3, 3)), *CAPTURE[9:]]
    scipy.io.savemat(path := tmp_path / "a.mat", {"csi": cell(packets)}, do_compression=True)
    assert "2 of the cells" in assert_capture(path, lost=(7, 8))
    scipy.io.savemat(path, {"trace": cell([{"time": i, "csi": h[None], "mac": "ab"} for i, h in enumerate(CAPTURE)])})
    assert_capture(path)
    scipy.io.savemat(path, {"trace": np.array(list(enumerate(CAPTURE)), [("time", object), ("csi", object)])})
    assert_capture(path, x="trace.csi")


def test_a_matlab_string_beside_the_numbers(tmp_path):
    scipy.io.savemat(content := io.BytesIO(), SAMPLES)
    body = struct.pack("<4I", 6, 8, 17, 0) + struct.pack("<HH4s", 1, 4, b"note") + struct.pack("<HH4s", 1, 4, b"MCOS")
    (path := tmp_path / "a.mat").write_bytes(content.getvalue() + struct.pack("<II", 14, len(body)) + body)
    assert_samples(path)
    with pytest.raises(phylink.PhylinkError, match="note is not an array of numbers"):
        phylink.load_data(path, z="note")


@needs_captures
def test_a_file_that_matlab_wrote_with_strings():
    with pytest.raises(phylink.PhylinkError, match=r"no variable 'h'; the file holds 'x' .* 'y' .*\(not numbers\)"):
        phylink.load_data(MEASURED / "with_strings_v7.mat", x="h")


@pytest.mark.parametrize("parts", [("re", "im"), ("imag", "real"), ("I", "Q")])
def test_hdf5_groups_and_compounds(parts, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, array in SAMPLES.items():
            values = [array.imag, array.real] if parts[0] == "imag" else [array.real, array.imag]
            file[f"run1/{name}"] = np.rec.fromarrays(values, names=parts)
        file["run1/again"], file["elsewhere"] = file["run1"], h5py.ExternalLink("other.h5", "/x")
    assert_samples(path, x="/run1/x")


def test_cells_and_characters_in_v73(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        cells = [file.create_dataset(f"#refs#/{i}", data=packet.T).ref for i, packet in enumerate(CAPTURE)]
        file["csi"] = np.array([cells], h5py.ref_dtype)
        file["log"] = np.full((9000, 1), ord("a"), np.uint16)
        file["log"].attrs["MATLAB_class"] = np.bytes_("char")
    assert_capture(path)
    with pytest.raises(phylink.PhylinkError, match="log is not an array of numbers"):
        phylink.load_data(path, x="log", lag=1)


def test_parts_in_variables_of_their_own(tmp_path):
    np.savez(tmp_path / "a.npz", x_re=X.real, x_im=X.imag, yReal=Y.real, yImag=Y.imag, re_z=Z.real, im_z=Z.imag)
    assert "x has x_re and x_im" in assert_samples(tmp_path / "a.npz")


def test_octaves_text(tmp_path):
    def block(name, array):
        pairs = np.vectorize(lambda v: f" ({v.real!r},{v.imag!r})", [str])(array.astype(object))
        if array.ndim > 2:
            body = f"# ndims: 3\n {' '.join(map(str, array.shape))}\n" + "\n".join(pairs.ravel("F"))
        else:
            body = f"# rows: {len(array)}\n# columns: {array.shape[1]}\n" + "\n".join(map("".join, pairs))
        return f"# name: {name}\n# type: complex matrix\n{body}\n\n\n"

    start = "# Created by Octave 7.3.0\n# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
    fields = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 3\n"
    (path := tmp_path / "a.mat").write_text(start + fields + "".join(map(block, SAMPLES, SAMPLES.values())))
    assert "s.x" in assert_samples(path)
    path.write_text(start + block("H", CAPTURE))
    assert_capture(path)
    path.write_text(path.read_text()[:5000] + "\n")
    with pytest.raises(phylink.PhylinkError, match="cut off"):
        phylink.load_data(path, lag=1)


def columns(name, parts=("",)):
    takes = {"": np.asarray, "re": np.real, "im": np.imag}
    return pd.DataFrame(
        {name(v, i, p): takes[p](a[:, i]) for v, a in SAMPLES.items() for i in range(a.shape[1]) for p in parts}
    )


WHOLE, PARTS = columns(lambda v, i, p: f"{v}{i}"), columns(lambda v, i, p: f"{v}{i}_{p}", ("re", "im"))
TIMES = pd.date_range("2026-01-01", periods=400, freq="10ms")


@pytest.mark.parametrize(
    "content",
    [
        WHOLE.to_csv(),
        WHOLE.set_index(TIMES).to_csv(sep="\t"),
        "# " + WHOLE.to_csv(index=False),
        WHOLE.to_csv(index=False).replace("j", "i").replace("(", "").replace(")", "").upper(),
        WHOLE.iloc[:, ::-1].assign(rssi=-50, sender="ab:cd").to_csv(),
        "Messung 3;;\n\n" + PARTS.assign(t=np.arange(400) / 7).to_csv(sep=";", decimal=","),
        columns(lambda v, i, p: f"{p.title()}({v}[{i}])", ("im", "re")).to_csv(index=False),
    ],
    ids=range(7),
)
def test_frames_in_a_table(content, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    assert_samples(tmp_path / "a.csv")


def test_columns_without_names_are_split_by_n(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", np.hstack([X, Y, Z]))
    assert "the first 2 are taken as x" in assert_samples(path, n=2)


FLAT = pd.DataFrame(CAPTURE.reshape(400, 6))
LONG = pd.Series(CAPTURE.ravel(), pd.MultiIndex.from_product(map(range, CAPTURE.shape), names=["packet", "rx", "sc"]))


@pytest.mark.parametrize(
    "content",
    [
        FLAT.to_csv(),
        FLAT.to_csv(header=False),
        FLAT.set_index(TIMES.rename("timestamp")).assign(rssi=np.arange(400) % 5 - 50).to_csv(),
        FLAT.set_index([np.arange(400) * 0.01, np.arange(400) % 5 - 50]).to_csv(header=False),
        FLAT.set_axis([f"csi_rx{a}_sc{k}" for a in (1, 2) for k in (8, 9, 10)], axis=1).sort_index(axis=1).to_csv(),
        pd.DataFrame({"real": LONG.values.real, "imag": LONG.values.imag}, LONG.index).to_csv(),
        LONG.unstack().to_csv(),
    ],
    ids=range(7),
)
def test_a_capture_in_a_table(content, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    assert_capture(tmp_path / "a.csv")


def test_lost_dirty_and_cut_rows_of_a_table(tmp_path):
    lines = FLAT.to_csv(index=False).splitlines()
    lines[11], lines[21] = ",,,,,", ",".join(["NaN"] * 6)
    (path := tmp_path / "a.csv").write_text("\n".join([*lines, lines[5][:50]]))
    assert "Line 402 seems cut off" in assert_capture(path, lost=(10, 20))
    lines[30] = "1,2,3,oops,5,6"
    path.write_text("\n".join(lines) + "\n")
    with pytest.raises(phylink.PhylinkError, match=r"line 31 has 'oops' in column 4"):
        phylink.load_data(path, lag=1)


def test_streams_that_take_turns_in_the_rows():
    rng = np.random.default_rng(1)
    noise = rng.standard_normal((2, 1200, 3, 8)) + 1j * rng.standard_normal((2, 1200, 3, 8))
    capture = scipy.signal.lfilter([0.3], [1, -0.95], noise[0], axis=0) + 0.1 * noise[1]
    rows = capture.reshape(-1, 8)
    assert "--axes 'frame*3,subcarrier'" in phylink.load_data(rows, lag=1).warnings[0]
    advised, clean = phylink.load_data(rows, lag=1, axes="frame*3,subcarrier"), phylink.load_data(capture, lag=1)
    assert np.array_equal(advised.frames.y, clean.frames.y)
    assert not any("take turns" in text for text in clean.warnings)


def test_a_dataset_for_each_packet_is_a_capture_in_the_order_of_their_numbers(tmp_path):
    packets = np.random.default_rng(0).standard_normal((120, 8)).view(complex)
    with h5py.File(tmp_path / "packets.h5", "w") as file:
        for number, packet in enumerate(packets):
            file[f"run/packet_{number}"] = packet
    np.testing.assert_array_equal(phylink.load_data(tmp_path / "packets.h5", lag=1).frames.x, packets[:-1])


def test_a_missing_imaginary_column_does_not_cost_eve_her_z(tmp_path):
    parts = {"re": np.real, "im": np.imag}
    columns = {f"{k}{i}_{p}": f(a[:, i]) for k, a in SAMPLES.items() for i in range(2) for p, f in parts.items()}
    pd.DataFrame(columns).drop(columns="z1_im").to_csv(tmp_path / "a.csv")
    with pytest.raises(phylink.PhylinkError, match=r"z_re .* and z_im .* differ in shape"):
        phylink.load_data(tmp_path / "a.csv")
