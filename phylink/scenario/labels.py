"""Scenario keys in words, for axes, legends and sentences."""

from typing import Any

_WORDS = {
    "format_version": "format version",
    "seed": "seed",
    "channel.model": "channel model",
    "channel.delay_spread_ns": "delay spread",
    "channel.carrier_ghz": "carrier frequency",
    "channel.speed_mps": "speed",
    "channel.delays_ns": "tap delays",
    "channel.powers_db": "tap powers",
    "channel.k_factor_db": "Rician K factor",
    "channel.static_share": "static share of the channel",
    "channel.static_lifetime_s": "lifetime of the static share",
    "ofdm.subcarriers": "subcarriers",
    "ofdm.spacing_khz": "subcarrier spacing",
    "ofdm.pilot_spacing": "subcarriers per pilot",
    "ofdm.estimator": "Bob's estimator",
    "ofdm.pilot_pattern": "pilots",
    "ofdm.guard_carriers": "guard carriers",
    "ofdm.dc_null": "null at DC",
    "protocol.delay_ms": "age of Bob's reference",
    "protocol.averaged_frames": "frames in Bob's reference",
    "protocol.enrolment_packets": "packets in the enrolment",
    "protocol.interval_ms": "time between packets",
    "protocol.tracked_packets": "tracked packets",
    "protocol.window_packets": "packets in the window",
    "alice.antennas": "Alice's antennas",
    "alice.correlation": "Alice's antenna correlation",
    "bob.antennas": "Bob's antennas",
    "bob.correlation": "Bob's antenna correlation",
    "bob.snr_db": "Bob's SNR",
    "bob.receivers": "Bob's receivers",
    "bob.receiver_gains_db": "path gains of Bob's receivers",
    "eve.transmit_antennas": "Eve's transmit antennas",
    "eve.antennas": "Eve's antennas",
    "eve.correlation": "Eve's antenna correlation",
    "eve.snr_db": "Eve's SNR",
    "eve.rho_ae": "Alice–Eve correlation",
    "eve.rho_be": "Bob–Eve correlation",
    "eve.distance_to_bob_m": "Eve's distance to Bob",
    "eve.distance_to_alice_m": "Eve's distance to Alice",
    "eve.capability": "Eve's radio",
    "eve.max_power_db": "Eve's power cap",
    "impairments.random_phase": "random phase",
    "impairments.phase_per_antenna": "phase per antenna",
    "impairments.timing_offset_ns": "largest timing offset",
    "impairments.gain_std_db": "deviation of the gain",
    "impairments.at_eve": "impairments at Eve",
    "payload.modulation": "modulation",
    "payload.code_rate": "code rate",
    "payload.symbols": "data symbols",
    "payload.frames": "decoded frames",
    "simulation.training_frames": "training frames",
    "simulation.test_frames": "test frames",
    "simulation.placements": "placements",
    "simulation.users": "enrolled users",
    "simulation.alphas": "target false alarm rates",
    "simulation.detectors": "detectors",
    "simulation.attacks": "attacks",
    "simulation.beta_precision": "relative precision of β",
}
_UNITS = {"ns": "ns", "ms": "ms", "khz": "kHz", "ghz": "GHz", "mps": "m/s", "db": "dB", "m": "m", "s": "s"}


def unit_of(key: str) -> str:
    """The unit that a key's name ends in, if any."""
    return _UNITS.get(key.rpartition("_")[2], "")


def axis_label(key: str) -> str:
    """As in "Bob's SNR (dB)"."""
    words = _WORDS[key]
    label = words[0].upper() + words[1:]
    return f"{label} ({unit})" if (unit := unit_of(key)) else label


def shown(value: Any) -> str:
    """A key's value as text."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def setting_in_words(key: str, value: Any) -> str:
    """As in "Bob's SNR = 10 dB"."""
    return f"{_WORDS[key]} = {shown(value)} {unit_of(key)}".rstrip()
