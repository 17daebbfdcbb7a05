import doctest
import inspect
import re
import shlex
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import phylink
from docs import generate
from phylink.cli.app import app
from phylink.scenario.schema import schema
from tests.helpers import ROOT

PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
EXAMPLES = {
    name: [code for skipped, code in re.findall(r"(<!-- not run.*\n)?```python\n((?s:.*?))```", text) if not skipped]
    for name, text in PAGES.items()
}


def shows(printed, stated):
    """Whether each stated word was printed, and each number to within its last digit."""

    def same(word, figure):
        if not (re.fullmatch(r"\d\.\d+", figure) and re.fullmatch(r"\d\.\d+", word)):
            return word == figure
        return abs(float(word) - float(figure)) < 10.0 ** (2 - len(figure))

    return len(printed) == len(stated) and all(map(same, printed, stated))


@pytest.mark.parametrize("page", [name for name, examples in EXAMPLES.items() if examples])
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if "<!-- needs torch -->" in PAGES[page]:
        pytest.importorskip("torch")
    if "<!-- warns -->" in PAGES[page]:
        warnings.simplefilter("ignore", phylink.PhylinkWarning)
    names = {}
    for example in EXAMPLES[page]:
        exec(compile(example, page, "exec"), names)
    plt.close("all")
    printed = capsys.readouterr().out
    assert printed or list(tmp_path.iterdir())
    for comment in re.findall(r"(?m)^print\(.*\)  # (.*\d)$", "\n".join(EXAMPLES[page])):
        assert any(shows(line.split(), comment.split(", ")) for line in printed.splitlines()), comment
    if page == "neural-detector.md":
        before, after = names["before"], names["after"]
        assert 3 * before.attacks["blind"].beta < after.worst.beta < before.worst.beta
        assert after.attacks["best-reply"].beta < names["climbed"].worst.beta
    if page == "unknown-phase.md":
        naive, turned, recommended = (found.worst.beta for found in names["audit"].detectors.values())
        assert naive > 0.95 > turned + 0.1 > recommended + 0.1
    if page == "tracker.md":
        audit = names["audit"]
        assert audit.worst.beta < 0.2 < 0.9 < min(audit.detectors["MyKalman"].sequences["jamming"].beta, audit.takeover)
    if page == "README.md":
        worst = names["audit"].worst
        assert f"# {worst.attack}, {worst.beta:.2f}, {names['audit'].limit:.2f}" in PAGES[page]
        trained = names["trained"]
        assert f"| {trained.limit:.4f} |" in PAGES[page]
        rows = re.findall(r"\| ([\d.]+) \[([\d.]+), ([\d.]+)\] \|", PAGES[page])
        for outcome, row in zip((trained.attacks["other-place"], trained.worst), rows, strict=True):
            beta, low, high = map(float, row)
            assert low < outcome.beta < high  # another machine repeats a seed only within the interval
            assert outcome.beta_interval[0] < beta < outcome.beta_interval[1]


def test_commands_parse():
    text, commands = "\n".join(PAGES.values()), typer.main.get_command(app).commands
    lines = re.findall(r"(?m)^phylink ([a-z-]+ .*--.*)$", text) + re.findall(r"`phylink ([a-z-]+ [^`]*--[^`]*)`", text)
    assert len(lines) > 10
    for name, *arguments in map(shlex.split, lines):
        assert commands[name].make_context(name, arguments).params


def test_the_generated_tables_are_current():
    assert all(file.read_text() == text for file, text in generate.pages().items()), "run make docs"


def test_manual_builds_strictly_with_every_key_and_name(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    keys, api = ((tmp_path / name).read_text() for name in ("scenarios.html", "api.html"))
    assert all(f"<td><code>{key.rpartition('.')[2]}</code></td>" in keys for key, _ in schema())
    assert all(f'id="phylink.{name}"' in api for name in phylink.__all__)


@pytest.mark.parametrize("name", phylink.__all__)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(phylink, name)
    assert inspect.isclass(thing) or "Returns:" in thing.__doc__
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {"np": np, "phylink": phylink}, name, None, 0)
    assert any(step.want for step in example.examples)
    assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_each_help_has_an_example_that_parses(name):
    command = typer.main.get_command(app).commands[name]
    examples = re.findall(rf"(?m)^ *phylink {name}\b(.*)$", command.help)
    assert examples
    for arguments in examples:
        assert command.make_context(name, shlex.split(arguments)).params
    shown = CliRunner().invoke(app, [name, "--help"]).output
    assert f"phylink {name}" in shown.partition("Example")[2]
    assert "bool" not in shown.lower()


def test_the_citation_names_this_version():
    assert f"version: {phylink.__version__}\n" in (ROOT / "CITATION.cff").read_text()
