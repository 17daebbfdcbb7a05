"""The examples of docs/how-to/extend.md, each added to a copy of the package as one file."""

import re
import shutil
import subprocess
import sys

from tests.helpers import ROOT, assert_rate, cli

PAGE = (ROOT / "docs" / "how-to" / "extend.md").read_text()
NEW_FILES = dict(re.findall(r"<!-- not run: the file (\S+) -->\n```python\n((?s:.*?))```", PAGE))

USE = """
import phylink
from docs import generate
from phylink.sources.shuffled import ShuffledSource

phylink.Scenario(simulation={"detectors": ["largest-error"], "attacks": ["silence"]})
print(*generate.pages().values())
source = ShuffledSource(phylink.identity_model(2, 0.5))
print(phylink.audit("largest-error", source, alpha=0.1, frames=20_000, attacks=["silence"]).worst.beta)
"""


def test_one_file_adds_a_detector_an_attack_or_a_source(tmp_path):
    for folder in ("phylink", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "README.md", tmp_path)
    assert len(NEW_FILES) == 3
    for name, code in NEW_FILES.items():
        (tmp_path / name).write_text(code)
    manual = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, text=True)
    assert "| `largest-error` |" in manual
    assert "| `silence` |" in manual
    # With y independent of x, u − x has twice the power for Alice that it has for a silent Eve.
    assert_rate(float(manual.split()[-1]), (1 - (1 - 0.9**0.5) ** 2) ** 2, 20_000 / 2)
    shown = cli("audit", "--help", cwd=tmp_path).stdout
    assert "largest-error" in shown
    assert "silence" in shown
