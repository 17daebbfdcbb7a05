"""What three shipped scenarios described in release 0.1, before they took their standards' pilots."""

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
_FORMERLY: dict[str, dict[str, Any]] = {
    "wifi-indoor": _WITHOUT_GUARDS,
    "vehicle": _WITHOUT_GUARDS,
    "5g-uplink": {"ofdm.pilot_pattern": "comb", "ofdm.pilot_spacing": 6},
}


def is_former_meaning(stored: Mapping[str, Any], given: Scenario) -> bool:
    """Whether release 0.1 stored these keys for the name, and the changes to it, that now give this scenario."""
    theirs = Scenario(**stored)
    if "pilot_pattern" in stored.get("ofdm", {}):  # every later release stores that key
        return False
    for name, former in _FORMERLY.items():
        shipped = load_scenario(name)
        untouched = {key: value for key, value in former.items() if value_of(given, key) == value_of(shipped, key)}
        with suppress(PhylinkError):
            if untouched and given.replace(untouched) == theirs:
                return True
    return False
