"""What a paper prints of an audit."""

import pickle
import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.metrics import roc_auc_score

import phylink
from benchmarks.surveys import SyntheticSurvey, distance
from phylink.trial import trial
from tests.helpers import ROOT, cli, tolerate_warnings

COV = phylink.identity_model(4, rho=0.3)
SURVEY = SyntheticSurvey(visit_spread=0.5).arrays(8, 14, 4, np.random.default_rng(0))
AWKWARD = r"a_b & 100% #1 {x} $y$ ~^\input [z] <é ß β Ω> 检"


@pytest.fixture(scope="module")
def audit():
    return phylink.audit({AWKWARD: "distance"}, COV, attacks=["blind", "mmse", "maximin"], frames=20_000)


def test_each_auc_is_that_of_the_scores(audit):
    scores = audit.scores()
    assert list(scores) == ["detector", "sender", "score"]
    for name, detector in {**audit.detectors, "recommended": audit.recommended}.items():
        own = scores[scores.detector == name]
        assert np.mean(own.score[own.sender == "alice"] > detector.threshold) == detector.alpha
        for attack, outcome in detector.attacks.items():
            pair = own[own.sender.isin(["alice", attack])]
            assert outcome.auc == pytest.approx(roc_auc_score(pair.sender == attack, pair.score), abs=1e-12)


def test_auc_and_eer_have_their_closed_forms(audit):
    """Alice's and a blind Eve's distances are multiples of a gamma variable, so their ratio follows an F law."""
    K = COV.matrix.real
    ratio = 2 * K[0, 0] / (2 * K[0, 0] - 2 * K[0, 4])
    blind = audit.attacks["blind"]
    thresholds = np.linspace(0, 60, 60_001)
    eer = np.maximum(stats.gamma.sf(thresholds, 4), stats.gamma.cdf(thresholds / ratio, 4)).min()
    assert blind.eer_interval[0] - 1e-3 < eer < blind.eer_interval[1] + 1e-3
    assert blind.auc == pytest.approx(stats.f.cdf(ratio, 8, 8), abs=0.01)  # the two distances share x


def test_the_roc_has_the_naive_eve_the_worst_attack_and_the_limit(audit):
    data = audit.plot_data(figure="det").set_axis(["series", "alpha", "beta"], axis=1)
    curves = {name: np.interp(0.01, rows.alpha, rows.beta) for name, rows in data.groupby("series")}
    assert curves[AWKWARD] == pytest.approx(audit.worst.beta, abs=0.03)
    assert curves[f"{AWKWARD}: A random channel"] == pytest.approx(audit.attacks["blind"].beta, abs=0.03)
    assert curves["Limit, worst attack"] == pytest.approx(audit.limit, rel=0.01)
    assert audit.plot_data(figure="roc").iloc[:, 2].to_numpy() == pytest.approx(1 - data.beta.to_numpy())


def test_several_alphas_give_the_auc_of_the_worst_attack_at_each():
    def fixed_magnitudes(x, u):
        return np.sum((np.abs(u) - np.abs(x)) ** 2, axis=1)

    audit = phylink.audit(fixed_magnitudes, COV, alpha=[0.005, 0.5], attacks=["mmse", "fixed-norm"], frames=5000)
    lowest = min(outcome.auc for each in audit.curve for outcome in each.attacks.values())
    assert audit.detectors["fixed_magnitudes"].roc.auc <= lowest
    assert "worst at each α" in audit.details()


def test_scores_stay_out_of_stored_results(audit, tmp_path):
    audit.save(tmp_path / "audit.json")
    stored = phylink.load(tmp_path / "audit.json")
    assert stored == audit
    assert stored.plot_data(figure="roc").equals(audit.plot_data(figure="roc"))
    assert max((tmp_path / "audit.json").stat().st_size, len(pickle.dumps(audit))) < 20_000
    with pytest.raises(phylink.PhylinkError, match="holds no scores"):
        stored.scores()


def test_an_old_audit_has_no_auc_and_still_gives_a_table(tmp_path):
    old = phylink.load(ROOT / "tests/product/stored/v1/audit.json")
    old.save(tmp_path / "old.tex")
    assert (old.worst.auc, old.worst.eer) == (None, None)
    assert "AUC &" not in (tmp_path / "old.tex").read_text()


def test_memory_does_not_grow_with_the_frames(monkeypatch):
    monkeypatch.setattr(trial, "_MOST_SCORES_OF_ONE", 5000)
    peaks = []
    for frames in (100_000, 800_000):
        tracemalloc.start()
        audit = phylink.audit("distance", COV, attacks="mmse", frames=frames)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(audit.scores()) == 2 * 5000
    assert peaks[1] < 1.1 * peaks[0]


def test_the_table_keeps_its_columns_and_gains_the_new_ones(audit):
    table = audit.to_pandas()
    released = "detector alpha attack beta beta_low beta_high method effective_samples beta_exact knows guarantee"
    new = "alpha_target limit auc auc_low auc_high eer eer_low eer_high balanced_accuracy protocol"
    assert list(table) == f"{released} {new}".split()
    assert table.balanced_accuracy.to_numpy() == pytest.approx(((1 - table.alpha) + (1 - table.beta)) / 2)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_the_latex_table_compiles_with_users_text_as_text(audit, preamble, tmp_path):
    if preamble and subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True, check=False).returncode:
        pytest.skip("needs LaTeX's booktabs")
    with pytest.warns(phylink.PhylinkWarning, match="Plain LaTeX has no 检"):
        audit.save(tmp_path / "audit.tex")
    phylink.bound(COV, alphas=[1e-9]).save(tmp_path / "bound.tex")
    document = rf"\documentclass{{article}}{preamble}\begin{{document}}\input{{audit}}\input{{bound}}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL
    )
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert all(part in text for part in ("& 100% #1 {x} $y$", r"\input [z] <", f"{audit.worst.auc:.3f}"))


@tolerate_warnings
def test_one_command_writes_the_roc_the_table_and_the_scores(tmp_path):
    np.savez(tmp_path / "s.npz", **SURVEY)
    files = ["--roc=r.pdf", "--det=d.csv", "--table=t.tex", "--scores=s.csv"]
    done = cli("audit", "distance", "s.npz", "--compare=magnitude", "--alpha=0.2", *files, cwd=tmp_path)
    assert "An impostor who just transmits from another place passes" in done.stdout.partition("\n")[0], done.stderr
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "r.pdf").read_bytes()
    assert r"$\beta$ at target $\alpha$" in (tmp_path / "t.tex").read_text()
    assert set(pd.read_csv(tmp_path / "s.csv").detector) == {"distance", "magnitude", "recommended"}
    assert "must end in .tex" in cli("audit", "distance", "s.npz", "--table=t.csv", cwd=tmp_path).stderr


@tolerate_warnings
def test_a_survey_is_plotted_and_quoted_at_its_measured_alpha():
    ageing = {**SURVEY, "csi": SURVEY["csi"] * 1.1 ** SURVEY["visit"][:, None]}
    audit = phylink.audit(distance, ageing, alpha=[0.1, 0.3], attacks={"other": "other-place"})
    measured = [each.alpha for each in audit.curve]
    assert measured[1] > 0.45
    assert audit.plot_data().iloc[:2, 1].tolist() == measured
    assert f"set for 30% false alarms ({measured[1]:.0%} measured)" in str(audit)
    assert f"distance, α = {measured[0]:.2g}" in set(audit.plot_data(figure="audit").detector)


@tolerate_warnings
def test_detectors_on_a_survey_are_compared_at_equal_alpha():

    detectors = {
        "plain": distance,
        "root": lambda x, u: np.sqrt(distance(x, u)),
        "one entry": lambda x, u: abs(x - u)[:, 0],
    }
    audit = phylink.audit(detectors, SURVEY, alpha=0.1, attacks="other-place")
    (own,), (same,), (weaker,) = (each.at_equal_alpha for each in audit.detectors.values())
    scores = audit.scores().query("detector == 'plain'")
    threshold = scores.score[scores.sender == "alice"].quantile(0.9)
    assert own.beta == pytest.approx(np.mean(scores.score[scores.sender != "alice"] <= threshold), abs=0.005)
    assert (own.difference, same.difference) == (None, 0)
    assert np.ptp(same.difference_interval) < np.ptp(own.beta_interval) / 2
    assert 0 < weaker.difference_interval[0] < weaker.beta - own.beta == weaker.difference


def test_a_limit_is_the_best_possible_only_where_a_detector_is_proved_to_reach_it(audit, small):
    assert "The best possible on this link is" in str(phylink.audit("distance", small, attacks="maximin", frames=2000))
    assert "exact curve" not in str(audit)
    turning = phylink.audit(
        "phase-invariant", small.replace({"impairments.random_phase": True}), attacks="mmse", frames=2000
    )
    assert "She passes any detector at least" in str(turning)


@tolerate_warnings
@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_detector_that_always_or_never_misses_can_be_drawn(offset, tmp_path):
    audit = phylink.audit(lambda x, u: abs(u[:, 0]), COV, attacks=lambda z, rng: 0 * z + offset, frames=2000)
    audit.save(tmp_path)
    assert audit.plot(Figure().subplots(), figure="roc").get_legend().get_texts()[0].get_text() == "lambda"
    assert (audit.worst.beta, audit.worst.auc, audit.worst.eer) == ((0, 1, 0) if offset else (1, 0, 1))
