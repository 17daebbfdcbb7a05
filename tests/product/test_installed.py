"""The wheel, installed apart from the checkout, and the notebooks run against it."""

import json
import re
import subprocess
import sys

import nbformat
import pytest

import phylink
from tests.helpers import ROOT, cli
from tests.product.notebooks import NOTEBOOKS, execute


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT], check=True)
    install = ["install", "--quiet", "--no-deps", "--no-index", "--target", folder / "site", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder / "site"


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.delenv("MPLBACKEND")
    return site


def test_scenarios_and_templates_ship_in_the_wheel(installed, tmp_path):
    where = subprocess.check_output([sys.executable, "-c", "import phylink; print(phylink.__file__)"], cwd=tmp_path)
    assert where.decode().startswith(str(installed))
    assert cli("bound", "wifi-indoor", "--out", "out", cwd=tmp_path).returncode == 0
    assert (tmp_path / "out" / "report.html").exists()


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, installed, tmp_path):
    stored = nbformat.read(path, as_version=4)
    assert figures(execute(path, tmp_path)) == figures(stored) >= 2
    code = "\n".join(cell.source for cell in stored.cells if cell.cell_type == "code")
    assert set(re.findall(r"phylink\.(\w+)", code)) <= set(phylink.__all__)
    outputs = [output for cell in stored.cells for output in cell.get("outputs", [])]
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    assert not re.search(r"/(home|root|tmp|usr|work|Users)/|site-packages", json.dumps(outputs))
