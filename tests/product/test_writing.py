"""No command loses a file, and output survives any console."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import phylink
from phylink.cli.terminal import deliver
from tests.helpers import cli


@pytest.fixture(scope="module")
def bound(small):
    return phylink.bound(small)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_an_export_keeps_the_file_in_its_way(small, tmp_path):
    (path := tmp_path / "measured.mat").write_text("a week of measurements")
    with pytest.warns(phylink.PhylinkWarning, match=r"measured\.old1\.mat"):
        phylink.export_attack(small, path)
    phylink.export_attack(small, path)  # the same again changes nothing
    with pytest.warns(phylink.PhylinkWarning, match=r"measured\.old2\.mat"):
        phylink.export_attack(small, path, alpha=0.1)
    assert names(tmp_path) == ["measured.mat", "measured.old1.mat", "measured.old2.mat"]
    assert (tmp_path / "measured.old1.mat").read_text() == "a week of measurements"


def test_a_sweep_replaces_its_own_files_and_keeps_all_others(small, bound, tmp_path):
    phylink.sweep(small, {"bob.snr_db": [0, 10], "eve.rho_ae": [0.1, 0.5]}, analytic=True, out=tmp_path)
    maps = set(names(tmp_path))
    sweep = phylink.sweep(small, {"bob.snr_db": [0, 10]}, analytic=True, out=tmp_path)
    assert set(names(tmp_path)) < maps
    report = (tmp_path / "report.html").read_bytes()
    with pytest.warns(phylink.PhylinkWarning, match=r"report\.old1\.html"):
        bound.save(tmp_path)
    assert (tmp_path / "report.old1.html").read_bytes() == report
    assert phylink.Sweep.load(tmp_path) == sweep
    with pytest.warns(phylink.PhylinkWarning, match="sweep.json"):
        assert phylink.load(tmp_path) == bound
    (tmp_path / "sweep.csv").write_text("my notes")
    with pytest.warns(phylink.PhylinkWarning, match=r"sweep\.old2\.csv"):
        phylink.sweep(small, {"bob.snr_db": [0]}, analytic=True, out=tmp_path)
    assert (tmp_path / "sweep.old2.csv").read_text() == "my notes"


def test_a_sweep_checks_its_path_first_and_takes_a_file_name(small, tmp_path):
    sweep = phylink.sweep(small, {"bob.snr_db": [0]}, analytic=True, out=tmp_path / "res.json")
    assert phylink.load(tmp_path / "res.json") == sweep
    with pytest.raises(phylink.PhylinkError, match=r"res\.json is a file"):
        phylink.sweep(small, {"bob.snr_db": ["never looked at"]}, out=tmp_path / "res.json" / "more")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_in_a_legacy_code_page(encoding, bound, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(bound, flush=True)
    printed = stream.buffer.getvalue().decode(encoding)
    assert ("alpha" in printed, "beta" in printed, "?" in printed) == (True, True, False)


def test_commands_in_a_legacy_code_page(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")  # Click takes plain ASCII for a mistake, and writes help as UTF-8
    assert "target alpha and beta" in cli("design", "--help").stdout
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = cli("bound", "ofdm", "--json", "--set", "channel.delay_spread_ns=3e-7")
    assert "1 µs is" in json.loads(done.stdout)["warnings"][0]


def test_a_closed_pipe_does_not_lose_the_result(tmp_path):
    command = [sys.executable, "-m", "phylink", "bound", "ofdm", "--alpha", "0.1,0.01", "--out", tmp_path / "b.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, phylink.load(tmp_path / "b.json").limits.alpha) == (0, (0.1, 0.01))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_loses_no_file(tmp_path):
    command = [sys.executable, "-m", "phylink", "bound", "ofdm", "--alpha", "0.1", "--out", "bound.json"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.endswith("Saved in bound.json\nError: cannot print the result: No space left on device\n")
    assert phylink.load(tmp_path / "bound.json").n > 0


def test_numbers_that_their_folder_does_not_take_are_kept_elsewhere(bound, tmp_path, monkeypatch):
    def compute():
        (tmp_path / "out").write_text("in the way since the check")
        return bound

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(phylink.PhylinkError, match=r"cannot write .*; the numbers are kept in"):
        deliver(compute, tmp_path / "out" / "bound", None)
    assert phylink.load(next(tmp_path.glob("phylink-*.json"))) == bound


@pytest.mark.parametrize("command", ["bound K.csv --n 1 --out ./K.csv", "audit distance K.csv --n 1 --scores K.csv"])
def test_a_command_never_replaces_its_own_input(command, tmp_path):
    (tmp_path / "K.csv").write_text("1,0.9\n0.9,1\n")
    done = cli(*command.split(), cwd=tmp_path)
    assert done.returncode == 2
    assert "this command reads that file" in done.stderr
    assert names(tmp_path) == ["K.csv"]


def test_control_characters_in_a_label_do_not_reach_the_terminal():
    label = "mine\x1b[2J\x07\r\x9b"
    audit = phylink.audit({label: "distance"}, phylink.identity_model(2, rho=0.3), attacks=["blind"], frames=500)
    assert r"mine\x1b[2J\x07\r\x9b" in str(audit)
    assert str(audit).replace("\n", "").isprintable()


def test_a_sweep_removes_what_a_killed_one_left(small, tmp_path):
    (tmp_path / "points").mkdir()
    for name in ("points/.0123456789ab.tmp", ".0123456789ab.tmp", ".my-notes.tmp"):
        (tmp_path / name).write_text("{")
    phylink.sweep(small, {"bob.snr_db": [0]}, analytic=True, out=tmp_path)
    assert [file.name for file in tmp_path.rglob(".*")] == [".my-notes.tmp"]


def test_a_library_from_pythonpath_is_not_the_users_code(tmp_path):
    installed, modules = Path(np.__file__).parents[1], tmp_path / "modules"
    modules.mkdir()
    for part in installed.glob("numpy*"):
        (modules / part.name).symlink_to(part)
    (modules / "mine.py").write_text("import numpy as np\ndef score(x, u): return np.abs(u - x).sum(axis=1)")
    script = (
        "import mine, numpy; from phylink.studies.user_code import _Contents; "
        "list((walk := _Contents())(mine.score)); print(numpy.__file__, *(m.__name__ for m in walk.own_modules))"
    )
    environment = os.environ | {"PYTHONPATH": str(modules)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [str(modules / "numpy" / "__init__.py"), "mine"]
