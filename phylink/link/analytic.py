"""What follows from a link's description without simulation."""

import numpy as np
from scipy.linalg import block_diag

from phylink.errors import PhylinkError
from phylink.link.interpolation import estimator_matrix
from phylink.link.profiles import frequency_covariance, pairing, spatial_factor
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.covariance import JointCovariance
from phylink.theory.linalg import Array, adjoint


def analytic_covariance(spec: LinkSpec) -> JointCovariance:
    """K of a link with Gaussian channels, before any impairments: (antennas and time) ⊗ frequency + noise."""
    if not spec.gaussian_channel:
        raise PhylinkError(
            f"{spec.channel.model} is not jointly Gaussian and has no analytic covariance; run the scenario"
        )
    mixing = _mixing(spec)
    pilots = spec.ofdm.pilots
    K = np.kron(mixing @ mixing.T, frequency_covariance(spec.channel, spec.ofdm.frequencies[pilots]))
    size, averaged = spec.ls_size, spec.protocol.averaged_frames
    noise = [spec.bob.noise / averaged, spec.bob.noise, spec.eve.noise / averaged]
    K[np.diag_indices_from(K)] += np.repeat(noise, [size, size, spec.m])
    if spec.ofdm.estimator != "ls":
        estimator = estimator_matrix(spec)
        for _ in range(2):
            K = adjoint(np.vstack([estimator @ K[:size], estimator @ K[size : 2 * size], K[2 * size :]]))
    return JointCovariance(K, spec.n)


def _mixing(spec: LinkSpec) -> Array:
    """The map from four sets of independent channels to those behind x, y and Eve's two estimates."""
    alice, bob, eve = (spatial_factor(node) for node in (spec.alice, spec.bob, spec.eve))
    near_bob, own_ae = pairing(spec.rhos[0], len(eve), len(bob))
    near_alice, own_be = pairing(spec.rhos[1], len(eve), len(alice))
    direct = np.kron(bob, alice)
    # h_BE is indexed by Eve's antenna and then Bob's, while h_AB has Bob's first.
    transposed = np.einsum("ea,cb->ecba", eve @ near_alice, bob).reshape(-1, len(direct))
    shared = [direct, spec.ageing * direct, np.kron(eve @ near_bob, alice), transposed]
    own = [np.sqrt(1 - spec.ageing**2) * direct, np.kron(eve * own_ae, alice), np.kron(eve * own_be, bob)]
    return np.hstack([np.vstack(shared), block_diag(np.zeros((len(direct), 0)), *own)])


def noise_floor(spec: LinkSpec) -> Array | None:
    """Covariance of the noise that Bob's receiver adds to Eve's frames; None for the ideal Eve."""
    if spec.eve.capability == "ideal":
        return None
    estimator = estimator_matrix(spec)
    floor: Array = spec.bob.noise * estimator @ adjoint(estimator)
    return floor


def replay_gain(spec: LinkSpec) -> Array:
    """The G that shows Bob Eve's estimate of h_AE. With fewer antennas than his, she repeats hers."""
    per_antenna = spec.alice.antennas * len(spec.ofdm.pilots)
    chosen = np.eye(spec.eve.antennas)[np.arange(spec.bob.antennas) % spec.eve.antennas]
    from_ae = np.kron(chosen, np.eye(per_antenna))
    gain: Array = estimator_matrix(spec) @ np.pad(from_ae, ((0, 0), (0, spec.m - from_ae.shape[1])))
    return gain
