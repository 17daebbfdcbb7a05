"""Guarantees on receivers with impairments, in each study."""

import numpy as np
import pytest

import phylink
from tests.helpers import assert_rate, tolerate_warnings

QUICK = {"alpha": 0.1, "frames": 4000, "attacks": ["maximin", "best-reply"]}


@pytest.fixture(scope="module")
def turning(small):
    changes = {"channel.model": "independent", "ofdm.pilot_spacing": 2, "bob.snr_db": 12, "eve.rho_ae": 0.7}
    return small.replace({**changes, "impairments.random_phase": True})


def test_an_audit_proves_the_three_scores_and_names_the_one_beside_recommended(turning):
    def cosine(x, u):
        return (
            -(np.abs(np.sum(x.conj() * u, axis=1)) ** 2)
            / np.sum(np.abs(x) ** 2, axis=1)
            / np.sum(np.abs(u) ** 2, axis=1)
        )

    audit = phylink.audit([cosine, "aligned", "correlation", "phase-invariant", "distance"], turning, **QUICK)
    own, *proved, distance = audit.detectors.values()
    assert all(audit.limit < each.worst.beta_interval[0] < each.guarantee < 1 for each in proved)
    assert (own.guarantee, distance.guarantee, audit.recommended.guarantee) == (None, 1, None)
    assert (audit.guarantee_status, audit.aligned_guarantee) == ("proved", proved[0].guarantee)
    assert "The aligned detector is guaranteed to hold her to" in str(audit).partition("\n")[0]
    (note,) = [finding.text for finding in audit.findings if finding.code == "like-a-built-in"]
    assert "'cosine' seems to make the same decisions as the built-in correlation" in note


def test_correlation_has_a_guarantee_on_a_covariance_for_the_threshold_in_use():
    """An Eve who knows nothing passes a cosine of t with the probability (1 − t²)^(n − 1)."""
    audit = phylink.audit("correlation", phylink.identity_model(8, rho=0.0, sigma=0.9), attacks="blind", frames=2000)
    exact = (1 - (1 - audit.detectors["correlation"].threshold) ** 2) ** 7
    assert exact < audit.guarantee < 2.5 * exact


def test_bound_and_an_analytic_sweep_name_the_detector(turning):
    bound = phylink.bound(turning)
    assert bound.band.limit[0] < bound.band.guarantee[0] < 3 * bound.band.limit[0]
    assert (bound.band.detector, bound.band.status) == ("aligned", "proved")
    sweep = phylink.sweep(turning, {"impairments.random_phase": [False, True]}, analytic=True)
    assert sweep.rows[1]["beta_guarantee"] == bound.band.guarantee[0]
    assert "Against the chernoff or aligned detector" in str(sweep)


@pytest.mark.parametrize(
    ("changes", "alpha", "reason"),
    [
        ({}, 1e-6, "its threshold is counted"),
        ({"channel.model": "flat", "ofdm.estimator": "lmmse", "impairments.timing_offset_ns": 50}, 0.1, "every pilot"),
    ],
)
def test_bound_says_why_it_has_none(turning, changes, alpha, reason):
    bound = phylink.bound(turning.replace(changes), alphas=[alpha])
    assert bound.band.guarantee == (1,)
    assert reason in bound.details()


def test_a_design_rests_on_the_guarantee_of_the_aligned_detector(turning):
    answer = phylink.design(
        turning.replace({"eve.antennas": 2}), "bob.antennas", alpha=0.1, beta=0.02, values=[1, 2], confirm=False
    )
    assert (answer.value, answer.basis, answer.guarantee_detector) == (2, "guarantee", "aligned")
    assert answer.beta < answer.guarantee < 0.02
    assert "rests on the guarantee of the aligned detector" in answer.answer


@tolerate_warnings
def test_the_exported_matrices_give_the_score_on_the_link(turning, tmp_path):
    changes = {"bob.antennas": 2, "impairments.phase_per_antenna": True, "impairments.timing_offset_ns": 30}
    link = turning.replace({**changes, "ofdm.estimator": "linear"})
    phylink.export_attack(link, tmp_path / "a.npz", alpha=0.1, attack="maximin")
    with np.load(tmp_path / "a.npz") as file:
        assert (file["guarantee"], file["guarantee_is_proved"]) == (1, 0)
        aligned = {name.removeprefix("aligned_"): file[name] for name in file if name.startswith("aligned_")}
    frames = phylink.link_frames(link, 4000)
    x, y = (part @ aligned["entries"].T for part in (frames.x, frames.y))
    (xx, xu), (_, uu) = (np.hsplit(rows, 2) for rows in np.vsplit(aligned["Q"], 2))
    runs = np.repeat(np.eye(aligned["runs"]), len(xx) // aligned["runs"], axis=0)
    fits = [
        np.sum(np.abs((x.conj() @ xu * u) @ runs) ** 2 / ((u.conj() @ uu * u) @ runs).real, axis=1)
        for u in y * aligned["turns"][:, None]
    ]
    scores = np.sum(x.conj() @ xx * x, axis=1).real - np.max(fits, axis=0)
    assert_rate(np.mean(scores > aligned["threshold"]), 0.097, 4000)
    assert aligned["guarantee"] < 1 == aligned["guarantee_is_proved"]
