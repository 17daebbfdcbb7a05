"""Bob's estimator after least squares: a fixed linear map from the estimates at the pilots to all subcarriers in use.

Sionna's interpolators compute the same maps for every frame anew; tests compare the two.
"""

import numpy as np

from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.channels.profiles import tap_response
from phylink.link.radio.pilots import error_share, own_and_partners
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array, adjoint, gram, psd_factor
from phylink.theory.rows import energy


def estimate_noise(spec: LinkSpec) -> float:
    """The variance of the noise in one of Bob's least squares estimates."""
    return spec.bob.noise * error_share(spec.ofdm, spec.alice.antennas)


def _factors(spec: LinkSpec) -> tuple[Array, Array, Array]:
    """From white sources: an antenna's channel, and what it and its partner's put into its estimates."""
    if isinstance(spec, OwnLinkSpec):
        channel = psd_factor(spec.own.frequency_moment)
    else:
        response = np.sqrt(spec.channel.scattered_share) * tap_response(spec.channel, spec.ofdm.frequencies)
        channel = np.column_stack([response, np.full(len(response), spec.channel.line_of_sight)])
    own, partners = own_and_partners(spec.ofdm, spec.alice.antennas)
    return channel, own @ channel[spec.ofdm.pilots], partners @ channel[spec.ofdm.pilots]


def interpolation_matrix(spec: LinkSpec, estimator: str) -> Array:
    """The map from one antenna pair's LS estimates to what `estimator` reports."""
    wanted = spec.ofdm.frequencies
    known = spec.ofdm.estimate_frequencies
    identity = np.eye(len(known))
    if estimator == "ls":
        return identity
    if estimator == "lmmse":
        channel, own, leak = _factors(spec)
        products = gram(own) + gram(leak) + estimate_noise(spec) * identity
        return adjoint(np.linalg.solve(products, own @ adjoint(channel)))
    if estimator == "nearest" or len(known) == 1:
        return np.asarray(identity[np.abs(wanted[:, None] - known).round(3).argmin(axis=1)])
    left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    share = ((wanted - known[left]) / (known[left + 1] - known[left]))[:, None]
    return np.asarray((1 - share) * identity[left] + share * identity[left + 1])


def data_interpolation_matrix(spec: LinkSpec) -> Array:
    """The map onto the data subcarriers: the estimator's own, or a linear one after `ls`."""
    return interpolation_matrix(spec, "linear" if spec.ofdm.estimator == "ls" else spec.ofdm.estimator)


def data_error_variances(spec: LinkSpec) -> Array:
    """E|ĥ − h|² on each data subcarrier: the noise in the estimates, and all that interpolating them gets wrong."""
    matrix = data_interpolation_matrix(spec)
    channel, own, leak = _factors(spec)
    errors = np.hstack([matrix @ own - channel, matrix @ leak, np.sqrt(estimate_noise(spec)) * matrix])
    return energy(errors)


def estimator_matrix(spec: LinkSpec) -> Array:
    """The map from the LS estimates of all antenna pairs to Bob's estimate."""
    return np.kron(np.eye(spec.pairs), interpolation_matrix(spec, spec.ofdm.estimator))
