"""What follows from a link's description without simulation."""

import numpy as np
from scipy.linalg import block_diag

from phylink.errors import PhylinkError
from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.channels.profiles import frequency_covariance, pairing, spatial_factor
from phylink.link.radio.interpolation import estimate_noise, estimator_matrix
from phylink.link.radio.pilots import error_share, noiseless_estimates
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import spans
from phylink.theory.gaussian.covariance import JointCovariance, scatter
from phylink.theory.linalg import Array, adjoint, gram
from phylink.theory.rows import flat
from phylink.theory.seeds import derive


def analytic_covariance(spec: LinkSpec, eves_channel: bool = False) -> JointCovariance:
    """K of a link with Gaussian channels, before any impairments. With `eves_channel`, z ends in her h_EB."""
    if not spec.protocol.one_pair:
        raise PhylinkError(
            "a covariance of x, y and z is for one pair of packets, but this scenario has an enrolment or a window; "
            "set protocol.enrolment_packets and protocol.window_packets to 1, and protocol.tracked_packets to 0"
        )
    if not spec.gaussian_channel:
        raise PhylinkError(
            f"{spec.channel.model} is not jointly Gaussian and has no analytic covariance; run the scenario"
        )
    K = ls_covariance(spec, eves_channel)
    size = spec.ls_size
    if spec.ofdm.estimator != "ls":
        estimator = estimator_matrix(spec)
        for _ in range(2):
            K = adjoint(np.vstack([estimator @ K[:size], estimator @ K[size : 2 * size], K[2 * size :]]))
    return JointCovariance(K, spec.n, mean=line_of_sight(spec, len(K) - 2 * spec.n))


def line_of_sight(spec: LinkSpec, m: int) -> Array | None:
    """The mean of (x, y, z) for a z of length m, if the channel has a fixed line of sight."""
    if spec.channel.k_factor_db is None:
        return None
    at_bob = estimator_matrix(spec).sum(axis=1)
    return spec.channel.line_of_sight * np.concatenate([at_bob, at_bob, np.ones(m)])


def ls_covariance(spec: LinkSpec, eves_channel: bool) -> Array:
    """K of the LS estimates, with the pilots' effect and the noise."""
    K = _channel_covariance(spec, eves_channel)
    if spec.ofdm.dmrs:  # the map is real, so it acts alike on rows and on columns
        K = as_estimated(spec, as_estimated(spec, K).T).T
    K[np.diag_indices_from(K)] += noise_variances(spec, len(K))
    return K


def _channel_covariance(spec: LinkSpec, eves_channel: bool) -> Array:
    """Of the channels behind x, y and z at the pilots. For Rayleigh taps it is (antennas and time) ⊗ frequency."""
    frequencies = spec.ofdm.pilot_frequencies
    if not isinstance(spec, OwnLinkSpec):
        mixing = _mixing(spec, eves_channel)
        return np.kron(
            spec.channel.scattered_share * mixing @ mixing.T, frequency_covariance(spec.channel, frequencies)
        )
    frames = max(20_000, 50 * spec.m)
    sums = np.zeros(())
    for span in spans(frames, 256 * spec.pairs):
        ab, ae, eb = spec.own(span.stop - span.start, derive(0, "statistics", span.start), frequencies, True)
        be = eb[:, 0, :, : spec.eve.antennas].swapaxes(1, 2)
        later = eb[:, 1, :, : informative_antennas(spec) if eves_channel else 0]
        sums = sums + scatter(*(flat(part) for part in (ab, ae, be, later)))
    return sums / frames


def as_estimated(spec: LinkSpec, channels: Array) -> Array:
    """Rows of the channels behind x, y and z at the pilots, as noiseless estimates. The rest stays as it is."""
    alice = spec.alice.antennas
    bob = spec.bob.all_antennas
    eve = spec.eve.antennas
    pilots = len(spec.ofdm.pilots)
    *heard, rest = np.split(channels, np.cumsum([(2 * bob + eve) * alice * pilots, eve * bob * pilots]), axis=1)
    estimates = (
        flat(noiseless_estimates(spec.ofdm, part.reshape(len(part), -1, streams, pilots)))
        for part, streams in zip(heard, (alice, 1), strict=True)
    )
    return np.hstack([*estimates, rest])


def noise_variances(spec: LinkSpec, size: int) -> Array:
    """Of each of the LS estimates in (x, y, z), and 0 for the rest of `size`. Bob's antennas sound one at a time."""
    averaged = spec.protocol.averaged_frames
    each = spec.eve.antennas * len(spec.ofdm.estimates)
    at_eve = [spec.eve.noise * error_share(spec.ofdm, streams) / averaged for streams in (spec.alice.antennas, 1)]
    counts = [spec.ls_size, spec.ls_size, each * spec.alice.antennas, each * spec.bob.all_antennas]
    return np.repeat(
        [estimate_noise(spec) / averaged, estimate_noise(spec), *at_eve, 0.0], [*counts, size - sum(counts)]
    )


def informative_antennas(spec: LinkSpec) -> int:
    """Eve's transmit antennas whose channels to Bob may tell her something.

    To invert her channel she is lent as many antennas as Bob has. Those that pair with Alice's count too.
    """
    return max(spec.eve.antennas, min(spec.bob.all_antennas, spec.alice.antennas))


def _mixing(spec: LinkSpec, eves_channel: bool) -> Array:
    """The map from independent channels to those behind x, y, Eve's two estimates and her h_EB in phase II."""
    ab, ae, be, eb = antenna_mixing(spec)
    ageing = spec.ageing
    fresh = np.sqrt(1 - ageing**2)
    # Phase II adds a fresh copy of all the independent channels.
    rows = [(ab, 1, 0), (ab, ageing, fresh), (ae, 1, 0), (be, 1, 0)]
    if eves_channel:
        rows.append((eb, ageing, fresh))
    return np.vstack([np.hstack([first * channel, second * channel]) for channel, first, second in rows])


def antenna_mixing(spec: LinkSpec) -> tuple[Array, Array, Array, Array]:
    """The maps from independent channels to the antenna pairs of h_AB, h_AE, h_BE and h_EB, at one time."""
    senders = informative_antennas(spec)
    alice, bob, eve = (spatial_factor(node) for node in (spec.alice, spec.bob, spec.eve))
    sending = spatial_factor(spec.eve, senders)
    near_bob, own_ae = pairing(spec.rhos[0], len(eve), len(bob))
    near_alice, own_eb = pairing(spec.rhos[1], senders, len(alice))
    direct = np.kron(bob, alice)
    # Columns: the independent parts of h_AB, h_AE and h_EB.
    shared = np.vstack([direct, np.kron(eve @ near_bob, alice), np.kron(bob, sending @ near_alice)])
    own = block_diag(np.zeros((len(direct), 0)), np.kron(eve * own_ae, alice), np.kron(bob, sending * own_eb))
    ab, ae, eb = np.split(np.hstack([shared, own]), np.cumsum([len(direct), len(eve) * len(alice)]))
    # h_BE is indexed by Eve's antenna and then Bob's, while h_EB has Bob's first.
    be = eb.reshape(len(bob), senders, -1)[:, : len(eve)].swapaxes(0, 1).reshape(-1, eb.shape[1])
    return ab, ae, be, eb


def noise_floor(spec: LinkSpec) -> Array | None:
    """Covariance of the noise that Bob's receiver adds to Eve's frames; None for the ideal Eve."""
    if spec.eve.ideal:
        return None
    return estimate_noise(spec) * gram(estimator_matrix(spec))


def replay_gain(spec: LinkSpec) -> Array:
    """The G that shows Bob Eve's estimate of h_AE. With fewer antennas than his, she repeats hers."""
    per_antenna = spec.alice.antennas * len(spec.ofdm.estimates)
    chosen = np.eye(spec.eve.antennas)[np.arange(spec.bob.all_antennas) % spec.eve.antennas]
    from_ae = np.kron(chosen, np.eye(per_antenna))
    return estimator_matrix(spec) @ np.pad(from_ae, ((0, 0), (0, spec.m - from_ae.shape[1])))


def plain_routing(spec: LinkSpec) -> Array:
    """The precoder of plain transmission: stream i leaves Eve's antenna i, counted round her own antennas."""
    return np.eye(spec.eve.antennas, dtype=complex)[:, np.arange(spec.alice.antennas) % spec.eve.senders]


def plain_gain(spec: LinkSpec) -> Array:
    """Plain transmission as a G on z with her channel."""
    routing = np.pad(plain_routing(spec), ((0, informative_antennas(spec) - spec.eve.antennas), (0, 0)))
    routed = np.kron(routing, np.eye(len(spec.ofdm.pilots)))
    estimated = noiseless_estimates(spec.ofdm, routed.reshape(len(routed), spec.alice.antennas, -1))
    from_channel = np.kron(np.eye(spec.bob.all_antennas), flat(estimated).T)
    return estimator_matrix(spec) @ np.pad(from_channel, ((0, 0), (spec.m, 0)))
