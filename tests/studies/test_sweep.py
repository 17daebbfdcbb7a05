import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest

import phylink
from phylink.report.csv_files import csv_text
from phylink.scenario.values import parse_values
from phylink.studies.sweep import cluster, execution
from tests.helpers import cli

GRID = {"eve.rho_ae": "0:0.6:0.1", "bob.snr_db": "0:18:3"}
BASE = phylink.Scenario(ofdm={"subcarriers": 16}, simulation={"alphas": [0.01]})


def wait_for_points(folder, count):
    deadline = time.monotonic() + 120
    while len(list(folder.glob("points/*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def table(folder):
    return (folder / "sweep.csv").read_text()


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    phylink.sweep(BASE, GRID, analytic=True, out=folder)
    return folder


def test_values_and_ranges():
    assert parse_values("0:0.3:0.1, 7,LS,True,1e3") == [0.0, 0.1, 0.2, 0.3, 7, "LS", True, 1000.0]
    assert parse_values("10:0:-5") == [10, 5, 0]
    for wrong in ("1:2", "0:1:0", "1:0:1", "a:b:c", "0:1e9:1", "0:inf:1", "0:nan:1"):
        with pytest.raises(phylink.PhylinkError, match="not a range"):
            parse_values(wrong)
    with pytest.raises(phylink.PhylinkError, match="the order is start:stop:step"):
        parse_values("0:5:30")  # MATLAB's order


def test_table_maps_and_stored_sweep(reference):
    rows = pd.read_csv(reference / "sweep.csv")
    row = rows[(rows["eve.rho_ae"] == 0.2) & (rows["bob.snr_db"] == 9) & (rows.alpha_target == 0.01)].iloc[0]
    alone = phylink.bound(BASE.replace({"eve.rho_ae": 0.2, "bob.snr_db": 9}))
    assert (row.divergence, row.beta_exact) == pytest.approx((alone.divergence, alone.limits.exact[0]))
    assert (row.beta_limit, row.beta_guarantee) == pytest.approx((alone.band.limit[0], alone.band.guarantee[0]))
    assert (rows.beta_exact <= rows.beta_limit * 1.001).all()
    assert (rows.beta_limit <= rows.beta_guarantee).all()
    pd.testing.assert_frame_equal(phylink.load(reference).to_pandas(), rows, check_dtype=False)
    assert {"guarantee_map.png", "beta_map.png", "beta.png", "report.html"} <= {
        path.name for path in reference.iterdir()
    }


def test_simulated_table_is_the_same_for_any_workers_and_order(small, tmp_path):
    (tmp_path / "small.toml").write_text(small.to_toml())
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "neighbour.py").write_text("def size(rows):\n    return abs(rows).sum(axis=1)\n")
    (tmp_path / "own" / "mine.py").write_text("import neighbour\ndef score(x, u):\n    return neighbour.size(u - x)\n")
    flags = ["--vary=eve.rho_ae=0.3,0.7", "--detector=own/mine.py:score,glrt", "--figure=beta.pdf"]
    done = cli("sweep", "small.toml", *flags, "--workers", 2, "--out", "two", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert b"/MediaBox [ 0 0 252 187.2 ]" in (tmp_path / "beta.pdf").read_bytes()
    detectors = {"score": lambda x, u: abs(u - x).sum(axis=1), "glrt": "glrt"}
    phylink.sweep(small, {"eve.rho_ae": [0.7, 0.3]}, detectors=detectors, out=tmp_path / "one")
    one, two = (table(tmp_path / name).splitlines() for name in ("one", "two"))
    assert one == [two[0], *two[3:], *two[1:3]]
    assert pd.read_csv(tmp_path / "two" / "sweep.csv").point_seed.nunique() == 2


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_killed_worker_changes_nothing(reference, tmp_path):
    with cluster.local_client(2) as client:
        pids = list(client.run(os.getpid).values())
        sockets = [c for pid in (os.getpid(), *pids) for c in psutil.Process(pid).net_connections()]
        assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
        killer = threading.Thread(target=lambda: (wait_for_points(tmp_path, 10), os.kill(pids[0], signal.SIGKILL)))
        killer.start()
        phylink.sweep(BASE, GRID, analytic=True, out=tmp_path, scheduler=client.scheduler.address)
        killer.join()
        assert pids[0] not in client.run(os.getpid).values()
    assert table(tmp_path) == table(reference)


def test_a_killed_sweep_resumes(reference, tmp_path):
    arguments = [
        "sweep",
        "ofdm",
        "--analytic",
        "--workers=2",
        f"--out={tmp_path}",
        *("--set=simulation.alphas=0.01", "--set=ofdm.subcarriers=16"),
        *(f"--vary={k}={v}" for k, v in GRID.items()),
    ]
    finished = {}
    for blow in (signal.SIGKILL, signal.SIGINT):
        with subprocess.Popen(
            [sys.executable, "-m", "phylink", *arguments],
            start_new_session=True,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            wait_for_points(tmp_path, len(finished) + 5)
            os.killpg(process.pid, blow)
            assert "Traceback" not in process.communicate()[1]
        finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*.json")} | finished
        assert process.returncode != 0
    assert len(finished) < 49
    assert cli(*arguments).returncode == 0
    assert table(tmp_path) == table(reference)
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())


def test_a_larger_grid_reuses_points_and_another_scenario_is_refused(tmp_path):
    phylink.sweep("ofdm", {"bob.snr_db": [0]}, analytic=True, out=tmp_path)
    (first,) = tmp_path.glob("points/*.json")
    written = first.stat().st_mtime_ns
    phylink.sweep("ofdm", {"eve.rho_ae": [0.7, 0.1], "bob.snr_db": [0.0, 5]}, analytic=True, out=tmp_path)
    assert (first.stat().st_mtime_ns, len(list(tmp_path.glob("points/*.json")))) == (written, 4)
    before = table(tmp_path)
    with pytest.raises(phylink.PhylinkError, match=r"another scenario \(seed differs"):
        phylink.sweep(phylink.Scenario(seed=2), {"bob.snr_db": [0]}, analytic=True, out=tmp_path)
    (tmp_path / "origin.json").unlink()
    with pytest.raises(phylink.PhylinkError, match="not this sweep's"):
        phylink.sweep("ofdm", {"bob.snr_db": [0]}, analytic=True, out=tmp_path)
    assert table(tmp_path) == before


def test_every_point_is_validated_first(tmp_path):
    with pytest.raises(phylink.PhylinkError, match=r"at eve.rho_ae = 1.5"):
        phylink.sweep("ofdm", {"eve.rho_ae": [0.5, 1.5]}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_point_is_reported_and_the_rest_finish(tmp_path, monkeypatch):
    from typer.testing import CliRunner

    from phylink.cli.app import app

    def compute(source, *arguments, **options):
        if source.scenario.bob.snr_db == 5:
            raise MemoryError("no room")
        return real(source, *arguments, **options)

    real = execution.compute_bound
    monkeypatch.setattr(execution, "compute_bound", compute)
    with pytest.warns(phylink.PhylinkWarning, match="bob.snr_db = 5.0 failed: MemoryError"):
        done = CliRunner().invoke(
            app, ["sweep", "ofdm", "--vary", "bob.snr_db=0,5,10", "--analytic", "--out", str(tmp_path)]
        )
    assert done.exit_code == 1
    assert set(pd.read_csv(tmp_path / "sweep.csv")["bob.snr_db"]) == {0, 10}


def test_text_stays_text_in_csv():
    assert csv_text(["a", "b"], [["=1+1", -2.5]]) == "a,b\n'=1+1,-2.5\n"


def test_keys_with_names_and_lists_are_plotted_too(tmp_path):
    grid = {"ofdm.estimator": "ls,linear", "simulation.alphas": [[0.1], [0.01, 0.001]]}
    assert len(phylink.sweep("ofdm", grid, analytic=True, out=tmp_path).rows) == 6
    assert (tmp_path / "beta.png").exists()
