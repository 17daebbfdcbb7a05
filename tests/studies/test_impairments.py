import mpmath
import numpy as np
import pytest
from scipy.special import logsumexp

import phylink
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.impaired import ImpairedDetector
from phylink.detectors.model_store import ModelStore
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.theory.impaired.density import log_i0e
from phylink.theory.impaired.model import ImpairmentModel
from phylink.trial.detector_builder import DetectorBuilder
from tests.helpers import assert_rate, ofdm, random_matrix

ALL = {"impairments.random_phase": True, "impairments.timing_offset_ns": 100, "impairments.gain_std_db": 2}


def test_bound_and_sweep_give_the_impaired_limit_beside_the_coherent_curve(tmp_path):
    link = phylink.Scenario(impairments={"random_phase": True}, simulation={"alphas": [0.01]})
    bound = phylink.bound(link)
    low, high = bound.limits.exact_interval[0]
    assert 0.52 < low < bound.limits.exact[0] < high < 0.54
    assert bound.limits.coherent[0] == pytest.approx(0.4494, abs=1e-4)
    assert (bound.theory, bound.band.detector) == ("limit", "aligned")
    bound.save(tmp_path)
    assert phylink.load(tmp_path) == bound
    (row,) = phylink.sweep(link, {"bob.snr_db": [10]}, analytic=True, out=tmp_path / "sweep").rows
    assert row["beta_coherent"] < row["beta_exact_low"] < 0.53 < 1.01 * row["beta_exact_high"]


def test_a_run_with_a_random_phase_meets_the_limit(small):
    result = phylink.run(small.replace({"impairments.random_phase": True}))
    (point,) = result.points
    assert (result.theory, result.agrees, point.threshold_method) == ("limit", True, "calibrated")
    assert_rate(point.beta, point.beta_exact, 8000 / 2)
    assert point.beta_coherent < point.beta_exact_interval[0]


@pytest.mark.parametrize(
    ("changes", "gaussian", "within"),
    [
        ({"impairments.random_phase": True}, 1.15, 1.15),
        ({"impairments.phase_per_antenna": True, "bob.antennas": 2, "ofdm.estimator": "linear"}, 1.15, 1.25),
        ({**ALL, "channel.k_factor_db": 0, "bob.snr_db": 20}, 1.6, 1.6),
    ],
)
def test_the_recommended_detector_stays_near_the_impaired_limit(small, changes, gaussian, within):
    """On 40,000 frames, `maximin` gets 0.99, 1.00 and 1.28 times the limit, and `nonlinear` 1.05, 1.24 and 1.32."""
    attacks = ["maximin", "nonlinear", "flood"]
    audit = phylink.audit("recommended", small.replace(changes), alpha=0.1, frames=6000, attacks=attacks)
    assert audit.limit_coherent < audit.limit_interval[0] < audit.worst.beta_interval[1]
    assert audit.attacks["maximin"].beta_interval[0] < gaussian * audit.limit
    assert audit.worst.beta_interval[0] < within * audit.limit
    assert audit.guarantee is None


def test_a_users_detector_meets_alpha_and_is_not_flooded():
    cov, rng = ofdm(4), np.random.default_rng(0)
    detector = phylink.recommended_detector(cov, 0.1, impairments={"random_phase": True, "gain_std_db": 1})
    threshold = detector.threshold(cov, 0.1)
    white = rng.standard_normal((20_000, 8, 2)) @ [1, 1j] / np.sqrt(2)
    factors = np.exp(2j * np.pi * rng.random((20_000, 2))) * 10 ** (rng.standard_normal((20_000, 2)) / 20)
    x, y = np.split(white @ np.linalg.cholesky(cov.matrix[:8, :8]).T * np.repeat(factors, 4, axis=1), 2, axis=1)
    assert_rate(np.mean(detector(x, y) > threshold), 0.1, 20_000 / 1.2)
    assert (detector(x, 1e4 * y) > threshold).all()
    assert (detector(x[:5], 0 * y[:5]) > threshold).all()
    with pytest.raises(phylink.PhylinkError, match="did you mean 'random_phase'"):
        phylink.recommended_detector(cov, 0.1, impairments={"random_phas": True})


def test_the_export_defines_the_score_as_the_manual_says(small, tmp_path):
    link = small.replace({**ALL, "impairments.gain_std_db": 0})
    with pytest.warns(phylink.PhylinkWarning, match="impaired_"):
        phylink.export_attack(link, tmp_path / "a.npz", alpha=0.1, attack="maximin")
    with np.load(tmp_path / "a.npz") as file:
        saved = {key.removeprefix("impaired_"): file[key] for key in file if key.startswith("impaired_")}
    frames = phylink.link_frames(link, 2000)

    def log_terms(law, known, rows, turns):
        undo = np.exp(2j * np.pi * np.outer(saved[f"{law}_slopes"], saved["positions"]))
        undone = turns[:, None, None, None] * undo[:, None] * rows
        s = np.concatenate([np.broadcast_to(known, (*undone.shape[:3], known.shape[1])), undone], axis=-1)
        K = saved[f"{law}_K"]
        exponent = -(s.conj() * (s @ np.linalg.inv(K).T)).sum(axis=-1).real - np.linalg.slogdet(K)[1]
        return exponent + np.log(saved[f"{law}_weights"])[:, None]

    posterior = np.exp(log_terms("reference", frames.x[:, :0], frames.x, np.ones(1))[0])
    slope = saved["reference_slopes"] @ posterior / posterior.sum(axis=0)
    x, turns = (
        frames.x * np.exp(2j * np.pi * np.outer(slope, saved["positions"])),
        np.exp(np.arange(64) * np.pi / 32 * 1j),
    )
    scores = np.subtract(*(logsumexp(log_terms(law, x, frames.y, turns), axis=(0, 1)) for law in ("eve", "alice")))
    assert scores == pytest.approx(phylink.recommended_detector(link, 0.1)(frames.x, frames.y), abs=1e-3)
    assert_rate(np.mean(scores > saved["threshold"]), 0.1, 2000)


def test_the_glrt_is_minus_the_log_density_of_u_given_x_over_all_phases():
    cov, (x, u) = ofdm(3), random_matrix(np.random.default_rng(0), 10, 3).reshape(2, 5, 3)
    turns = np.exp(2j * np.pi * np.arange(256) / 256)
    expected = -logsumexp([-glrt(cov)(x, turn * u) for turn in turns], axis=0)
    scores = ImpairedDetector(cov, ImpairmentModel(np.arange(3), phases=1), None)(x, u)
    assert scores - scores[0] == pytest.approx(expected - expected[0], abs=1e-6)


def test_a_design_pays_for_the_phase(small):
    link = small.replace({"impairments.random_phase": True})
    beta = (phylink.bound(small, alphas=[0.1]).band.guarantee[0] + phylink.bound(link, alphas=[0.1]).band.limit[0]) / 2
    options = {"alpha": 0.1, "beta": beta, "values": [1, 8], "confirm": False}
    steady, turning = (phylink.design(scenario, "protocol.averaged_frames", **options) for scenario in (small, link))
    assert (steady.value, steady.basis) == (1, "guarantee")
    assert (turning.value, turning.basis, turning.guaranteed_value) == (8, "search", None)


def test_eves_own_impairments_show_in_her_frames_and_change_no_study(small):
    link = small.replace({"impairments.random_phase": True})
    both = link.replace({"impairments.at_eve": True})
    factors = phylink.link_frames(both, 500).z / phylink.link_frames(link, 500).z
    assert factors == pytest.approx(np.repeat(factors[:, ::4], 4, axis=1))
    assert np.abs([factors[:, 0].mean(), (factors[:, 0] / factors[:, 4]).mean()]).max() < 4.5 / np.sqrt(500)
    bound = phylink.bound(both, alphas=[0.1])
    assert bound.limits == phylink.bound(link, alphas=[0.1]).limits
    assert "remove her own receiver's impairments" in " ".join(bound.notes)


@pytest.mark.parametrize("others", [{}, {"timing_offset_ns": 300, "gain_std_db": 1}])
def test_the_model_of_an_lmmse_receiver_gives_the_rates_of_the_link(others):
    link = LinkSource(
        phylink.Scenario(
            ofdm={"subcarriers": 16, "pilot_spacing": 1, "estimator": "lmmse"},
            bob={"snr_db": 20},
            eve={"capability": "over-the-air"},
            impairments={"random_phase": True, **others},
        )
    )
    model = GaussianSource(link.model, 0, impairments=link.impairments)
    detector, rng = (
        DetectorBuilder(model, ModelStore()).authenticator("best", "neyman-pearson", 0.1),
        np.random.default_rng(0),
    )
    on_model, on_link = (
        np.hstack(
            [
                [detector(batch, u) for u in (batch.y, batch.forge(link.model.optimal(batch.seen.z, rng)))]
                for batch in source.batches("test", 4000)
            ]
        )
        for source in (model, link)
    )
    threshold = np.quantile(on_model[0], 0.9)
    beta = np.mean(on_model[1] <= threshold)
    assert_rate(np.mean(on_link[0] > threshold), 0.1, 2000)
    assert_rate(np.mean(on_link[1] <= threshold), beta, 2000)
    assert beta < 1.6 * link.theory.exact_curve(link.model.optimal, [0.1])[0].beta


def test_a_timing_error_as_large_as_a_nexmon_radios_is_allowed_for():
    """The grid of slopes has eight times as many points as for ±25 ns. A coarse grid would reject Alice."""
    link = phylink.load_scenario("commodity-wifi").replace({"ofdm.pilot_spacing": 4, "bob.snr_db": 12})
    small, large = (
        phylink.audit(
            "recommended", link.replace({"impairments.timing_offset_ns": ns}), alpha=0.1, frames=3000, attacks="mmse"
        )
        for ns in (25, 200)
    )
    assert_rate(large.alpha, 0.1, 3000 / 1.5)
    assert small.limit_interval[0] < large.limit < large.worst.beta_interval[1]
    assert_rate(large.worst.beta, small.worst.beta, 3000 / 4)


def test_the_table_of_the_bessel_function_is_good_to_seven_digits():
    values = np.append(0.0, np.geomspace(1e-6, 1e14, 400))
    exact = [float(mpmath.log(mpmath.besseli(0, value) * mpmath.exp(-value))) for value in values]
    assert log_i0e(values) == pytest.approx(exact, abs=1e-7, rel=0)
