"""For each key that a design question may ask about: which values to try, and what counts as the answer."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import jn_zeros

from phylink.errors import PhylinkError, unknown
from phylink.scenario.schema import Scenario, known_key, ready_to_vary, value_of
from phylink.scenario.values import listed
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.theory.linalg import Array

MAX_VALUES = 2000
_LOBES = 40
_WAVELENGTHS = np.arange(161) / 16
"""Distances that follow J0 over ten wavelengths."""


class Question(NamedTuple):
    """Values in the order in which they are tried, with the scenario of each.

    The designer picks some keys, so any value that meets the target will do, and the answer is the
    first. The world picks others, so every value up to the answer must meet it.
    """

    key: str
    candidates: dict[Any, Scenario]
    chosen: bool
    rising: bool

    @property
    def by_guarantee(self) -> bool:
        """Whether Eve has few antennas at some value. No limit then rules a value out, so the guarantee decides."""
        return any(each.few_antennas for each in self.candidates.values())

    def scenario_at(self, value: Any) -> Scenario:
        """For any value, also one between the candidates."""
        return next(iter(self.candidates.values())).replace({self.key: value})

    def eve_knows_less(self, value: Any, *, than: Any) -> bool:
        """Whether the two links differ only in correlations of Eve's, which are no stronger at `value`.

        She could then make what she sees at `value` from what she sees at the other, by scaling it and adding Gaussian
        channels and noise of her own. So a guarantee there holds here too.
        """
        if not self.key.startswith(("eve.distance", "eve.rho")):
            return False
        here, there = (self.candidates.get(each) or self.scenario_at(each) for each in (value, than))
        return here.gaussian_channel and not here.few_antennas and bool(np.all(np.abs(here.rhos) <= np.abs(there.rhos)))


def _table(scenario: Scenario) -> dict[str, tuple[bool, bool, Iterable[Any]]]:
    """key: (the designer picks it, values are tried rising, the default values)."""
    channel = scenario.channel
    step = 12 if scenario.ofdm.dmrs else scenario.ofdm.pilot_spacing
    distances = _WAVELENGTHS * channel.wavelength
    correlations = np.linspace(0, 1, 51)
    decibels = np.arange(-10.0, 61.0)
    return {
        "ofdm.subcarriers": (True, True, range(step, 4097, step)),
        "ofdm.pilot_spacing": (True, False, range(1, min(scenario.ofdm.subcarriers, MAX_VALUES) + 1)),
        "alice.antennas": (True, True, range(1, 65)),
        "bob.antennas": (True, True, range(1, 65)),
        "bob.receivers": (True, True, range(1, 65)),
        "bob.snr_db": (True, True, decibels),
        "protocol.averaged_frames": (True, True, range(1, 101)),
        "protocol.enrolment_packets": (True, True, [2**k for k in range(1, 11)]),
        "protocol.window_packets": (True, True, range(1, 33)),
        "protocol.delay_ms": (False, True, 1e3 * distances / 5 / (channel.speed_mps or 1.0)),
        "channel.speed_mps": (False, True, 1e3 * distances / 5 / (scenario.protocol.delay_ms or 1.0)),
        "eve.distance_to_bob_m": (False, False, distances),
        "eve.distance_to_alice_m": (False, False, distances),
        "eve.rho_ae": (False, True, correlations),
        "eve.rho_be": (False, True, correlations),
        "eve.snr_db": (False, True, decibels),
        "eve.antennas": (False, True, range(1, 17)),
        "eve.transmit_antennas": (False, True, range(1, 17)),
    }


def _danger_spots(scenario: Scenario, key: str) -> Array:
    """Where J0 is worst for Bob: its peaks for Eve's distance, and its nulls for the channel's ageing."""
    metres = scenario.channel.wavelength / (2 * np.pi)
    others = {"protocol.delay_ms": scenario.channel.speed_mps, "channel.speed_mps": scenario.protocol.delay_ms}
    if key.startswith("eve.distance"):
        return np.asarray(metres * jn_zeros(1, _LOBES))
    return np.asarray(1e3 * metres * jn_zeros(0, _LOBES) / others[key]) if others.get(key) else np.zeros(0)


def question(scenario: Scenario, key: str, values: str | Iterable[Any] | None) -> Question:
    """The search for one key. Of the default values, those past a size limit are left out."""
    key = known_key(key)
    table = _table(scenario)
    if key not in table:
        raise PhylinkError(unknown("design key", key, table))
    chosen, rising, defaults = table[key]
    wanted = list(defaults) if values is None else listed(key, values)
    if values is not None and len(wanted) > MAX_VALUES:
        raise PhylinkError(f"a design question takes at most {MAX_VALUES} values")
    if values is None and not scenario.gaussian_channel:
        wanted = wanted[:: math.ceil(len(wanted) / 40)]  # each of these is a simulation
    scenario = ready_to_vary(scenario, {key: wanted})
    candidates = {}
    refusal = ""
    for value in wanted:
        try:
            changed = scenario.replace({key: value})
            if changed.ls_size > MAX_SEARCH_SIZE:
                raise PhylinkError(f"the search for attacks is limited to n = {MAX_SEARCH_SIZE}")
            candidates[value_of(changed, key)] = changed
        except PhylinkError as error:
            refusal = f"at {key} = {value}: {error}"
            if values is not None:
                raise PhylinkError(refusal) from None
    if not candidates:
        raise PhylinkError(refusal)
    for spot in _danger_spots(scenario, key).tolist():
        if min(candidates) < spot < max(candidates):
            candidates[spot] = scenario.replace({key: spot})
    return Question(key, dict(sorted(candidates.items(), reverse=not rising)), chosen, rising)
