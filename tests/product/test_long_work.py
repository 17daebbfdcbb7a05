"""Long work says how long it will take, stops at Ctrl-C, and checks a cluster first."""

import itertools
import os
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster

import phylink
from phylink import progress
from phylink.progress import Forecaster
from tests.helpers import ofdm


def test_a_forecast_counts_the_frames_of_later_stages():
    forecaster = Forecaster(0)
    forecaster.tasks[0].frames_ahead = 151_000
    for now, done in ((0, 0), (8, 100), (9, 110)):  # the first batch also compiles
        forecaster.report(now, "Training frames", done, 1000, frames=True)
    assert forecaster.seconds_left(9) == pytest.approx(0.1 * (151_000 - 110))
    assert forecaster.message(9) is None
    assert "about 4 hours more" in forecaster.message(10)
    assert forecaster.message(30) is None
    assert "110 of 1,000" in forecaster.message(70)


def test_short_work_is_silent_and_work_of_unknown_length_says_so():
    short, unknown = Forecaster(0), Forecaster(0)
    short.report(0, "Points", 0, 10)
    short.report(45, "Points", 9, 10)
    unknown.report(1, "Searching", 0, None)
    assert (short.message(46), unknown.message(44)) == (None, None)
    assert "Still working after 45 seconds (Searching)" in unknown.message(45)


def test_a_sweep_is_forecast_from_within_its_first_point():
    forecaster = Forecaster(0)
    forecaster.report(0, "Points", 0, 100)
    forecaster.tasks.append(progress._Task(0))
    forecaster.report(0, "Test frames", 0, 1000, frames=True)
    forecaster.report(10, "Test frames", 10, 1000, frames=True)
    assert forecaster.seconds_left(10) == pytest.approx(100 * 1000)


def test_the_forecast_reaches_the_log(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_FORECAST", 0)
    said, heard = [], threading.Event()
    monkeypatch.setattr(progress.LOG, "warning", lambda message: (said.append(message), heard.set()))

    def score(x, u):
        if heard.is_set():
            raise KeyboardInterrupt
        return np.linalg.norm(u - x, axis=1)

    with pytest.raises(KeyboardInterrupt):
        phylink.audit(score, ofdm(4), frames=10**9, attacks=["mmse"])
    assert said[0].startswith("This will take about")


def test_ctrl_c_that_a_fit_swallows_still_stops_the_audit():
    class Swallower:
        def fit(self, x, y):
            try:
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(5)
            except KeyboardInterrupt:
                pass

        def __call__(self, x, u):
            raise AssertionError("a half-trained detector was used")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            phylink.audit(Swallower(), ofdm(4))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ctrl_c_in_scikit_learn(monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklearn.neural_network.MLPClassifier._backprop", press)
    with pytest.raises(KeyboardInterrupt):
        phylink.audit("neural-network", ofdm(4))


def test_a_cluster_with_another_phylink_is_refused(small, monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        client.run(lambda: __import__("sys").modules.update(phylink=None))
        with pytest.raises(phylink.PhylinkError, match=r"the Dask worker .* cannot import phylink"):
            phylink.sweep(small, {"bob.snr_db": [0]}, analytic=True, scheduler=client)
        monkeypatch.setattr(phylink, "__version__", "0.0.1")  # the scheduler runs in this process
        with pytest.raises(phylink.PhylinkError, match=r"the Dask scheduler has phylink 0\.0\.1"):
            phylink.sweep(small, {"bob.snr_db": [0]}, analytic=True, scheduler=client)


def test_a_huge_sweep_gives_its_forecast_before_all_points_are_checked(caplog):
    with pytest.raises(phylink.PhylinkError, match=r"eve\.rho_ae = 2"):
        phylink.sweep("ofdm", {"seed": range(10_001), "eve.rho_ae": [0.5, 2]}, analytic=True)
    assert "all 20,002 points will take about" in caplog.text


def test_steps_of_unequal_length_give_no_forecast():
    forecaster = Forecaster(0)
    for now, done in ((0, 0), (5, 1), (45, 2)):
        forecaster.report(now, "Attacks planned", done, 20, even=False)
    assert forecaster.message(45).startswith("Still working after 45 seconds (Attacks planned, 2 of 20 done)")


@pytest.mark.parametrize(("key", "forecast"), [("bob.snr_db", True), ("ofdm.subcarriers", False)])
def test_only_a_sweep_of_points_of_one_size_is_forecast(key, forecast, small, monkeypatch):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    with progress.watched():
        phylink.sweep(small, {key: range(8, 20)}, analytic=True)
        assert (progress._forecaster.get().seconds_left(0) is not None) == forecast


def test_the_start_of_workers_gives_no_forecast():
    """Two workers take 13 seconds to start, and 5 for each point."""
    forecaster = Forecaster(0)
    forecaster.report(0, "Points", 0, 100)
    forecasts = []
    for done in range(1, 21):
        now = 13 + 5 * ((done + 1) // 2)
        forecaster.report(now, "Points", done, 100)
        if left := forecaster.seconds_left(now):
            forecasts.append(left / (2.5 * (100 - done)))
    assert 0.8 < min(forecasts) <= max(forecasts) < 1.25
