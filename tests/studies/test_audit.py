import numpy as np
import pytest
from scipy import stats

import phylink
from phylink.detectors.builtin.distance import distance as builtin_distance
from phylink.detectors.builtin.glrt import glrt
from phylink.theory.linalg import complex_normal
from tests.helpers import assert_rate, assert_within, cli, ofdm

COV = ofdm(3)
QUICK = {"alpha": 0.1, "frames": 10_000, "attacks": ["optimal"]}


def distance(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def optimal_test(cov):
    return phylink.neyman_pearson(cov, phylink.optimal_attack(cov))


def test_a_black_box_is_beaten_as_in_the_reference():
    cov = phylink.identity_model(64, 0.1)
    detector = optimal_test(cov)
    audit = phylink.audit(lambda x, u: detector(x, u), cov, frames=20_000, attacks=["optimal", "best-reply"])
    assert audit.worst.attack == "best-reply"
    assert audit.worst.beta == pytest.approx(8.6e-4, rel=0.1)
    assert_within(audit.attacks["optimal"], 4.2803430e-13, share=0.1)
    assert_rate(audit.alpha, 0.01, 20_000)


def test_a_monotone_function_of_a_score_is_beaten_like_the_score():
    cov = ofdm(6, 25, a=0.995, p=0.3)
    detector = optimal_test(cov)
    plain, bent = (
        phylink.audit(score, cov, frames=30_000, attacks=["best-reply"]).worst
        for score in (detector, lambda x, u: np.arcsinh(detector(x, u)))
    )
    assert bent.beta == pytest.approx(plain.beta, rel=0.1)


def test_beta_near_1e_9_of_a_black_box_within_ten_percent():
    cov = phylink.identity_model(12, 0.1, sigma=0.912)
    detector = optimal_test(cov)
    outcome = phylink.audit(lambda x, u: np.cbrt(detector(x, u)), cov, frames=10**6, attacks=["optimal"]).worst
    assert 1e-10 < outcome.beta_exact < 1e-8
    assert outcome.beta == pytest.approx(outcome.beta_exact, rel=0.1, abs=0)
    assert outcome.method == "importance"
    assert outcome.effective_samples > 10_000


def test_an_untrusted_estimate_is_not_reported():
    def box(x, u):
        return np.minimum(np.abs(np.log(np.abs(u) / np.abs(x))).max(axis=1), 0.1)

    with pytest.warns(phylink.PhylinkWarning, match="cannot be trusted"):
        worst = phylink.audit(box, phylink.identity_model(6, 0.1, sigma=1 - 1e-9), **QUICK).worst
    assert (worst.method, worst.beta) == ("count", 0)
    assert worst.beta_interval[1] == pytest.approx(1 - 0.025 ** (1 / 10_000))


def test_importance_sampling_reaches_all_that_a_symmetric_score_accepts():
    cov, options = (
        phylink.JointCovariance(np.kron([[1, 0.9], [0.9, 1]], np.eye(16)), 16),
        {"alpha": 0.1, "attacks": ["blind"]},
    )
    audit = phylink.audit(lambda x, u: np.minimum(distance(x, u), distance(x, -u)), cov, **options)
    assert audit.worst.method == "importance"
    assert_within(audit.worst, 2 * stats.gamma.cdf(next(iter(audit.detectors.values())).threshold / 2, 16), share=0.2)


def test_fixed_moduli_beat_a_magnitude_test():
    attacks = phylink.audit("magnitude", ofdm(8), frames=20_000, attacks=["best-reply", "fixed-norm"]).attacks
    assert attacks["fixed-norm"].beta_interval[0] > attacks["best-reply"].beta_interval[1]


def test_full_audit_compares_detectors_and_brackets_the_limit(tmp_path):
    audit = phylink.audit([distance, "glrt", "one-class-svm", "neural-network"], COV, alpha=0.1, frames=10_000)
    assert list(audit.attacks) == [
        "optimal",
        "maximin",
        "best-reply",
        "fixed-norm",
        "nonlinear",
        "flood",
        "mmse",
        "blind",
    ]
    assert audit.limit == pytest.approx(
        phylink.error_region(COV, phylink.maximin_attack(COV, 0.1)).exact(0.1), rel=1e-3
    )
    assert_within(audit.recommended.attacks["maximin"], audit.limit, frames=10_000)
    for result in audit.detectors.values():
        assert result.attacks["best-reply"].beta_interval[1] > max(
            o.beta_interval[0] for o in result.attacks.values() if o.beta_exact is not None
        )
        assert result.worst.beta > audit.recommended.worst.beta
        assert result.attacks["blind"].beta < 0.7
    assert "Proved" in audit.details()
    assert "Searched, not proved" in audit.details()
    guarantees = [result.guarantee for result in audit.detectors.values()]
    assert guarantees[2:] == [None, None]
    for result in (audit.detectors["distance"], audit.detectors["glrt"]):
        assert_within(result.worst, result.guarantee, frames=10_000)
    assert audit.guarantee == pytest.approx(builtin_distance(3).guarantee(COV, 0.1), rel=1e-6)
    audit.save(tmp_path)
    assert phylink.load(tmp_path) == audit


def test_a_score_that_is_quadratic_only_until_it_is_loud_has_no_guarantee():
    def wrapping(x, u):
        return distance(x, u) % 1e6

    assert phylink.audit(wrapping, COV, **QUICK).guarantee is None


def test_a_detector_that_can_be_flooded_is_told_so():
    audit = phylink.audit(lambda x, u: distance(x, u) - 1.1 * np.abs(u[:, 0]) ** 2, COV, **QUICK)
    assert audit.guarantee == 1
    assert "no guarantee, since it can be flooded" in audit.details()


def test_a_guarantee_that_an_attack_refutes_is_withdrawn():
    def stirred(x, sign):
        """An invertible map that keeps CN(0, 1), and that neither a covariance nor the powers show."""
        level, turn = np.exp(-(np.abs(x) ** 2)), np.angle(x) / (2 * np.pi)
        turn -= 40 * level * (sign < 0)
        level = (level + sign * 40 * turn) % 1
        return np.sqrt(-np.log(level)) * np.exp(2j * np.pi * (turn + 40 * level * (sign > 0)))

    def sampler(frames, rng):
        x, noise = complex_normal(rng, 2, frames, 2)
        return x, x + 0.1 * noise, stirred(x, 1)

    audit = phylink.audit(distance, sampler, **{**QUICK, "attacks": [lambda z, rng: stirred(z, -1)]})
    assert audit.guarantee == 1
    assert "model does not hold" in audit.detectors["distance"].why_no_guarantee


def test_tries_share_their_channel():
    audit = phylink.audit("distance", ofdm(2, 20, a=0.99), alpha=0.1, frames=20_000, attacks=["mmse"], tries=6)
    once, tries = audit.worst.beta, audit.detectors["distance"].sequences
    assert tries["repeated"].beta == pytest.approx(once)
    assert once < tries["independent"].beta_interval[0]
    assert tries["independent"].beta < tries["spread"].beta < 1 - (1 - once) ** 6


def test_own_attacks_and_fitted_detectors():
    class Fitted:
        def fit(self, x, y):
            self.gain = np.linalg.lstsq(x, y)[0]

        def score(self, x, u):
            return distance(x @ self.gain, u)

    attack = phylink.optimal_attack(COV)
    audit = phylink.audit(
        Fitted, COV, **{**QUICK, "attacks": {"object": attack, "function": lambda z, rng: attack(z, rng)}}
    )
    assert_rate(audit.attacks["function"].beta, audit.attacks["object"].beta, 5000)


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (lambda x, u: np.abs(u - x), r"returned shape \(\d+, 3\)"),
        (lambda x, u: 1.0, "one score per row"),
        (lambda x, u: np.sqrt(distance(x, u) - 1), "NaN"),
        (lambda x, u: -distance(x, u), "sign reversed"),
        (lambda x, u: (u - x).sum(axis=1), "real numbers"),
        (lambda x: x, "needs arguments"),
        (lambda x, u: x + "", "raised .*Error"),
        ("glr", "did you mean 'glrt'"),
        (3, "must be a function"),
    ],
)
def test_mistakes_are_named(score, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.audit(score, COV, **QUICK)


def test_tied_scores_give_an_honest_alpha():
    with pytest.warns(phylink.PhylinkWarning, match="same score"):
        constant = phylink.audit(lambda x, u: np.zeros(len(x)), COV, alpha=0.1, frames=5000)
    assert (constant.alpha, constant.worst.beta) == (0, 1)
    detector = glrt(COV)
    with pytest.warns(phylink.PhylinkWarning, match="same score"):
        decided = phylink.audit(lambda x, u: 1.0 * (detector(x, u) > 7), COV, **QUICK)
    assert_rate(decided.alpha, stats.gamma.sf(7, 3), 10_000)


def test_a_detector_that_reads_the_whole_batch_is_flagged():
    def cheat(x, u):
        return distance(x, u).mean() + 0.1 * distance(x, u)

    with pytest.warns(phylink.PhylinkWarning) as caught:
        audit = phylink.audit(cheat, COV, **QUICK)
    assert "another batch" in str(caught[0].message)
    assert any("beat the exact curve" in warning for warning in audit.warnings)


def test_changing_the_inputs_does_no_harm():
    def vandal(x, u):
        u -= x
        x[:] = 0
        return distance(x, u)

    results = phylink.audit(
        [vandal, distance], COV, **{**QUICK, "attacks": ["optimal", "best-reply", "blind"]}
    ).detectors
    assert results["vandal"].attacks["optimal"] == results["distance"].attacks["optimal"]
    assert results["vandal"].alpha == results["distance"].alpha


def test_on_a_link_phase_impairments_favour_the_invariant_detector(small):
    options = {"alpha": 0.1, "attacks": ["mmse", "plain"]}
    steady = phylink.audit("phase-invariant", small, **options)
    turning = phylink.audit(
        ["phase-invariant", "distance"], small.replace({"impairments.random_phase": True}), **options
    )
    assert turning.worst.beta == pytest.approx(steady.worst.beta, abs=1e-3)
    assert turning.detectors["distance"].worst.beta > turning.worst.beta
    assert (steady.theory, turning.theory) == ("limit", "limit")


def test_command(small, tmp_path):
    (tmp_path / "small.toml").write_text(small.to_toml())
    (tmp_path / "mine.py").write_text("def score(x, u):\n    return abs(u - x).sum(axis=1)\n")
    assert cli("audit", "mine.py:score", "small.toml", "--alpha", 0.1, "--out", "out", cwd=tmp_path).returncode == 0
    assert {"replay", "plain", "best-reply"} < set(phylink.load(tmp_path / "out").attacks)
    assert (tmp_path / "out" / "audit.png").exists()
    wrong = cli("audit", "mine.py:scor", "ofdm", cwd=tmp_path)
    assert (wrong.returncode, wrong.stderr) == (2, "Error: mine.py: unknown name 'scor'; did you mean 'score'?\n")


def test_a_quadratic_score_gets_its_exact_threshold():
    cov = phylink.identity_model(4, rho=0.3)
    exact = phylink.QuadraticDetector(np.kron([[1, -1], [-1, 1]], np.eye(4))).threshold(cov, 0.01)

    def threshold(score):
        return phylink.audit({"s": score}, cov, attacks=["optimal"], frames=20_000).detectors["s"].threshold

    def squared(x, u):
        return np.sum(abs(u - x) ** 2, axis=1)

    assert threshold(lambda x, u: squared(x, u) + 3) == pytest.approx(exact + 3, rel=1e-9)


def test_the_limit_does_not_depend_on_the_attacks_that_were_chosen():
    cov = phylink.identity_model(16, rho=0.1)
    papers, strongest = (
        phylink.error_region(cov, attack).exact(0.01)
        for attack in (phylink.optimal_attack(cov), phylink.maximin_attack(cov, alpha=0.01))
    )
    audit = phylink.audit("distance", cov, attacks=["optimal"], frames=2000)
    assert 1.2 * papers < audit.limit == pytest.approx(strongest, rel=0.02)


def test_the_comparison_can_be_left_out():
    cov, options = phylink.identity_model(3, rho=0.3), {"attacks": ["maximin"], "frames": 2000, "alpha": 0.1}
    both, alone = (phylink.audit("distance", cov, reference=each, **options) for each in (True, False))
    assert both.recommended
    assert alone.recommended is None
    assert (alone.worst.beta, alone.limit) == (both.worst.beta, both.limit)
