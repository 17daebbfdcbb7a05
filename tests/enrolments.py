"""Links with an enrolment, for the tests that share them."""

import phylink


def reference_link(enrolment, window=1, **changes):
    """Eight independent subcarriers, of which 80% of the power stands still. Keys are written as bob__snr_db."""
    scenario = phylink.Scenario(
        channel={"model": "independent", "static_share": 0.8, "speed_mps": 1, "carrier_ghz": 2.4},
        ofdm={"subcarriers": 8, "pilot_spacing": 1},
        protocol={"enrolment_packets": enrolment, "window_packets": window, "interval_ms": 20, "delay_ms": 100},
        bob={"snr_db": 15},
        eve={"snr_db": 15, "rho_ae": 0.7, "rho_be": 0},
    )
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


UNEVEN = {
    "channel__model": "TDL-A",
    "ofdm__subcarriers": 12,
    "ofdm__pilot_spacing": 4,
    "bob__antennas": 2,
    "bob__correlation": 0.5,
    "eve__rho_be": 0.6,
    "eve__snr_db": 25,
    "eve__capability": "over-the-air",
}
"""Changes that bring in unequal modes, correlated antennas, Eve's own channel and a noise floor."""
