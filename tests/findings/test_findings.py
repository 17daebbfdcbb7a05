import json
import re

import numpy as np
import pytest

import phylink
from phylink.findings import codes
from phylink.findings.finding import Effect, as_texts
from phylink.findings.validity import Validity
from phylink.theory.linalg import complex_normal
from tests.helpers import ROOT, tolerate_warnings


def test_the_manual_has_an_entry_for_each_code_with_its_effect():
    def mark(effect):
        return "‡" if Effect.DOUBT in effect else "†" if Effect.NO_GUARANTEE in effect else ""

    rows = re.findall(r"(?m)^\| (`.+?`) \| ([†‡]?).+ \|$", (ROOT / "docs" / "findings.md").read_text())
    entries = [(name, marked) for names, marked in rows for name in re.findall(r"`(.+?)`", names)]
    assert sorted(entries) == sorted((code.name, mark(code.effect)) for code in codes.BY_NAME.values())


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
        ([codes.STEADY_LIMIT], ("limit", "none", False)),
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
def test_a_sweep_says_where_each_warning_applies(small):
    vary = {"channel.carrier_ghz": [3.5, 900], "channel.delay_spread_ns": [100, 1e-7]}
    texts = phylink.sweep(small, vary, analytic=True).warnings
    places = {text.partition(": ")[2].split()[0]: text.partition(": ")[0] for text in texts}
    assert len(texts) == 2
    assert places["channel.carrier_ghz"].count("carrier_ghz = 900") == 2
    assert places["channel.delay_spread_ns"].count("delay_spread_ns = 1e-07") == 2


@tolerate_warnings
def test_points_of_an_earlier_release_keep_their_warnings_in_a_resumed_sweep(small, tmp_path):
    def sweep():
        vary = {"eve.capability": ["over-the-air", "limited"], "channel.carrier_ghz": [3.5, 900]}
        return phylink.sweep(small, vary, analytic=True, out=tmp_path)

    fresh = sweep()
    for file in list(tmp_path.glob("points/*"))[:3]:
        file.write_text(json.dumps({k: v for k, v in json.loads(file.read_text()).items() if k != "findings"}))
    resumed = sweep()
    assert (set(resumed.warnings), set(resumed.caveats)) == (set(fresh.warnings), set(fresh.caveats))
    assert len(fresh.caveats) == 2
