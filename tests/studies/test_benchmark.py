import hashlib
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import phylink
from benchmarks.baselines import DETECTORS
from phylink.cli.app import app
from phylink.studies.benchmark import study
from phylink.studies.benchmark.real_survey import real_survey
from phylink.studies.benchmark.result import Cell
from phylink.studies.benchmark.tasks import ALPHA, SIZES, TASKS
from phylink.theory.linalg import complex_normal
from tests.helpers import MEASURED, ROOT, SIGMAS, codes, needs_captures, tolerate_warnings
from tests.studies.test_answers import Nearest

# A task that changes gets a new name. Add lines, and never change one.
PINNED = {
    "steady": "0d4cc458a09d",
    "commodity": "3c5fb9ef46ee",
    "uplink": "08be31ecc763",
    "walking": "5f4c8dc77499",
    "one-antenna": "e869cebc5400",
    "survey": "025a1a592252",
}
MODEL = """
import numpy as np


class Mine:
    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, packets):
        return np.abs(packets - self.mean).sum(axis=1)
"""


@pytest.fixture
def few_placements(monkeypatch):
    monkeypatch.setattr(study, "SIZES", type(SIZES)(frames=100, placements=50))


def fingerprint(task):
    """Of the keys that differ from their defaults, which are pinned with the shipped links."""
    link = phylink.load_scenario(task.scenario).replace(task.changes) if task.scenario else phylink.Scenario()
    settings = [link.model_dump(exclude_defaults=True), task.attacks, ALPHA, SIZES.frames, SIZES.placements]
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]


def test_no_task_changes():
    assert {name: fingerprint(task) for name, task in TASKS.items()} == PINNED


def test_each_task_has_all_baselines_and_tells_them_apart():
    cells = phylink.load(study.BASELINES).cells
    assert {(cell.task, cell.detector) for cell in cells} == {(task, name) for task in TASKS for name in DETECTORS}
    for task in TASKS:
        intervals = [cell.beta_interval for cell in cells if cell.task == task and not cell.refusal]
        assert min(high for _, high in intervals) < max(low for low, _ in intervals), task
    for cell in cells:
        assert cell.refusal or cell.beta_interval[1] >= max(cell.impostor, cell.limit_is_proved and cell.limit)


def test_a_cell_is_the_audit_of_its_task(few_placements):
    (cell,) = phylink.benchmark("distance", tasks=["Steady"]).cells
    audit = phylink.audit("distance", "office-enrolment", alpha=0.1, placements=50, frames=100, reference=False)
    assert (cell.alpha, cell.beta, cell.limit) == (audit.alpha, audit.worst.beta, audit.limit)
    assert cell.impostor == audit.attacks["other-place"].beta
    assert cell.version == phylink.__version__


@tolerate_warnings
def test_the_command_resumes_until_the_code_changes(few_placements, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    command = ["benchmark", "model.py:Mine", "--task", "steady", "--task", "survey"]
    first = CliRunner().invoke(app, command)
    assert first.exit_code == 0, first.output
    assert "iVANET-PolyU/CSI_IPS_2020-21" in first.output
    folder = tmp_path / "results" / "benchmark"
    assert {"report.html", "benchmark.tex", "benchmark.json"} <= {file.name for file in folder.iterdir()}
    stored = phylink.load(folder)
    assert set(stored.to_pandas().query("task == 'steady'").detector) == {"Mine", *DETECTORS}

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "compute_audit", interrupted)
    assert CliRunner().invoke(app, command).exit_code == 0
    assert phylink.load(folder).cells == stored.cells
    (tmp_path / "model.py").write_text(MODEL.replace("sum", "max"))
    assert CliRunner().invoke(app, command).exit_code == 130


@tolerate_warnings
def test_on_the_survey_a_classifier_meets_an_impostor_whom_it_has_not_learned(monkeypatch, rng):
    visit, place, _ = np.indices((12, 5, 8)).reshape(3, -1)
    csi = complex_normal(rng, 5, 2, 2, 4)[place] + 0.1 * complex_normal(rng, len(place), 2, 2, 4)
    survey = phylink.load_data({"csi": csi, "place": place, "visit": visit}, axes="frame,antenna,sender,subcarrier")
    monkeypatch.setattr(study, "real_survey", lambda folder: survey)
    (cell,) = phylink.benchmark(Nearest, "clone", tasks=["survey"]).cells
    assert cell.impostor == pytest.approx(1 / 4, abs=SIGMAS * np.sqrt(3 / 16 / SIZES.frames))


def test_a_failure_names_its_task(few_placements):
    class Broken(DETECTORS["autoencoder"]):
        def enrol(self, packets):
            raise MemoryError

    with pytest.raises(phylink.PhylinkError, match="on the task uplink"):
        phylink.benchmark(Broken, tasks=["uplink"])


def test_a_refused_cell_says_why():
    result = phylink.benchmark(DETECTORS["classifier of users"], tasks=["walking"])
    (cell,) = result.cells
    assert cell.beta is None
    assert cell.refusal in " ".join(str(result).split())
    assert "skipped-task" in codes(result)


@pytest.mark.parametrize(("proved", "text"), [(True, "1.1e-5"), (False, "(1.1e-5)")])
def test_a_limit_is_printed_as_in_an_audits_table(proved, text):
    cell = Cell(task="steady", detector="Mine", version="1", limit=1.1e-5, limit_is_proved=proved)
    assert text in str(phylink.Benchmark(cells=(cell,), baselines=())).split()


def test_a_place_is_a_range_where_intervals_overlap():
    def cell(name, beta):
        return Cell(task="steady", detector=name, version="1", beta=beta, beta_interval=(beta - 0.05, beta + 0.05))

    rivals = tuple(cell(str(beta), beta) for beta in (0.1, 0.45, 0.55, 0.9))
    assert "2–4 of 5" in str(phylink.Benchmark(cells=(cell("Mine", 0.5),), baselines=rivals))
    assert " 2 of 5" in str(phylink.Benchmark(cells=(cell("Mine", 0.3),), baselines=rivals))
    deciding = cell("Mine", 0.3).model_copy(update={"own_threshold": True})
    assert " of 5" not in str(phylink.Benchmark(cells=(deciding,), baselines=rivals))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detector": ["distance", "glrt"]}, "one detector"),
        ({"detector": "distance", "tasks": ["stedy"]}, "steady"),
        ({"detector": "distance", "data": ROOT / "docs"}, "no clone"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.benchmark(**arguments)


@needs_captures
def test_the_real_task_takes_only_its_own_packets(tmp_path):
    survey = real_survey(MEASURED / "ivanet")
    assert survey.covariance.n == 180
    shutil.copytree(MEASURED / "ivanet", tmp_path / "clone")
    log = next((tmp_path / "clone").rglob("d13*.dat"))
    log.chmod(0o644)
    log.write_bytes(log.read_bytes() * 2)
    assert real_survey(tmp_path / "clone").covariance.n == 180
    log.write_bytes(log.read_bytes()[:5000])
    with pytest.raises(phylink.PhylinkError, match="not those of the task"):
        real_survey(tmp_path / "clone")


@pytest.mark.parametrize("model", [each for each in DETECTORS.values() if isinstance(each, type)])
def test_each_baseline_is_short_and_knows_alice(model, rng):
    assert len((ROOT / (model.__module__.replace(".", "/") + ".py")).read_text().splitlines()) <= 40
    packets = complex_normal(rng, 200, 1, 24) + 0.1 * complex_normal(rng, 200, 40, 24)
    detector = model()
    if hasattr(detector, "pretrain"):
        detector.pretrain(packets[10:])
    judged = packets[:10, 32:36]
    if hasattr(detector, "window"):
        detector.enrol(packets[:10, :32].reshape(-1, 24), np.repeat(np.arange(10), 32))
        scores = detector.score(judged, np.zeros(10, int))
    else:
        detector.enrol(packets[0, :32])
        scores = detector.score(judged[:, 0])
    assert np.argmin(scores) == 0
