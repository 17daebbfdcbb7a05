"""The phase, timing offset and gain that a receiver puts on each packet."""

from dataclasses import replace

import numpy as np

from phylink.link.radio.interpolation import estimate_noise, estimator_matrix
from phylink.scenario.link_keys import Bob, Eve, Impairments, LinkSpec
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.impaired.model import NEPERS_PER_DB, ImpairmentModel
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive, generator

_GAIN_REACH = 4
"""Two packets' gains differ by at most so many deviations of one, but for 0.5% of the time."""


def _of_receiver(impairments: Impairments, node: Bob | Eve, frequencies: Array) -> ImpairmentModel:
    sites = node.receivers if isinstance(node, Bob) else 1
    phases = sites * (node.antennas if impairments.phase_per_antenna else impairments.random_phase)
    timing = impairments.timing_offset_ns * 1e-9
    return ImpairmentModel(frequencies, sites * node.antennas, phases, timing, impairments.gain_std_db, sites=sites)


def impairment(impairments: Impairments, node: Bob | Eve, frequencies: Array, packets: int, seed: int) -> Array:
    """Factors of shape (packets, antennas, 1, frequencies). A seed gives the same packets at any frequencies."""
    prior = _of_receiver(impairments, node, frequencies)
    return prior.factors(*prior.draw(packets, generator(seed))).reshape(packets, prior.pairs, 1, -1)


def impairments_of(spec: LinkSpec) -> ImpairmentModel | None:
    """Bob's impairments as transformations of his estimates, if he has any."""
    if not spec.impairments.active:
        return None
    return replace(
        _of_receiver(spec.impairments, spec.bob, spec.ofdm.estimate_frequencies),
        pairs=spec.pairs,
        estimator=None if spec.ofdm.estimator == "ls" else estimator_matrix(spec),
        noise=estimate_noise(spec),
    )


def alignment_of(spec: LinkSpec, at_pilots: bool = False) -> Alignment:
    """What must be taken out of two of Bob's estimates, or of his LS estimates, before they can be compared."""
    impairments = spec.impairments
    frequencies = spec.ofdm.frequencies[spec.ofdm.estimates if at_pilots or spec.ofdm.estimator == "ls" else ...]
    positions = np.round(frequencies / (1e3 * spec.ofdm.spacing_khz)).astype(int)
    sharing = 1 if impairments.phase_per_antenna else spec.bob.antennas
    groups = np.repeat(np.arange(spec.bob.all_antennas) // sharing, spec.alice.antennas)
    steps = {
        "phase": impairments.random_phase or impairments.phase_per_antenna,
        "slope": impairments.timing_offset_ns,
        "gain": impairments.gain_std_db,
    }
    present = frozenset(step for step, size in steps.items() if size)
    reach = min(4 * np.pi * impairments.timing_offset_ns * spec.ofdm.spacing_khz * 1e-6, np.pi)
    gain_reach = _GAIN_REACH * impairments.gain_std_db * NEPERS_PER_DB
    return Alignment(positions, groups, present, np.ones(len(positions), bool), reach, gain_reach, spec.bob.receivers)


def as_eve_receives(spec: LinkSpec, heard: Array, seed: int) -> Array:
    """Her z with the impairments of Eve's own receiver, if she has any. Alice's packet and Bob's each get a draw."""
    if not (spec.impairments.at_eve and spec.impairments.active):
        return heard
    z = np.concatenate(heard)
    frequencies = spec.ofdm.estimate_frequencies
    antennas = spec.eve.antennas
    packets = np.split(z, [antennas * spec.alice.antennas * len(frequencies)], axis=1)
    for index, packet in enumerate(packets):
        factors = impairment(spec.impairments, spec.eve, frequencies, len(z), derive(seed, "eve", index))
        packets[index] = (packet.reshape(len(z), antennas, -1, len(frequencies)) * factors).reshape(packet.shape)
    return np.hstack(packets).reshape(heard.shape)
