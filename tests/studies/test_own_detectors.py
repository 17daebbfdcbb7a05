"""The user's detectors and attacks in every study."""

import functools
import json
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.detectors.calibrated import guiding_alphas
from phylink.studies.user_code import code_fingerprint
from phylink.trial.selection import selection_of
from tests.helpers import assert_rate, assert_within, ofdm, tolerate_warnings


def squared(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def rooted(x, u):
    return np.sqrt(squared(x, u))


def counting(score):
    def counted(x, u):
        counted.work.update(rows=len(x), calls=1)
        return score(x, u)

    counted.work = Counter()
    return counted


def test_a_curve_follows_the_closed_form_and_shares_its_work(tmp_path):
    n, rho, sigma, alphas = 2, 0.5, 0.9, [0.1, 0.03, 0.01, 0.003, 0.001]
    cov, once, five = phylink.identity_model(n, rho, sigma=sigma), counting(rooted), counting(rooted)
    options = {"frames": 20_000, "attacks": ["best-reply", "fixed-norm", "flood", "mmse"]}
    phylink.audit(once, cov, alpha=0.01, **options)
    curve = phylink.audit(five, cov, alpha=alphas, **options)
    for alpha in alphas:
        beta = stats.gamma.cdf(stats.gamma.isf(alpha, n) * 2 * (1 - sigma) / (1 - rho**2), n)
        assert_within(curve.at(alpha).worst, beta, frames=20_000 / 4)
        assert_rate(curve.at(alpha).alpha, alpha, 20_000 / 2)
    assert five.work["rows"] < 1.1 * once.work["rows"]
    assert curve.worst == curve.at(0.1).worst
    assert list(curve.to_pandas().alpha_target.unique()) == alphas
    curve.save(tmp_path)
    assert phylink.load(tmp_path) == curve
    with pytest.raises(phylink.PhylinkError, match=r"made at alpha = 0\.1, 0\.03"):
        curve.at(0.5)


@pytest.mark.parametrize("alphas", [[0.1], [0.1, 0.001], [0.3, 0.1, 0.01, 1e-3, 1e-4, 1e-6], [0.1, 0.01, 0.001]])
def test_every_alpha_has_a_search_within_a_factor_of_ten(alphas):
    guides = guiding_alphas(alphas)
    assert all(0.099 < guides[alpha] / alpha < 10.1 and guides[guides[alpha]] == guides[alpha] for alpha in alphas)


def test_a_slow_score_gets_few_calls_and_a_budget_that_follows_frames():
    score = counting(rooted)
    phylink.audit(score, ofdm(4), frames=10_000, attacks=["best-reply", "fixed-norm", "nonlinear", "flood"])
    assert score.work["rows"] < 700_000
    assert score.work["calls"] < 400


@pytest.mark.parametrize("study", [phylink.audit, lambda score, link, **options: phylink.run(link, detectors=score)])
def test_a_score_that_averages_over_rows_is_not_trusted(study, small):
    def smoothed(x, u):
        return np.convolve(squared(x, u), np.ones(4) / 4)[: len(x)]

    with pytest.warns(phylink.PhylinkWarning):
        result = study(smoothed, small, alpha=0.1, attacks="optimal")
    first = str(result).splitlines()[0]
    assert first.startswith("Do not trust the rates of 'smoothed'")
    assert "protocol.averaged_frames" in first


def test_the_worst_attack_can_be_used_again_and_exported(small, tmp_path):
    audit = phylink.audit(squared, small, alpha=0.1, attacks=["best-reply", "blind", "plain"])
    forge, threshold = audit.worst.forge, audit.detectors["squared"].threshold
    fresh = phylink.link_frames(small, 4000, seed=5)
    for attack in (forge, pickle.loads(pickle.dumps(forge))):
        u, _ = fresh.forge(attack(fresh.z, np.random.default_rng(0)))
        assert_rate(np.mean(squared(fresh.x, u) <= threshold), audit.worst.beta, 2000)
    plain = audit.attacks["plain"].forge.frames(4000)
    assert plain.u == pytest.approx(plain.v, abs=1e-5)
    assert_within(phylink.audit(rooted, small, alpha=0.1, attacks=forge).worst, audit.worst.beta, frames=8000 / 2)

    phylink.export_attack(audit, tmp_path / "attack.npz")
    with np.load(tmp_path / "attack.npz") as file:
        assert_rate(np.mean(squared(file["x"], file["u"]) <= file["threshold"]), audit.worst.beta, 4000)
        assert file["v"] == pytest.approx(file["z"] @ file["G"].T, abs=6 * np.abs(file["W"]).max() ** 0.5 + 1e-9)
    assert pickle.loads(pickle.dumps(audit)) == audit
    audit.save(tmp_path / "audit.json")
    with pytest.raises(phylink.PhylinkError, match="export_attack"):
        phylink.load(tmp_path / "audit.json").worst.forge(fresh.z)


def test_an_attack_that_needs_eves_channel_says_so():
    link = phylink.Scenario(ofdm={"subcarriers": 16, "spacing_khz": 120}, eve={"snr_db": -5, "rho_be": 0.95})
    forge = phylink.audit("distance", link, alpha=0.1, frames=1000, attacks="mmse").worst.forge
    with pytest.warns(phylink.PhylinkWarning, match="Eve's own channel"):
        forge(np.ones((3, link.m)))


def test_run_takes_own_detectors_and_attacks_and_finds_the_worst(small):
    guess = phylink.GaussianAttack(0.5 * np.eye(4, 8), np.zeros((4, 4)))
    attacks = {"object": guess, "function": lambda z, rng: 0.5 * z[:, :4], "worst": "worst"}
    result = phylink.run(small, detectors={"mine": squared, "distance": "distance"}, attacks=attacks)
    points = {(p.detector, "worst" if p.worst else p.attack): p for p in result.points}
    assert len(result.points) == 6
    assert points["mine", "function"].beta == points["mine", "object"].beta
    assert_rate(points["mine", "function"].beta, points["distance", "object"].beta_predicted, 8000 / 2)
    cov = phylink.analytic_covariance(small, eves_channel=True)
    distance = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 1]], np.eye(4)))
    assert_rate(points["mine", "worst"].beta, distance.guarantee(cov, 0.1), 8000 / 2)  # Anderson's bound is reached
    assert points["mine", "worst"].beta_limit == pytest.approx(phylink.bound(small).band.limit[0], rel=0.01)
    assert str(result).startswith(f"Eve passes your detector (mine) {points['mine', 'worst'].beta:.0%} of the time")


def test_design_sizes_a_link_for_the_users_detector(small):
    distance = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 1]], np.eye(4)))

    def true(snr):
        return distance.guarantee(
            phylink.analytic_covariance(small.replace({"bob.snr_db": snr}), eves_channel=True), 0.1
        )

    options = {"alpha": 0.1, "beta": true(13), "values": [0, 10, 15], "confirm": False}
    answer = phylink.design(
        small, "bob.snr_db", detector=squared, attacks=lambda z, rng: z[:, :4] + z[:, 4:], **options
    )
    assert (answer.met, answer.detector) == (True, "squared")
    assert answer.guarantee == pytest.approx(true(answer.value), rel=1e-3)
    assert_rate(answer.beta, true(answer.value), 20_000 / 2)
    assert (answer.value, answer.guaranteed_value) == pytest.approx((13, 13), abs=0.7)
    assert "your detector (squared)" in answer.answer


def test_a_sweep_fits_anew_at_each_point_and_notices_changes(small, tmp_path):
    def scaled_by(gain):
        class Scaled:
            def fit(self, x, y):
                assert not hasattr(self, "gain")
                self.gain = gain

            def score(self, x, u):
                return squared(self.gain * x, u)

        return Scaled()

    def sweep(gain, seeds=(1, 2)):
        return phylink.sweep(small, {"seed": seeds}, detectors={"mine": scaled_by(gain)}, out=tmp_path)

    first, written = sweep(1.0), {file: file.stat().st_mtime_ns for file in tmp_path.glob("points/*")}
    assert set(first.to_pandas()[["detector", "attack"]].itertuples(index=False, name=None)) == {("mine", "optimal")}
    assert sweep(1.0).rows == first.rows
    assert {file: file.stat().st_mtime_ns for file in tmp_path.glob("points/*")} == written
    changed = sweep(0.2, [1])
    assert changed.rows[0]["beta"] > first.rows[0]["beta"] + 0.1
    assert "computed anew" in changed.notes[0]


def test_a_fingerprint_follows_code_values_and_files(tmp_path):
    def of(code):
        names = {}
        exec(f"import numpy as np\n{code}", names)
        return code_fingerprint(selection_of({"mine": names["score"]}, None), 2, 2)

    np.save(file := tmp_path / "w.npy", [1.0, 2.0])
    reads = f"def score(x, u):\n    return abs(u - x) @ np.load({str(file)!r})"
    helper = "W = np.ones(2)\ninner = lambda d: d @ W\nclass score:\n    score = lambda s, x, u: inner(u)"
    prints = [of(reads), of(helper), of(helper.replace("ones", "zeros")), of(helper.replace("d @", "2 * d @"))]
    assert (of(reads), of("\n\n# a remark\n" + helper)) == (prints[0], prints[1])
    np.save(file, [1.0, 3.0])
    assert len({*prints, of(reads)}) == 5


@pytest.mark.parametrize(
    "code",
    [
        "class mine:\n    def fit(self, x, y): self.w = np.load('w1.npy')\n    def score(self, x, u): ...",
        "class mine:\n    def __init__(self): self.w = np.load(f'w{0 + 1}.npy')\n    def score(self, x, u): ...",
        "def attack(z, rng): return z * np.load(f'w{0 + 1}.npy') * rng.random()",
        "gain = functools.cache(lambda: GAIN)\nclass mine:\n    def score(self, x, u): return gain()",
    ],
)
def test_a_fingerprint_sees_into_classes_attacks_and_cached_helpers(code, tmp_path, monkeypatch):
    def at(gain):
        np.save("w1.npy", gain)
        names = {"np": np, "functools": functools, "__name__": "__main__"}
        exec(code.replace("GAIN", str(gain)), names)
        return code_fingerprint(selection_of(names.get("mine"), names.get("attack")), 2, 2)

    monkeypatch.chdir(tmp_path)
    assert at(1.0) == at(1.0) != at(0.4)


def test_random_first_weights_do_not_change_a_fingerprint():
    class Network:
        def __init__(self):
            self.weights = np.random.default_rng().random(3)

        def score(self, x, u): ...

    assert len({code_fingerprint(selection_of(Network, None), 2, 2) for _ in range(2)}) == 1


def test_a_sweep_keeps_another_that_was_saved_into_its_folder(small, tmp_path):
    def own(values):
        phylink.sweep(small, {"bob.snr_db": values}, analytic=True, out=tmp_path)

    own([0])
    own([0, 10])
    assert not list(tmp_path.glob("*old*"))
    other = phylink.sweep(small, {"eve.snr_db": [3, 4]}, analytic=True)
    with pytest.warns(phylink.PhylinkWarning, match="old"):
        other.save(tmp_path)
    with pytest.warns(phylink.PhylinkWarning, match="old"):
        own([0, 10])
    assert other in [phylink.load(file) for file in tmp_path.glob("sweep*old*.json")]


@tolerate_warnings
def test_points_of_another_version_are_never_mixed_in_silence(tmp_path):
    def sweep(values):
        return phylink.sweep("ofdm", {"bob.snr_db": values}, analytic=True, out=tmp_path)

    assert not sweep([0]).caveats
    (file,) = tmp_path.glob("points/*")
    file.write_text(json.dumps({**json.loads(file.read_text()), "versions": {"phylink": "0.0.1"}}))
    assert "computed by phylink 0.0.1" in str(sweep([0])).splitlines()[1]
    mixed = sweep([0, 5])
    assert "1 of the 2 points were computed by phylink 0.0.1" in mixed.warnings[0]
    assert set(mixed.to_pandas().phylink_version) == {"0.0.1", phylink.__version__}


def test_a_link_that_is_safe_for_want_of_eves_antennas_says_so(small):
    sweep = phylink.sweep(small, {"bob.antennas": [1, 4]}, analytic=True)
    fair = phylink.bound(small.replace({"bob.antennas": 4, "eve.antennas": 4})).limits.exact[0]
    answer, caveat = str(sweep).splitlines()[:2]
    assert answer.startswith("Eve passes any detector at least")
    assert caveat.startswith("At bob.antennas = 4: Bob has 4 antennas and Eve only 1")
    assert float(caveat.split("at least ")[1].split("%")[0]) == pytest.approx(100 * fair, rel=0.1)


def test_a_scenario_file_cannot_name_code(tmp_path):
    (tmp_path / "s.toml").write_text('[simulation]\ndetectors = ["mine.py:score"]\n')
    with pytest.raises(phylink.PhylinkError, match="detectors must be"):
        phylink.load_scenario(tmp_path / "s.toml")
