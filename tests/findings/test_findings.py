import json
import re

import numpy as np
import pytest

import phylink
from phylink.findings import codes
from phylink.findings.finding import as_texts
from phylink.findings.validity import Validity
from phylink.theory.linalg import complex_normal
from tests.helpers import ROOT, tolerate_warnings


def test_the_manual_has_an_entry_for_each_code():
    entries = re.findall(r"(?m)^\| `([a-z-]+)` \| (\w+) \| .+ \| .+ \|$", (ROOT / "docs" / "findings.md").read_text())
    assert sorted(entries) == sorted((code.name, code.weight) for code in codes.BY_NAME.values())


def test_the_texts_follow_from_the_weights():
    findings = [codes.METHOD("n"), codes.NO_Z("c"), codes.TAILS("w"), codes.REAL_VALUES("a"), codes.METHOD("n")]
    assert as_texts(findings) == {"notes": ("n", "c"), "warnings": ("w", "a"), "caveats": ("c", "a")}


@pytest.mark.parametrize(
    ("found", "worth"),
    [
        ([], ("limit", "proved", False)),
        ([codes.DOUBTFUL_UNIT, codes.TIED_SCORES], ("limit", "proved", False)),
        ([codes.ESTIMATED_COVARIANCE], ("limit", "predicted", False)),
        ([codes.ESTIMATED_COVARIANCE, codes.FEW_FRAMES], ("limit", "none", False)),
        ([codes.IMPAIRMENTS], ("limit", "none", False)),
        ([codes.LIMITED_EVE], ("prediction", "proved", False)),
        ([codes.NOT_GAUSSIAN], ("prediction", "none", False)),
        ([codes.TAILS], ("prediction", "none", True)),
    ],
)
def test_what_the_theory_is_worth_follows_from_the_codes(found, worth):
    validity = Validity(tuple(code("any text") for code in found))
    assert (validity.theory, validity.guarantee, validity.in_doubt) == worth


def test_whatever_withdraws_a_guarantee_says_why():
    for code in codes.BY_NAME.values():
        assert (Validity((code(""),)).guarantee == "none") == bool(code.reason)


@tolerate_warnings
def test_a_result_stores_its_findings_and_an_earlier_one_gets_them_from_its_texts(tmp_path):
    x, y = np.abs(complex_normal(np.random.default_rng(0), 2, 500, 2))
    bound = phylink.bound({"x": x, "y": y}, alphas=[0.1])
    assert {"real-values", "no-z", "no-guarantee"} <= {finding.code for finding in bound.findings}
    bound.save(file := tmp_path / "bound.json")
    assert phylink.load(file).findings == bound.findings
    file.write_text(
        json.dumps({key: value for key, value in json.loads(file.read_text()).items() if key != "findings"})
    )
    assert {(f.weight, f.text) for f in phylink.load(file).findings} == {(f.weight, f.text) for f in bound.findings}


@tolerate_warnings
def test_a_sweep_says_where_each_caveat_applies(small):
    sweep = phylink.sweep(small, {"channel.speed_mps": [1, 200, 300], "bob.antennas": [1]}, analytic=True)
    (caveat,) = sweep.caveats
    assert len(re.findall(r"channel.speed_mps = [23]00.0, bob", caveat)) == 2
    assert "This also applies at" in caveat
