import json
import os

import numpy as np
import pytest

import phylink
from phylink.sources.link import LinkSource
from phylink.studies.run.agreement import verdict
from tests.helpers import assert_rate, cli


@pytest.fixture(scope="module")
def result(small):
    return phylink.run(small)


def test_default_scenario_from_the_command_line(tmp_path):
    done = cli("run", "ofdm", "--out", tmp_path, "--details")
    assert "Simulation and theory agree" in done.stdout
    assert "tensorflow" not in done.stderr.lower()
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", "roc.png", "report.html"}
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["divergence"] == pytest.approx(3.64751, rel=0.02)
    assert stored["divergence_interval"][0] < 3.64751 < stored["divergence_interval"][1]
    assert [point["beta"] for point in stored["points"]] == pytest.approx([0.2022, 0.4494, 0.6402], abs=0.01)
    for point in stored["points"]:
        assert_rate(point["alpha"], point["alpha_target"], 100_000)
        assert point["beta_bound"] < point["beta_exact"] == pytest.approx(point["beta_predicted"])
    assert phylink.Scenario(**stored["scenario"]) == phylink.Scenario()
    assert {"phylink", "sionna-no-rt", "tensorflow", "numpy"} <= set(stored["versions"])


def test_same_seed_same_numbers(small, result):
    assert phylink.run(small) == result
    assert phylink.run(small.replace({"seed": 2})).divergence != result.divergence


def test_saves_loads_prints_and_plots(result, tmp_path):
    from matplotlib.figure import Figure

    result.save(tmp_path)
    assert phylink.load(tmp_path) == phylink.Result.load(tmp_path / "result.json") == result
    assert f"{result.points[0].beta:.3f}" in str(result)
    assert result.to_pandas().loc[0, "beta_high"] == result.points[0].beta_interval[1]
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    assert ax.lines[0].get_ydata() == pytest.approx(result.curves.exact)


def test_an_interrupted_save_leaves_the_earlier_result_whole(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    before, synced = {path.name: path.read_bytes() for path in tmp_path.iterdir()}, []

    def interrupt(descriptor):
        synced.append(descriptor)
        if len(synced) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.model_copy(update={"verdict": "another"}).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 2}', "upgrade"),
        ('{"format_ver', "cut off"),
        ('{"format_version": 1, "kind": "result"}', "damaged"),
    ],
)
def test_unreadable_results_are_explained(text, cause, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(phylink.PhylinkError, match=cause):
        phylink.load(tmp_path)


def test_no_miss_is_reported_as_below(small):
    result = phylink.run(small.replace({"bob.snr_db": 60, "protocol.delay_ms": 0, "eve.capability": "limited"}))
    assert result.points[0].beta_interval == pytest.approx((0, 1 - 0.025 ** (1 / 8000)))
    assert "below 4.7e-4" in str(result)


def test_listed_detectors_and_attacks_meet_their_predictions(small):
    keys = {
        "eve.capability": "over-the-air",
        "simulation.detectors": ["recommended", "glrt", "distance", "magnitude"],
        "simulation.attacks": ["optimal", "maximin", "best-reply", "fixed-norm", "mmse", "blind", "replay", "plain"],
    }
    result = phylink.run(small.replace(keys))
    assert result.agrees
    assert len(result.points) == 32
    for point in result.points:
        assert (point.beta_predicted is None) == (
            point.detector == "magnitude" or point.attack in ("fixed-norm", "plain")
        )
        assert_rate(point.alpha, 0.1, 8000 / 2)  # the threshold's frames count too
        assert point.beta_interval[1] > 0.95 * (point.beta_exact or 0)
        assert (point.eve_power_p99_db == pytest.approx(0, abs=0.02)) == (point.attack == "plain")


def test_a_limited_eve_stands_beside_the_ideal_one(small):
    result = phylink.run(small.replace({"eve.capability": "limited", "eve.max_power_db": -3}))
    point = result.points[0]
    assert point.beta_interval[1] < point.beta_ideal_interval[0]
    assert point.eve_power_p99_db == pytest.approx(-3, abs=0.02)
    assert result.theory == "prediction"
    assert "no limit holds for her" in result.notes[0]


def test_too_few_training_frames_warn(small):
    with pytest.warns(phylink.PhylinkWarning, match="at least 800"):
        assert phylink.run(small.replace({"simulation.training_frames": 100})).warnings


def test_few_training_frames_meet_alpha_and_cannot_tell():
    link = phylink.Scenario(ofdm={"pilot_spacing": 1}, simulation={"test_frames": 4000, "alphas": [0.01]})
    with pytest.warns(phylink.PhylinkWarning, match="at least 12800"):
        result = phylink.run(link.replace({"simulation.training_frames": 500}))
    assert_rate(result.points[0].alpha, 0.01, 4000)
    assert result.agrees is None
    assert result.verdict.startswith("Cannot tell")
    assert result.limit_estimates[0].error == pytest.approx(result.points[0].beta_exact / 0.24382, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "training", "expected"),
    [
        ({}, 8000, True),
        ({"beta": 0.6}, 8000, False),
        ({"alpha": 0.13}, 100, False),
        ({"beta": 0.52}, 100, None),
        ({"beta": 0.0, "beta_predicted": 1e-6}, 8000, None),
        ({"beta": 0.01, "beta_predicted": 1e-6}, 8000, False),
    ],
)
def test_the_verdict_has_three_answers(small, result, changes, training, expected):
    point = result.points[0].model_copy(update={"alpha": 0.1, "beta": 0.4, "beta_predicted": 0.4, **changes})
    assert verdict([point], LinkSource(small.replace({"simulation.training_frames": training})), False)[0] is expected


def test_payload(small):
    flat = small.replace({"channel.model": "flat", "payload.modulation": "QPSK", "payload.frames": 600})
    clear = phylink.run(flat.replace({"bob.snr_db": 40}))
    assert clear.block_error_rate < 0.01
    assert_rate(clear.points[0].accepted_and_decoded, clear.points[0].beta, 600)
    # No code of rate 1 bit per symbol works below 0 dB, and this short one with a noisy estimate does above 8.
    outage = 1 - np.exp(-(10 ** (np.array([0, 8]) / 10)) / 10)
    limited = phylink.run(flat.replace({"eve.capability": "limited", "eve.max_power_db": -20}))
    assert outage[0] < limited.block_error_rate < outage[1]
    assert limited.points[0].accepted_and_decoded_interval[1] < limited.points[0].beta_interval[0]


def test_a_run_stops_at_its_precision(small):
    point = phylink.run(small.replace({"simulation.beta_precision": 0.03, "simulation.test_frames": 10**6})).points[0]
    assert point.frames < 10**5
    assert np.abs(np.subtract(point.beta_interval, point.beta)).max() <= 0.03 * point.beta
    with pytest.warns(phylink.PhylinkWarning, match="test_frames"):
        phylink.run(small.replace({"simulation.beta_precision": 0.001}))
