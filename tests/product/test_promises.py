"""Programs and files made with a released phylink keep working."""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import phylink
from benchmarks.surveys import SyntheticSurvey
from phylink.cli.app import app
from phylink.scenario.earlier import is_former_meaning
from phylink.scenario.files import bundled_scenarios
from phylink.scenario.schema import schema, value_of

HERE = Path(__file__).parent
STORED = HERE / "stored" / "v1"


def surface():
    """One line for each public name, argument, flag and scenario key."""
    for name in phylink.__all__:
        item = getattr(phylink, name)
        yield name
        if inspect.isfunction(item) or name in ("JointCovariance", "GaussianAttack", "QuadraticDetector", "Link"):
            for position, p in enumerate(inspect.signature(item).parameters.values()):
                default = "" if p.default is p.empty else f" = {p.default!r}"
                yield f"{name}({'*' if p.kind is p.KEYWORD_ONLY else position}: {p.name}{default})"
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"phylink {name} {parameter.opts[0]}" for parameter in command.params)
    yield from (f"scenario {key} = {field.default!r}" for key, field in schema())


def test_the_public_surface_is_the_pinned_one():
    assert sorted(surface()) == sorted((HERE / "surface.txt").read_text().splitlines())


def test_import_is_light():
    heavy = "{'tensorflow', 'sionna', 'matplotlib', 'pandas', 'sklearn', 'dask'}"
    code = f"import sys, phylink; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def holds(now, then):
    """Whether everything that was stored is still there."""
    if isinstance(then, dict):
        return all(holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return all(holds(*pair) for pair in zip(now, then, strict=True))
    return now == then


RESULTS = [file for file in sorted(STORED.parent.rglob("*.json")) if file.name != "origin.json"]


@pytest.mark.parametrize("file", RESULTS, ids=lambda file: file.relative_to(STORED.parent).as_posix())
def test_stored_results_open_whole(file, tmp_path):
    result = phylink.load(file)
    result.save(tmp_path / "again.json")
    assert holds(json.loads((tmp_path / "again.json").read_text()), json.loads(file.read_text()))
    assert len(result.to_pandas())
    if file.parent.name != "points":
        result.save(tmp_path / "page")
        assert all(text in result.details() for text in (*result.notes, *result.warnings))


def test_a_stored_scenario_and_exports_open():
    assert phylink.load_scenario(STORED / "scenario.toml") == phylink.load(STORED / "result.json").scenario
    assert phylink.load_data(STORED / "frames.npz").frames.x.shape == (100, 1)
    with np.load(STORED / "attack.npz") as attack:
        cov = phylink.load_data(STORED / "attack.npz", n=int(attack["n"])).covariance
        assert phylink.optimal_attack(cov).gain == pytest.approx(attack["G"], abs=1e-4)


@pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")
@pytest.mark.parametrize("release", ["v1", "0.4.0"])
def test_a_stored_sweep_is_resumed_and_not_computed_again(release, tmp_path):
    folder = shutil.copytree(STORED.parent / release / "sweep", tmp_path / "sweep")
    before, points = phylink.load(folder), {path: path.stat().st_mtime_ns for path in folder.glob("points/*")}
    assert phylink.sweep(before.scenario, before.vary, out=folder).rows == before.rows
    assert {path: path.stat().st_mtime_ns for path in folder.glob("points/*")} == points


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("sklearn.base", lambda: phylink.audit("one-class-svm", "ofdm"), "learn"),
        ("distributed", lambda: phylink.sweep("ofdm", {"seed": [1]}, workers=2), "cluster"),
    ],
)
def test_a_missing_extra_names_its_command(module, call, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(phylink.PhylinkError, match=rf'pip install "\.\[{extra}\]"'):
        call()


OF_A_POINT = "divergence,divergence_corrected,divergence_low,divergence_high,n,m,theory,block_error_rate,"
OF_A_POINT += "block_error_rate_low,block_error_rate_high,point_seed,detector,attack,alpha_target,alpha,beta,alpha_low,"
OF_A_POINT += "alpha_high,beta_low,beta_high,beta_bound,beta_exact,beta_predicted,frames,threshold,threshold_method,"
OF_A_POINT += "eve_power_mean_db,eve_power_median_db,eve_power_p99_db"
OF_EVES_RADIO = "beta_ideal,beta_ideal_low,beta_ideal_high,"
OF_EVES_RADIO += "accepted_and_decoded,accepted_and_decoded_low,accepted_and_decoded_high"
OF_A_BOUND = "divergence,n,m,theory,alpha_target,beta_bound,beta_exact,beta_limit,beta_guarantee"
IMPAIRED = "beta_exact_low,beta_exact_high,beta_coherent"
TURNING = {"impairments.random_phase": True}
RARE = {"bob.snr_db": 40, "protocol.delay_ms": 0.02}


@pytest.mark.parametrize(
    ("changes", "options", "columns"),
    [
        ({}, {"analytic": True}, [OF_A_BOUND]),
        (TURNING, {"analytic": True}, [OF_A_BOUND, IMPAIRED]),
        ({}, {}, [OF_A_POINT, OF_EVES_RADIO, "beta_limit"]),
        (TURNING, {}, [OF_A_POINT, IMPAIRED, OF_EVES_RADIO, "beta_limit"]),
        (RARE, {"detectors": "distance", "attacks": "worst"}, [OF_A_POINT, OF_EVES_RADIO, "beta_limit,worst,method"]),
    ],
)
def test_the_columns_of_a_sweep_keep_their_order(small, changes, options, columns, tmp_path):
    """New columns go last."""
    phylink.sweep(small.replace(changes), {"seed": [1]}, out=tmp_path, **options)
    header = (tmp_path / "sweep.csv").read_text().partition("\n")[0]
    assert f"{header},".startswith(",".join(["seed", *columns, ""]))


def test_a_pilot_spacing_on_the_5g_uplink_gives_a_comb_as_it_did(tmp_path):
    dmrs = phylink.load_scenario("5g-uplink").replace({"simulation.alphas": [0.1], "bob.antennas": 1})
    comb = dmrs.replace({"ofdm.pilot_pattern": "comb"})
    done = CliRunner().invoke(app, ["bound", "5g-uplink", "--set", "ofdm.pilot_spacing=8", "--out", str(tmp_path)])
    assert "a comb of pilots in its place" in done.output
    assert (phylink.load(tmp_path).n, phylink.load(tmp_path).scenario.ofdm.pilot_pattern) == (48, "comb")
    assert dmrs.replace({"ofdm.pilot_spacing": 4}) == dmrs

    vary = {"ofdm.pilot_spacing": [4, 8]}
    ours, theirs = (phylink.sweep(link, vary, analytic=True) for link in (dmrs, comb))
    assert ours.rows == theirs.rows
    assert {finding.code for finding in ours.findings} - {finding.code for finding in theirs.findings} == {
        "comb-pilots"
    }
    options = {"alpha": 0.1, "beta": 0.9, "values": [4, 8, 24], "confirm": False}
    ours, theirs = (phylink.design(link, "ofdm.pilot_spacing", **options) for link in (dmrs, comb))
    assert (ours.value, ours.trials) == (theirs.value, theirs.trials)
    assert "a comb of pilots in its place" in str(ours)


def test_a_sweep_of_a_shipped_name_resumes_on_what_the_name_meant_then(tmp_path):
    folder = shutil.copytree(STORED.parent / "0.1.0" / "vehicle-sweep", tmp_path / "sweep")
    before = phylink.load(folder)
    with pytest.warns(phylink.PhylinkWarning, match="2 of the 3 points were computed by phylink 0.1.0"):
        resumed = phylink.sweep("vehicle", {"bob.snr_db": [10, 20, 30]}, analytic=True, out=folder)
    assert resumed.scenario == before.scenario != phylink.load_scenario("vehicle")
    assert holds(list(resumed.rows[:6]), list(before.rows))
    assert {row["n"] for row in resumed.rows} == {26}
    assert "goes on with the scenario that the folder stores" in str(resumed)
    with pytest.raises(phylink.PhylinkError, match="another scenario"):
        phylink.sweep("wifi-indoor", {"bob.snr_db": [10]}, analytic=True, out=folder)


@pytest.mark.parametrize("name", ["wifi-indoor", "vehicle", "5g-uplink"])
@pytest.mark.parametrize("changes", [{}, {"bob.snr_db": 3}, {"ofdm.subcarriers": 36}])
def test_each_changed_name_is_known_by_its_former_meaning(name, changes):
    """The folder of former scenarios holds the three files of release 0.1."""
    stored = phylink.load_scenario(STORED.parent / "0.1.0" / f"{name}.toml").replace(changes).model_dump()
    given = phylink.load_scenario(name).replace(changes)
    assert not is_former_meaning(stored, given)  # as a later release stores it
    del stored["ofdm"]["pilot_pattern"]
    assert is_former_meaning(stored, given)
    assert not is_former_meaning(stored, given.replace({"eve.snr_db": 1}))


def test_a_sweep_of_5g_uplink_resumes_on_its_former_frames():
    given = phylink.load_scenario("5g-uplink").replace({"bob.snr_db": 3})
    stored = given.replace({"simulation.training_frames": 50_000}).model_dump()
    assert is_former_meaning(stored, given)
    assert not is_former_meaning(stored, given.replace({"simulation.training_frames": 60_000}))


def test_the_links_of_the_shipped_scenarios_never_change():
    """Each key that differs from its default is pinned here, and the defaults with the surface."""
    lines = []
    for name in bundled_scenarios():
        scenario = phylink.load_scenario(name)
        changed = {key: value_of(scenario, key) for key, field in schema() if value_of(scenario, key) != field.default}
        lines += [f"{name} {k} = {json.dumps(v)}" for k, v in changed.items() if not k.startswith("simulation.")]
    assert lines == (HERE / "shipped_links.txt").read_text().splitlines()


@pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")
def test_the_frames_of_an_attack_on_a_survey_keep_their_four_labels():
    arrays = SyntheticSurvey().arrays(4, 9, 3, np.random.default_rng(0))
    audit = phylink.audit("distance", arrays, alpha=0.2, attacks=["other-place", "mean", "blind"])
    assert [outcome.forge.frames(5).z.shape[1] - audit.m for outcome in audit.attacks.values()] == [4, 4, 0]
