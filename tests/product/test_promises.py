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

import phylink
from phylink.cli.app import app
from phylink.scenario.schema import schema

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
        assert all(text in str(result) for text in (*result.notes, *result.warnings))


def test_a_stored_scenario_and_exports_open():
    assert phylink.load_scenario(STORED / "scenario.toml") == phylink.load(STORED / "result.json").scenario
    assert phylink.load_data(STORED / "frames.npz").frames.x.shape == (100, 1)
    with np.load(STORED / "attack.npz") as attack:
        cov = phylink.load_data(STORED / "attack.npz", n=int(attack["n"])).covariance
        assert phylink.optimal_attack(cov).gain == pytest.approx(attack["G"], abs=1e-4)


def test_a_stored_sweep_is_resumed_and_not_computed_again(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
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
