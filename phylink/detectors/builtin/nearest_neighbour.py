"""The simplest model that is trained on Alice's packets."""

import numpy as np
from scipy.spatial.distance import cdist

from phylink.detectors.definition import BuiltinDetector
from phylink.theory.linalg import Array
from phylink.theory.rows import lengths


class NearestNeighbour:
    """Amplitudes at unit norm do not change with a packet's phase, timing or gain."""

    def enrol(self, packets: Array) -> None:
        """Keep the shape of every packet."""
        self._enrolled = _shapes(packets)

    def score(self, packets: Array) -> Array:
        """The distance to the nearest."""
        return np.asarray(cdist(_shapes(packets), self._enrolled).min(axis=1))


def _shapes(packets: Array) -> Array:
    return np.abs(packets) / lengths(packets)


def _of_one_pair(x: Array, u: Array) -> Array:
    return np.asarray(np.linalg.norm(_shapes(u) - _shapes(x), axis=1))


BUILTIN = BuiltinDetector(
    name="nearest-neighbour",
    summary="the distance to the nearest [enrolled](enrolments.md) packet, on amplitudes scaled to unit norm",
    build=lambda bob: NearestNeighbour if bob.protocol.enrolled else _of_one_pair,
    position=11,
    prefers_enrolments=True,
)
