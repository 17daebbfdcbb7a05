"""Values that are allowed, but almost surely in another unit than their key's."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from phylink.errors import PhylinkWarning, warn
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.scenario.labels import shown, unit_of
from phylink.scenario.link_keys import LinkSpec

_Doubt = tuple[Callable[[Any], bool], str]
_LINEAR = "a linear ratio r is 10 log10(r) dB"
_NS = "1 s is 1e9 ns, and 1 µs is 1000 ns"


def _between(low: float, high: float = math.inf) -> Callable[[Any], bool]:
    return lambda value: value is not None and low < value < high


def _looks_linear(powers: Sequence[float]) -> bool:
    return len(set(powers)) > 1 and 0 < min(powers) <= max(powers) <= 1


_SNR: list[_Doubt] = [(_between(60), _LINEAR)]
_DISTANCE: list[_Doubt] = [(_between(5000), "1 mm is 0.001 m"), (_between(0, 1e-5), "1 km is 1000 m")]
_DOUBTS: dict[str, list[_Doubt]] = {
    "channel.delay_spread_ns": [(_between(0, 1.5), _NS)],
    "channel.carrier_ghz": [(_between(300), "1 MHz is 0.001 GHz"), (_between(0, 0.003), "1 THz is 1000 GHz")],
    "channel.speed_mps": [(_between(150), "1 km/h is 0.278 m/s")],
    "channel.static_lifetime_s": [(_between(0, 0.01), "1 hour is 3600 s")],
    "channel.delays_ns": [(lambda delays: 0 < max(delays, default=0) < 5, _NS)],
    "channel.powers_db": [(_looks_linear, _LINEAR)],
    "channel.k_factor_db": [(_between(30), _LINEAR)],
    "ofdm.spacing_khz": [(_between(7000), "1 Hz is 0.001 kHz"), (_between(0, 1), "1 MHz is 1000 kHz")],
    "protocol.delay_ms": [(_between(0, 0.0100001), "1 s is 1000 ms")],
    "protocol.interval_ms": [(_between(0, 0.0500001), "1 s is 1000 ms")],
    "bob.snr_db": _SNR,
    "bob.receiver_gains_db": [(_looks_linear, _LINEAR)],
    "eve.snr_db": _SNR,
    "eve.max_power_db": [(_between(-math.inf, -20), "it is relative to Alice's power, and not in dBm or dBW")],
    "eve.distance_to_bob_m": _DISTANCE,
    "eve.distance_to_alice_m": _DISTANCE,
    "impairments.timing_offset_ns": [(_between(0, 0.1), _NS)],
    "impairments.gain_std_db": [(_between(10), "a gain of ±10% is ±0.8 dB")],
}


def doubtful_units(spec: LinkSpec) -> list[Finding]:
    """A warning for each such value."""
    values = {key: attrgetter(key)(spec) for key in _DOUBTS}
    return [
        codes.DOUBTFUL_UNIT(
            f"{key} = {shown(values[key])} is read in {unit_of(key)}, which makes it unusual. Check the unit: {hint}."
        )
        for key, doubts in _DOUBTS.items()
        for is_doubtful, hint in doubts
        if is_doubtful(values[key])
    ]


def warn_of_units(spec: LinkSpec, category: type[PhylinkWarning] = PhylinkWarning) -> None:
    """Raise those as Python warnings."""
    for finding in doubtful_units(spec):
        warn(finding.text, category)
