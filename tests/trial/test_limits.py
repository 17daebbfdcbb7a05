"""One link and one α have one limit."""

import numpy as np
import pytest

import phylink
from phylink.sources.link import LinkSource
from phylink.theory.linalg import complex_normal
from tests.helpers import tolerate_warnings

TURNING = {"impairments.random_phase": True}


@tolerate_warnings
@pytest.mark.parametrize("changes", [{}, TURNING, {"channel.model": "CDL-B"}], ids=["steady", "turning", "cdl"])
def test_every_study_gives_the_same_limit(small, changes):
    link = small.replace({"simulation.alphas": [0.3, 0.1, 0.01], "simulation.test_frames": 1000, **changes})
    limit = phylink.bound(link, alphas=[0.01]).band.limit[0]
    audit = phylink.audit("distance", link, alpha=[0.01, 0.2], attacks=["blind"])
    assert (audit.limit, audit.limit_attack) == (pytest.approx(limit, rel=1e-9), "maximin")
    assert phylink.run(link).points[-1].beta_limit == pytest.approx(limit, rel=1e-9)
    design = phylink.design(link, "bob.snr_db", alpha=0.01, beta=0.01, values=[10], confirm=False, detector="distance")
    assert design.limit == pytest.approx(limit, rel=1e-9)


def test_the_limit_is_the_exact_curve_of_the_attack_that_it_names(small):
    cov = phylink.analytic_covariance(small, eves_channel=True)
    expected = phylink.error_region(cov, phylink.maximin_attack(cov, 0.05)).exact(0.05)
    assert LinkSource(small).theory.limit(0.05).beta == pytest.approx(expected, rel=1e-9)


def test_impairments_never_lower_the_limit(small):
    """A tiny gain error leaves the limit as it is, so that sampling alone would lower it half of the time."""
    alphas = [0.5, 0.1, 1e-2, 1e-3, 1e-4]
    steady = phylink.bound(small, alphas=alphas).band.limit
    impaired = phylink.bound(small.replace({"impairments.gain_std_db": 0.001}), alphas=alphas).band.limit
    assert all(with_them >= without for with_them, without in zip(impaired, steady, strict=True))


def test_eves_channel_matters_only_where_it_tells_her_more_than_z(small):
    deaf = small.replace({"eve.snr_db": -10, "eve.rho_be": 0.95})
    assert LinkSource(deaf).theory.eves_channel_matters()
    assert not LinkSource(deaf.replace({"eve.rho_be": 0.0})).theory.eves_channel_matters()


@tolerate_warnings
def test_a_channel_that_fails_the_checks_keeps_the_stronger_attack(small):
    def shadowed(frames, rng):
        links = complex_normal(rng, 3, frames, 1, 1, 1, 16) * np.exp(0.3 * rng.standard_normal((frames, 1, 1, 1, 1)))
        return tuple(links)

    link = phylink.Link(
        small.replace({"channel.speed_mps": 0, "ofdm.pilot_spacing": 1, "bob.snr_db": 5}), channel=shadowed
    )
    bound = phylink.bound(link, alphas=[0.01])
    assert "misfit-channel" in {finding.code for finding in bound.findings}
    assert bound.band.limit[0] > 2 * LinkSource(link).informed_model.papers_curve(0.01)
