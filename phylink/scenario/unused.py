"""Keys that are set, but do not do what they seem to."""

from collections.abc import Iterator

import numpy as np
from scipy.special import j0

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.scenario.link_keys import RIVAL_KEYS
from phylink.scenario.schema import Scenario, value_of

_DEFAULTS = Scenario()
_FIRST_NULL = 2.4048


def on_the_keys(scenario: Scenario) -> Iterator[Finding]:
    """A caveat for each key that has no effect, and one if a default still puts Eve close by."""
    for key, needs in _lacking(scenario).items():
        if value_of(scenario, key) != value_of(_DEFAULTS, key):
            yield codes.UNUSED_KEY(f"{key} has no effect without {needs}.")
    eve = scenario.eve
    for (rho, distance), node in zip(RIVAL_KEYS.items(), ("Bob", "Alice"), strict=True):
        is_default = getattr(eve, rho) == getattr(_DEFAULTS.eve, rho)
        if is_default and (eve.distance_to_bob_m is not None or eve.distance_to_alice_m is not None):
            phases = np.linspace(_FIRST_NULL, 0)
            metres = np.interp(getattr(eve, rho), j0(phases), phases) * scenario.channel.wavelength / (2 * np.pi)
            yield codes.EVES_POSITION(
                f"eve.{rho} is still {getattr(eve, rho):g}, which also puts Eve {100 * metres:.2g} cm from {node}. If "
                f"she is not there, set eve.{distance} too."
            )


def _lacking(scenario: Scenario) -> dict[str, str]:
    """For each key that has no effect here, what it needs."""
    channel = scenario.channel
    impairments = scenario.impairments
    has_delays = channel.model not in ("flat", "independent") or impairments.timing_offset_ns
    enrols = not scenario.protocol.one_pair
    needs: dict[str, tuple[object, str]] = {
        "channel.delay_spread_ns": (channel.model[1:3] == "DL", "a TDL or CDL as channel.model"),
        "channel.static_lifetime_s": (channel.static_share, "channel.static_share"),
        "ofdm.spacing_khz": (has_delays, "a channel with delays, or a timing offset"),
        "protocol.interval_ms": (enrols, "an enrolment or a window"),
        "alice.correlation": (scenario.alice.antennas > 1, "several alice.antennas"),
        "bob.correlation": (scenario.bob.antennas > 1, "several bob.antennas"),
        "eve.correlation": (max(scenario.eve.antennas, scenario.bob.all_antennas) > 1, "several eve.antennas"),
        "eve.max_power_db": (scenario.eve.limited, 'eve.capability = "limited"'),
        "impairments.at_eve": (impairments.active, "an impairment"),
        "simulation.placements": (enrols, "an enrolment or a window"),
    }
    for key in ("code_rate", "symbols", "frames"):
        needs[f"payload.{key}"] = scenario.payload.bits_per_symbol, "payload.modulation"
    return {key: what for key, (is_there, what) in needs.items() if not is_there}
