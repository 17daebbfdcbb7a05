import numpy as np
import pytest
from scipy.special import j0

import phylink
from phylink.link.radio.interpolation import interpolation_matrix
from tests.helpers import random_matrix

DEFAULT = phylink.Scenario()
TWO = {f"{node}.antennas": 2 for node in ("alice", "bob", "eve")}


def divergence(changes):
    return phylink.bound(DEFAULT.replace(changes), alphas=[]).divergence


def test_default_scenario():
    bound = phylink.bound("ofdm")
    assert bound.divergence == pytest.approx(3.64751, abs=1e-5)
    assert bound.limits.exact == pytest.approx([0.2022, 0.4494, 0.6402], abs=1e-4)
    assert divergence({"eve.capability": "over-the-air"}) == pytest.approx(4.15113, abs=1e-5)


def test_two_antennas_everywhere_give_four_times_as_much():
    assert divergence(TWO) == pytest.approx(4 * divergence({}))


@pytest.mark.parametrize("estimator", ["nearest", "linear", "lmmse"])
@pytest.mark.parametrize(
    "changes", [{}, {"eve.capability": "over-the-air"}, {**TWO, "bob.snr_db": 50}, {"channel.model": "flat"}]
)
def test_interpolation_adds_nothing(estimator, changes):
    assert divergence({**changes, "ofdm.estimator": estimator}) == pytest.approx(divergence(changes), rel=1e-5)


def test_each_distance_sets_the_correlation_with_the_other_node():
    wavelength = 299_792_458 / 3.5e9
    rhos = {"eve.rho_ae": j0(2 * np.pi * 0.01 / wavelength), "eve.rho_be": j0(2 * np.pi * 0.05 / wavelength)}
    near = DEFAULT.replace({"eve.distance_to_bob_m": 0.01, "eve.distance_to_alice_m": 0.05})
    assert phylink.analytic_covariance(near).matrix == pytest.approx(
        phylink.analytic_covariance(DEFAULT.replace(rhos)).matrix
    )


def test_unpaired_antennas_of_eve_tell_her_nothing():
    assert divergence({"eve.antennas": 3}) == pytest.approx(divergence({}))


def test_no_analytic_covariance_without_a_gaussian_channel():
    with pytest.raises(phylink.PhylinkError, match="not jointly Gaussian"):
        phylink.analytic_covariance(DEFAULT.replace({"channel.model": "TDL-D"}))


@pytest.mark.parametrize("estimator", ["nearest", "linear", "lmmse"])
def test_interpolators_are_sionnas(estimator):
    from phylink.link.backend import phy, tf

    double = {"precision": "double"}
    mask = np.zeros((1, 1, 1, 64), bool)
    mask[..., ::4] = True
    pattern = phy.ofdm.PilotPattern(mask, np.ones((1, 1, 16), complex), **double)
    if estimator == "lmmse":
        in_frequency = phy.ofdm.tdl_freq_cov_mat("A", 30e3, 64, 300e-9, **double)
        theirs = phy.ofdm.LMMSEInterpolator(pattern, tf.ones((1, 1), tf.complex128), in_frequency, order="f-t")
    else:
        theirs = (phy.ofdm.NearestNeighborInterpolator if estimator == "nearest" else phy.ofdm.LinearInterpolator)(
            pattern
        )
    ls = random_matrix(np.random.default_rng(0), 1, 16).reshape(1, 1, 1, 1, 1, 16)
    estimate, variance = (part.numpy().ravel() for part in theirs(tf.constant(ls), tf.constant(np.full(ls.shape, 0.1))))
    ours = interpolation_matrix(DEFAULT, estimator) @ ls.ravel()
    # Sionna's LMMSE goes on to a time step, which rescales each subcarrier by a real factor near 1.
    assert estimate == pytest.approx(ours, rel=variance.max() if estimator == "lmmse" else 1e-9)
    assert np.angle(estimate / ours) == pytest.approx(0, abs=1e-8)
