"""A link on which Eve stands beside Alice and hears almost nothing, so her own channel is all that she has."""

import pickle

import numpy as np
import pytest

import phylink
from tests.helpers import assert_rate, assert_within, tolerate_warnings

LINK = phylink.Scenario(
    ofdm={"subcarriers": 52, "spacing_khz": 120},
    bob={"snr_db": 15},
    eve={"snr_db": -5, "rho_ae": 0.0, "rho_be": 0.95, "capability": "over-the-air"},
)
LIMIT = 0.859


def test_bound_shows_the_band_far_above_the_papers_curve():
    bound = phylink.bound(LINK, alphas=[0.01])
    assert bound.limits.exact[0] < 0.009
    assert bound.band.limit[0] == pytest.approx(LIMIT, abs=1e-3)
    assert bound.band.limit[0] < bound.band.guarantee[0] < 1.01 * LIMIT
    assert bound.band.status == "proved"
    assert bound.to_pandas().loc[0, "guarantee"] == bound.band.guarantee[0]


def test_design_does_not_call_it_safe():
    answer = phylink.design(LINK, "ofdm.subcarriers", alpha=0.01, beta=0.01, values="44:60:8", confirm=False)
    assert (answer.met, answer.basis, answer.guaranteed_value) == (False, "limit", None)


@pytest.mark.parametrize(("capability", "tries"), [("over-the-air", 2), ("limited", 1)])
def test_the_searches_use_her_channel_and_the_guarantee_covers_it(capability, tries):
    link = LINK.replace({"eve.capability": capability})
    audit = phylink.audit("recommended", link, frames=6000, attacks=["optimal", "best-reply", "plain"], tries=tries)
    assert LIMIT < audit.guarantee < 1.01 * LIMIT
    assert 0.8 < audit.attacks["plain"].beta < audit.attacks["best-reply"].beta_interval[1]
    if capability == "limited":  # she misses her target a little
        assert audit.attacks["best-reply"].beta_interval[0] < LIMIT
    else:
        assert_within(audit.attacks["best-reply"], LIMIT, frames=6000)
    assert tries == 1 or audit.detectors["recommended"].sequences["joint"].beta > audit.worst.beta


def test_the_export_holds_the_attack_with_her_channel(tmp_path):
    with pytest.warns(phylink.PhylinkWarning, match="own channel to Bob matters"):
        phylink.export_attack(LINK, tmp_path / "a.npz", attack="maximin")
    with np.load(tmp_path / "a.npz") as saved:
        assert saved["G"].shape == (13, 26)
        cov, detector = phylink.JointCovariance(saved["K_informed"], 13), phylink.QuadraticDetector(saved["Q"])
        beta = detector.beta(cov, phylink.GaussianAttack(saved["G_informed"], saved["W_informed"]), saved["threshold"])
        assert beta == pytest.approx(LIMIT, abs=1e-3)
        assert beta < saved["guarantee"] < 1.01 * LIMIT


def test_a_run_meets_the_prediction_for_an_attack_with_her_channel():
    keys = {"detectors": ["recommended"], "attacks": ["maximin"], "alphas": [0.01], "test_frames": 6000}
    result = phylink.run(LINK.replace({f"simulation.{key}": value for key, value in keys.items()}))
    assert result.agrees
    assert "her own channel" in result.notes[0]
    assert_rate(result.points[0].beta, LIMIT, 6000)


@pytest.mark.parametrize("copied", [lambda cov: cov, lambda cov: pickle.loads(pickle.dumps(cov))])
def test_the_links_covariance_does_not_lose_her_channel(copied):
    cov = copied(phylink.analytic_covariance(LINK))
    bare = phylink.JointCovariance(cov.matrix, cov.n)
    audit = phylink.audit("recommended", cov, frames=6000, attacks=["optimal", "best-reply"])
    assert (audit.m, audit.divergence) == (26, phylink.optimal_attack(bare).divergence)
    assert phylink.bound(bare, alphas=[0.01]).band.guarantee[0] < 0.02
    # An ideal Eve can imitate Bob's noise, so she does at least as well as on the link.
    assert LIMIT < audit.limit == phylink.bound(cov, alphas=[0.01]).band.limit[0] < audit.guarantee
    assert_within(audit.worst, audit.limit, frames=6000)
    assert phylink.recommended_detector(bare, 0.01).guarantee(cov, 0.01) > LIMIT


def test_a_rare_beta_on_the_links_covariance_is_that_of_the_informed_one():
    link = LINK.replace({"eve.rho_be": 0.3, "bob.snr_db": 25, "channel.speed_mps": 0.3})
    cov, informed = (phylink.analytic_covariance(link, eves_channel=given) for given in (False, True))
    for name, share in (("distance", 0.1), ("phase-invariant", 0.5)):
        ours, theirs = (phylink.audit(name, each, frames=20_000, attacks=["mmse"]).worst for each in (cov, informed))
        assert (ours.method != "count", ours.beta) == (True, pytest.approx(theirs.beta, rel=share))


def test_the_links_covariance_says_that_it_has_lost_the_impairments():
    cov = phylink.analytic_covariance(LINK.replace({"impairments.random_phase": True}))
    assert "for a steady receiver" in str(phylink.bound(cov, alphas=[0.1])).splitlines()[1]
    with pytest.warns(phylink.PhylinkWarning, match="for a steady receiver"):
        phylink.recommended_detector(cov, 0.1).guarantee(cov, 0.1)


@tolerate_warnings
def test_a_file_that_was_exported_from_it_gets_no_guarantee(tmp_path):
    phylink.export_attack(LINK, tmp_path / "attack.mat")
    phylink.export_frames(LINK, tmp_path / "frames.npz", frames=3000)
    for name in ("attack.mat", "frames.npz"):
        audit = phylink.audit("distance", tmp_path / name, alpha=0.1, frames=500, attacks=["mmse"])
        assert (audit.guarantee, "look safer than the link is" in str(audit).splitlines()[1]) == (1, True)
    informed = phylink.load_data(tmp_path / "attack.mat", k="K_informed")
    assert phylink.bound(informed, alphas=[0.01]).band.guarantee[0] == pytest.approx(LIMIT, rel=0.01)
