"""The phase, timing offset and gain that a receiver puts on each packet."""

import numpy as np

from phylink.link.profiles import steering
from phylink.scenario.link_keys import Impairments
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator


def distortion(impairments: Impairments, frequencies: Array, packets: int, seed: int) -> Array:
    """Factors of shape (packets, 1, 1, frequencies). All antennas share one oscillator and one gain."""
    rng = generator(seed)
    phase = rng.uniform(-np.pi, np.pi, packets) * impairments.random_phase
    delay = rng.uniform(-1, 1, packets) * impairments.timing_offset_ns * 1e-9
    gain = 10 ** (rng.normal(0, impairments.gain_std_db, packets) / 20)
    factors: Array = (steering(frequencies, delay) * gain * np.exp(1j * phase)).T[:, None, None, :]
    return factors
