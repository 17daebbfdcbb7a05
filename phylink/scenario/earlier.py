"""What three shipped scenarios were in earlier releases: without their standards' pilots, or with fewer frames."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from phylink.errors import PhylinkError
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario, value_of

_WITHOUT_GUARDS = {
    "ofdm.subcarriers": 52,
    "ofdm.guard_carriers": (0, 0),
    "ofdm.dc_null": False,
    "ofdm.pilot_spacing": 2,
}
_FEWER_FRAMES = {"simulation.training_frames": 50_000}
_IN_FIRST_RELEASE: dict[str, dict[str, Any]] = {
    "wifi-indoor": _WITHOUT_GUARDS,
    "vehicle": _WITHOUT_GUARDS,
    "5g-uplink": {"ofdm.pilot_pattern": "comb", "ofdm.pilot_spacing": 6, **_FEWER_FRAMES},
}


def is_former_meaning(stored: Mapping[str, Any], given: Scenario) -> bool:
    """Whether an earlier release stored these keys for the name, and the changes to it, that now give this scenario."""
    theirs = Scenario(**stored)
    pattern = stored.get("ofdm", {}).get("pilot_pattern")  # every release after 0.1 stores that key
    formerly = {None: _IN_FIRST_RELEASE, "nr-dmrs": {"5g-uplink": _FEWER_FRAMES}}.get(pattern, {})
    for name, former in formerly.items():
        shipped = load_scenario(name)
        untouched = {key: value for key, value in former.items() if value_of(given, key) == value_of(shipped, key)}
        with suppress(PhylinkError):
            if untouched and given.replace(untouched) == theirs:
                return True
    return False
