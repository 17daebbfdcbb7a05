"""A β far too rare to count, measured through Sionna's blocks and Eve's transmitter."""

import numpy as np
import pytest

import phylink
from benchmarks.rare_events import STRONG_LINK
from phylink.link.radio.transmitter import LinkRadio
from phylink.sources.link import LinkSource
from phylink.theory.gaussian.attack import forged_factor


def strong_link(**changes):
    return phylink.load_scenario("ofdm").replace(STRONG_LINK | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"eve.capability": "ideal", "ofdm.estimator": "lmmse", "channel.k_factor_db": 3},
        {"alice.antennas": 2, "bob.antennas": 2, "bob.correlation": 0.5, "protocol.averaged_frames": 3},
    ],
)
def test_the_law_that_is_read_off_the_link_is_the_analytic_one(changes):
    source = LinkSource(strong_link(**changes))
    cov, attack = source.informed_model.cov, source.informed_model.optimal
    law = source.forgery_law(attack)
    x, target, noise = np.split(law.factor, 3)
    ours, analytic = np.vstack([x, target + noise]), forged_factor(cov, attack)
    assert ours @ ours.conj().T == pytest.approx(analytic @ analytic.conj().T, abs=1e-4)
    assert law.mean[: 2 * cov.n] == pytest.approx(cov.mean[: 2 * cov.n], abs=1e-4)
    white = np.random.default_rng(0).standard_normal((20, ours.shape[1]))
    sent = np.hstack(law.transmit(white, np.random.default_rng(1)))
    assert sent == pytest.approx(white @ ours.T + law.mean[: 2 * cov.n], abs=1e-3)


def test_an_audit_meets_the_exact_curve_near_one_in_a_billion():
    scenario = strong_link()
    source = LinkSource(scenario)
    cov, attack = source.model.cov, source.model.optimal
    detector = phylink.neyman_pearson(cov, attack)
    audit = phylink.audit({"best": detector}, scenario, attacks=["optimal"], frames=30_000)
    exact = detector.beta(cov, attack, audit.detectors["best"].threshold)
    assert 3e-10 < exact < 3e-9
    assert audit.worst.method == "importance"
    assert audit.worst.beta == pytest.approx(exact, rel=4 / np.sqrt(audit.worst.effective_samples))
    assert audit.worst.effective_samples > 1600  # so the tolerance is below 10%


def test_a_run_samples_through_the_transmitter(monkeypatch):
    """A transmitter that is 3% too loud must show in β, which sampling the model would never notice."""
    scenario = strong_link(**{"simulation.test_frames": 20_000, "simulation.alphas": [0.01]})
    cov = phylink.analytic_covariance(scenario)
    attack = LinkSource(scenario).model.optimal
    detector = phylink.neyman_pearson(cov, attack)
    exact = phylink.error_region(cov, attack).exact(0.01)

    def measured():
        return phylink.run(scenario, detectors={"best": detector}, attacks={"paper": attack}).points[0]

    point = measured()
    assert point.method == "importance"
    margin = point.beta_interval[1] - point.beta
    assert abs(point.beta - exact) < 2 * margin < 0.15 * exact
    sound = LinkRadio.pilots_from_eve
    monkeypatch.setattr(LinkRadio, "pilots_from_eve", lambda self, target, noise: sound(self, 1.03 * target, noise))
    assert abs(measured().beta - exact) > 2 * margin


def test_a_limited_eve_is_only_counted():
    source = LinkSource(strong_link(**{"eve.capability": "limited"}))
    assert source.forgery_law(source.model.optimal) is None


def test_a_run_names_a_listed_attack_that_could_only_be_counted():
    frames = {"simulation.training_frames": 20_000, "simulation.test_frames": 5000, "simulation.alphas": [0.01]}
    result = phylink.run(strong_link(**frames), attacks=["optimal", "plain"])
    assert [point.method for point in result.points] == ["importance", "count"]
    assert "could not be sampled: plain" in " ".join(result.caveats)


def test_an_attack_is_sampled_only_if_it_may_be_the_worst():
    link = phylink.load_scenario("ofdm").replace({"bob.snr_db": 30, "eve.rho_ae": 0.5})
    audit = phylink.audit("recommended", link, attacks=["mmse", "maximin", "replay"], frames=5000)
    assert [outcome.method for outcome in audit.attacks.values()] == ["importance", "importance", "count"]
    assert audit.attacks["replay"].beta_interval[1] < audit.worst.beta
