"""One Rayleigh tap, against the closed forms in the scripts of elmehdiilli/PLA_paper_codes."""

import numpy as np
import pytest
from scipy.special import j0

import phylink
from tests.helpers import assert_within


def test_plain_transmission_meets_the_published_form_and_the_best_reply_beats_it():
    speed, noise, alpha = 20 / 3.6, 0.01, 0.01
    rho = j0(2 * np.pi * speed * 1e-3 * 2.5e9 / 299_792_458)
    threshold = -np.log(alpha) * (2 * (1 - rho) + 2 * noise)
    published = 1 - np.exp(-threshold / (2 + 2 * noise))
    silent = 1 - np.exp(-threshold / (1 + 2 * noise))  # Eve sends nothing, so u is Bob's noise alone
    assert (published, silent) == pytest.approx((0.132, 0.245), abs=5e-4)
    scenario = phylink.Scenario(
        channel={"model": "flat", "carrier_ghz": 2.5, "speed_mps": speed},
        ofdm={"subcarriers": 1, "pilot_spacing": 1},
        protocol={"delay_ms": 1},
        bob={"snr_db": 20},
        eve={"rho_ae": 0, "rho_be": 0, "capability": "over-the-air"},
    )
    audit = phylink.audit("distance", scenario, alpha=alpha, attacks=["plain", "best-reply"])
    assert_within(audit.attacks["plain"], published, frames=100_000)
    assert_within(audit.attacks["best-reply"], silent, frames=100_000)
    assert audit.guarantee == pytest.approx(silent, rel=1e-5)
