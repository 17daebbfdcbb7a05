"""The part of a channel that does not age."""

import numpy as np
import pytest
from scipy.special import j0

import phylink

FRAMES = 20_000


@pytest.mark.parametrize("model", ["TDL-A", "independent"])
def test_it_keeps_the_phases_correlated(model):
    channel = {"model": model, "static_share": 0.6, "speed_mps": 10, "carrier_ghz": 2.99792458}
    scenario = phylink.Scenario(channel=channel, protocol={"delay_ms": 5}, ofdm={"subcarriers": 8}, bob={"snr_db": 40})
    expected = 0.6 + 0.4 * j0(np.pi)
    frames = phylink.link_frames(scenario, FRAMES)
    assert np.mean(frames.x * frames.y.conj()) == pytest.approx(expected, abs=4 / np.sqrt(FRAMES))
    assert np.mean(np.abs(frames.y) ** 2) == pytest.approx(1, abs=4 / np.sqrt(FRAMES))
    assert phylink.analytic_covariance(scenario).block("x", "y")[0, 0] == pytest.approx(expected)


def test_a_model_that_is_not_gaussian_has_none():
    with pytest.raises(phylink.PhylinkError, match="static_share is for TDL-A to C"):
        phylink.Scenario(channel={"model": "CDL-A", "static_share": 0.5})
