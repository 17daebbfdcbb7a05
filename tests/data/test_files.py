import io
import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance
from phylink.memory import cgroup_limits
from tests.helpers import assert_rate, cli, divergence

K = ofdm_covariance(4)
X, Y, Z = np.split(gaussian_rows(K, 3000, np.random.default_rng(0)), [4, 8], axis=1)
SAMPLES = {"x": X, "y": Y, "z": Z}


def loaded_divergence(path, **options):
    return phylink.optimal_attack(phylink.load_data(path, **options).covariance).divergence


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "change",
    [
        lambda a: a,
        lambda a: a.T,
        lambda a: a.reshape(3000, 2, -1),
        lambda a: a.reshape(3000, 1, 2, -1).T,
        lambda a: (1e-25 * a).astype(np.complex64),
        lambda a: 1e9 * a,
    ],
)
def test_the_same_samples_give_the_same_answer(name, change, tmp_path):
    WRITERS[name](tmp_path / name, {key.upper(): change(array) for key, array in SAMPLES.items()})
    expected = phylink.optimal_attack(phylink.JointCovariance.from_samples(X, Y, Z)).divergence
    assert loaded_divergence(tmp_path / name) == pytest.approx(expected, rel=1e-6)
    assert not phylink.load_data(tmp_path / name).warnings


@pytest.mark.parametrize("name", [*WRITERS, "k.npy"])
def test_a_covariance_keeps_its_orientation(name, tmp_path):
    WRITERS.get(name, lambda path, arrays: np.save(path, K))(tmp_path / name, {"K": K})
    assert phylink.load_data(tmp_path / name, n=4).covariance.matrix == pytest.approx(K)


def text(cell, separator=",", matrix=K):
    return "".join(separator.join(cell(value) for value in row) + "\n" for row in matrix)


def matlab(value):
    return f"{value.real:.5g}{value.imag:+.5g}i"


def savetxt(**options):
    np.savetxt(file := io.StringIO(), K, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        text(matlab).encode(),
        text(matlab, "\t").encode("utf-16"),
        text(matlab, ";").replace(".", ",").encode("utf-8-sig"),
        text(lambda v: '"' + matlab(v).replace(".", ",") + '"').encode(),
        ("sep=;\r\nMatrice mesurée, essai 3;;\r\n;;;\r\n" + text(matlab, ";").replace("\n", ";\r\n\r\n")).encode(
            "cp1252"
        ),
        text(lambda v: f"{v.real:.4f} {'+-'[int(v.imag < 0)]} {abs(v.imag):.4f}i", "   ").encode(),
        text(lambda v: matlab(v).upper(), ", ").encode(),
        savetxt(delimiter=",", header="K").encode(),
        savetxt().encode(),
        np.array2string(K, max_line_width=10**4).encode(),
        np.array2string(K, max_line_width=10**4, separator=", ").encode(),
        pd.DataFrame(K).to_csv().encode(),
        pd.DataFrame(K).to_csv(index=False).encode(),
        pd.DataFrame(K).add_prefix("c").add_prefix("r", axis=0).to_csv().encode(),
        pd.DataFrame(K).add_prefix("c").add_prefix("r", axis=0).to_csv(sep=" ").encode(),
        pd.DataFrame(K).to_string().encode(),
        pd.DataFrame(K, columns=list("abcdefghijklmnop")).to_csv(index=False).encode(),
        pd.DataFrame(K).to_csv(index_label="Unnamed: 0").encode(),
        ("Covariance,2026\n" + "".join(f",r,{line}\n" for line in text(matlab).split()) + "end of file\n").encode(),
        text(matlab, " ").replace(".", ",").encode(),
        ("K = [" + text(matlab, " ").strip().replace("\n", ";") + "];").encode(),
        repr(K).encode(),
        pd.read_csv(io.StringIO(pd.DataFrame(K).to_csv())).to_csv().encode(),
        text(matlab).replace("\n", ";\n").encode(),
        text(lambda v: f"({v.real:.6E},{v.imag:.6E})", " ").replace("E", "D").encode(),
        ("# " + "x" * 124 + "MIMO\n" + text(matlab)).encode(),
        ("|" + "---|" * 16 + "\n" + "".join(f"| {line} |\n" for line in text(matlab, " | ").splitlines())).encode(),
    ],
    ids=range(27),
)
def test_csv_as_people_save_it(content, tmp_path):
    (tmp_path / "K.CSV").write_bytes(content)
    assert phylink.load_data(tmp_path / "K.CSV", n=4).covariance.matrix == pytest.approx(K, abs=8e-5)


def test_a_rounded_k_is_judged_by_its_own_precision(tmp_path):
    path, spread = tmp_path / "K.csv", np.kron(np.eye(4), np.random.default_rng(0).standard_normal((6, 4)))
    path.write_text(text(matlab))
    assert not phylink.load_data(path, n=4).warnings
    path.write_text(text(matlab, matrix=spread @ K @ spread.T))  # singular, so rounding makes it indefinite
    assert "K is rounded" in phylink.load_data(path, n=6).warnings[0]
    assert loaded_divergence(path, n=6) == pytest.approx(divergence(K, 4), rel=0.01)
    path.write_text("1,0.9\n0.9,1\n")
    assert loaded_divergence(path, n=1) == pytest.approx(0.81 / 0.19)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,0,0,5\n0,5,1,0\n", "commas also mark decimals"),
        ("1,250;500\n500;1,250\n", "decimals or thousands"),
        ("1,0.5,0\n0.5,1,0\n0,0", "line 3 has 2 entries, but most lines have 3; it seems cut off"),
        ("1,0,0\n0,one,0\n0,0,1\n", "line 2 has 'one'"),
        ("1,nan\nnan,1\n", "not finite"),
        ("1,2\n2,1\n", "not positive semidefinite"),
        ("", "no numbers"),
        ("1,0\n#DIV/0!,1\n", "'#DIV/0!', which is not a number, in row 2, column 1"),
        (",,,\n,2,1,0\n,1,2,1\n,0,1,2\n", r"row 1 \(line 1\) and column 1 are empty"),
        ("2,1,0,\n1,2,1,\n0,1,2,\n,,,\n", r"row 4 \(line 4\) and column 4 are empty"),
        ("2,,,\n,2,1,0\n,1,2,1\n,0,1,2\n", "column 1 are empty"),
        (",a,b,c\na,2,,1\nb,,,\nc,1,,2\n", "column 3 are empty"),
        ("#N/A,#N/A,#N/A\n#N/A,2,1\n#N/A,1,2\n", "row 1, column 1"),
        (",0,1,2\n0,2,1,0\n1,1,2,\n2,0,1,2\n", "row 2, column 3 of K is empty"),
        ("2,1.o,0\n1,2,1\n0,1,2\n", "line 1 has '1.o'"),
        ("2,1,0\n1,2,1\n", "2 rows of 3 entries"),
        ("2;0.5\n0,5;2\n", "mixes decimal points and commas"),
        ("1.19699,0.5\n0.5,1", "cut off in its last entry"),
    ],
)
def test_unreadable_text(content, message, tmp_path):
    (tmp_path / "K.csv").write_text(content)
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(tmp_path / "K.csv", n=1)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"h1": X, "h2": Y}, r"no variable 'x'; the file holds 'h1' \(3000, 4\), 'h2'"),
        ({"x": X, "y": Y[:-1]}, "unequal numbers of frames"),
        ({"x": X, "y": Y, "z": Z[:-1]}, "unequal numbers of frames"),
        ({"x": X, "y": Y[:, :3]}, "same shape"),
        ({"x": X[:10], "y": Y[:10], "z": Z[:10]}, "10 frames are fewer than"),
        ({"x": X[:3], "y": Y[:3]}, "too few frames"),
        (
            {"x": X, "y": np.where(np.arange(3000)[:, None] == 7, np.inf, Y)},
            "y has an infinite value, first in frame 7",
        ),
        ({"K": K}, "--n"),
        ({**SAMPLES, "noise_floor": np.eye(5)}, "noise_floor must be"),
        ({**SAMPLES, "format_version": 2}, "upgrade phylink"),
    ],
)
def test_unusable_arrays(arrays, message, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(tmp_path / "a.npz")


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.0, 0.001, 0.8])
def test_cut_off_files(name, kept, tmp_path):
    WRITERS[name](path := tmp_path / name, SAMPLES)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(phylink.PhylinkError, match="cut off"):
        phylink.load_data(path)


def test_reading_never_unpickles(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", x=np.array([Trap()]), y=Y)
    with pytest.raises(phylink.PhylinkError, match="not an array of numbers"):
        phylink.load_data(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(("shape", "message"), [((10**10, 64), "a variable takes"), ((50_000, 2000), "past the limit")])
def test_oversized_arrays_are_refused_from_the_header(shape, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in "xy":
            with archive.open(f"{name}.npy", "w") as file:
                np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(tmp_path / "a.npz")


def test_command_with_other_names_and_a_selection(tmp_path):
    np.savez(tmp_path / "a.npz", first=X, second=Y, eve=Z)
    done = cli("bound", tmp_path / "a.npz", "--x=first", "--y=second", "--z=eve", "--subcarriers=0,2-3", "--json")
    printed, kept = json.loads(done.stdout), [0, 2, 3]
    expected = phylink.optimal_attack(phylink.JointCovariance.from_samples(X[:, kept], Y[:, kept], Z)).divergence
    assert (printed["divergence"], printed["warnings"]) == (pytest.approx(expected), [])
    assert printed["gap"] < 1e-7


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_exported_detector_works_elsewhere(suffix, tmp_path):
    cov, rng, frames = phylink.JointCovariance(K, 4), np.random.default_rng(1), 100_000
    phylink.export_attack(cov, path := tmp_path / f"attack{suffix}", alpha=0.05)
    stored = scipy.io.loadmat(path) if suffix == ".mat" else dict(np.load(path))
    x, y, z = np.split(gaussian_rows(K, frames, rng), [4, 8], axis=1)
    v = z @ stored["G"].T + gaussian_rows(stored["W"], frames, rng)
    alice, eve = (np.sum(s.conj() @ stored["Q"] * s, axis=1).real for s in (np.hstack([x, y]), np.hstack([x, v])))
    assert_rate(np.mean(alice > stored["threshold"].item()), 0.05, frames)
    assert_rate(np.mean(eve <= stored["threshold"].item()), phylink.bound(cov, alphas=[0.05]).limits.exact[0], frames)


@pytest.mark.parametrize(
    ("name", "changes"), [("a.npz", {}), ("a.mat", {"eve.capability": "over-the-air", "ofdm.estimator": "linear"})]
)
def test_exported_frames_give_the_scenarios_divergence_back(small, name, changes, tmp_path):
    scenario = small.replace(changes)
    phylink.export_frames(scenario, tmp_path / name)
    assert phylink.bound(tmp_path / name).divergence == pytest.approx(phylink.run(scenario).divergence, rel=1e-7)


def test_an_audit_holds_rows_out(tmp_path):
    seen = {}

    class Memoriser:
        def fit(self, x, y):
            seen.update(dict.fromkeys(y[:, 0].tolist()))

        def __call__(self, x, u):
            assert not seen.keys() & set(u[:, 0].tolist())
            return np.sum(np.abs(u - x) ** 2, axis=1)

    np.savez(tmp_path / "a.npz", **SAMPLES)
    audit = phylink.audit(Memoriser(), tmp_path / "a.npz", alpha=0.1, attacks=["optimal", "mmse"])
    assert (len(seen), audit.frames, audit.calibration_frames, audit.theory) == (1200, 750, 750, "prediction")
    assert_rate(audit.alpha, 0.1, 750 / 2)
    with pytest.raises(phylink.PhylinkError, match="at least 20002 frames"):
        phylink.audit("glrt", tmp_path / "a.npz", alpha=1e-4)


@pytest.mark.parametrize("content", ["1,1\n1,2\n", "1,2\n2,5", "9,1,2\n1,3,0\n2,0,4\n", "1,2,3\n2,5,6\n3,6,11\n"])
def test_small_whole_numbers_are_not_taken_for_labels(content, tmp_path):
    (tmp_path / "K.csv").write_text(content)
    assert phylink.load_data(tmp_path / "K.csv", n=1).covariance.matrix == pytest.approx(
        np.loadtxt(tmp_path / "K.csv", delimiter=",")
    )


def test_padded_zeros_and_single_precision_count_as_rounding(tmp_path):
    (path := tmp_path / "K.csv").write_text("0.0500,0.0480,0.0250\n0.0480,0.0500,0.0250\n0.0250,0.0250,0.0500\n")
    assert "K is rounded" in phylink.load_data(path, n=1).warnings[0]
    cov = phylink.analytic_covariance(phylink.Scenario(ofdm={"estimator": "linear", "subcarriers": 16}))
    np.savetxt(path, cov.matrix.astype(np.complex64), delimiter=",")
    assert loaded_divergence(path, n=16) == pytest.approx(phylink.optimal_attack(cov).divergence, rel=1e-4)


def test_a_mask_selects_and_stray_scalars_and_empty_rows_are_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=Y, z=Z * (np.arange(3000) % 2)[:, None], k=3)
    frames = phylink.load_data(tmp_path / "a.npz", subcarriers=np.arange(4) > 1).frames
    assert np.array_equal(frames.x, X[1::2, 2:])


def test_an_export_never_replaces_its_source(tmp_path):
    np.savez(path := tmp_path / "a.npz", **SAMPLES)
    with pytest.raises(phylink.PhylinkError, match="the data itself"):
        phylink.export_attack(path, path)
    assert np.array_equal(phylink.load_data(path).frames.x, X)


def test_arrays_in_memory_read_like_a_file(tmp_path):
    np.savez(tmp_path / "a.npz", **SAMPLES)
    options, arrays = {"subcarriers": "1-3", "remove": "mean"}, {"X": X.T.copy(), "y": Y.tolist(), "z": Z.copy()}
    held, read = phylink.load_data(arrays, **options), phylink.load_data(tmp_path / "a.npz", **options)
    assert held.covariance.matrix == pytest.approx(read.covariance.matrix)
    held = phylink.load_data(arrays)
    arrays["z"][:] = 0
    assert np.array_equal(held.frames.z, Z)
    assert phylink.load_data({"x": X, "y": Y, "z": None}).covariance.m == 0
    assert phylink.load_data(K, n=4).covariance.matrix == pytest.approx(K)
    assert len(phylink.load_data(X, lag=2).frames.x) == 2998
    assert phylink.bound(SAMPLES).divergence == phylink.bound(tmp_path / "a.npz").divergence


@pytest.mark.parametrize(
    ("given", "message"),
    [((X, Y), "arrays by name"), ({"x": X, "y": [[1], [1, 2]]}, "rows of one length"), ({"x": X}, "no variable 'y'")],
)
def test_unusable_arrays_in_memory(given, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(given)


@pytest.mark.parametrize("content", ["2,(0.5)\n(0.5),1000\n", "2;(0,5)\n0,5-;1.000,0\n", '2,−0.5\n-0.5,"1,000.0"\n'])
def test_a_spreadsheets_negatives_and_thousands(content, tmp_path):
    (tmp_path / "K.csv").write_text(content, "utf-8")
    assert phylink.load_data(tmp_path / "K.csv", n=1).covariance.matrix.real.tolist() == [[2, -0.5], [-0.5, 1000]]


def test_a_covariance_over_frames_gets_a_warning():
    rows = np.hstack([X, Y, Z])[:60]
    assert "covariance over frames" in phylink.load_data(rows @ rows.conj().T, n=4).warnings[0]
    assert not phylink.load_data(rows.T @ rows.conj(), n=4).warnings
    interpolated = phylink.analytic_covariance(phylink.Scenario(ofdm={"estimator": "linear"}))
    assert not phylink.load_data(interpolated.matrix, n=64).warnings


def test_arrays_that_would_fill_the_memory_are_refused_from_their_headers(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in "xyz":
            with archive.open(f"{name}.npy", "w") as file:
                np.lib.format.write_array_header_1_0(
                    file, {"descr": "|i1", "fortran_order": False, "shape": (2**23, 16)}
                )
    with pytest.raises(phylink.PhylinkError, match="402,653,184 values together"):
        phylink.load_data(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"), ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_batch_jobs_own_memory_limit_is_found(line, file, tmp_path):
    files = {"proc/self/cgroup": f"1:pids:/other\n{line}\n", "sys/fs/cgroup/memory.max": "max\n"}
    for name, content in {**files, f"sys/fs/cgroup/{file}": "4096\n", "sys/fs/cgroup/other/memory.max": "1"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert cgroup_limits(tmp_path) == [4096]
