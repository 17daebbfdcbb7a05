"""Bob's estimator after least squares: a fixed linear map from pilot subcarriers to all.

Sionna's interpolators compute the same maps for every frame anew; tests compare the two.
"""

import numpy as np

from phylink.link.profiles import tap_response
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, adjoint


def interpolation_matrix(spec: LinkSpec, estimator: str) -> Array:
    """The map from one antenna pair's LS estimates at the pilots to what `estimator` reports."""
    pilots, every = spec.ofdm.pilots, np.arange(spec.ofdm.subcarriers)
    identity = np.eye(len(pilots))
    if estimator == "ls":
        return identity
    if estimator == "lmmse":
        response = tap_response(spec.channel, spec.ofdm.frequencies)
        scattered = spec.channel.scattered_share
        cross = scattered * response @ adjoint(response[pilots]) + (1 - scattered)
        return adjoint(np.linalg.solve(cross[pilots] + spec.bob.noise * identity, adjoint(cross)))
    if estimator == "nearest" or len(pilots) == 1:
        nearest: Array = identity[np.abs(every[:, None] - pilots).argmin(axis=1)]
        return nearest
    left = np.minimum(every // spec.ofdm.pilot_spacing, len(pilots) - 2)
    share = ((every - pilots[left]) / spec.ofdm.pilot_spacing)[:, None]
    linear: Array = (1 - share) * identity[left] + share * identity[left + 1]
    return linear


def data_interpolation_matrix(spec: LinkSpec) -> Array:
    """The map onto the data subcarriers: the estimator's own, or a linear one after `ls`."""
    return interpolation_matrix(spec, "linear" if spec.ofdm.estimator == "ls" else spec.ofdm.estimator)


def estimator_matrix(spec: LinkSpec) -> Array:
    """The map from the LS estimates of all antenna pairs to Bob's estimate."""
    pairs = spec.bob.antennas * spec.alice.antennas
    return np.kron(np.eye(pairs), interpolation_matrix(spec, spec.ofdm.estimator))
