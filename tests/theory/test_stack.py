"""The problem for an enrolment and a window, against reference values and against the stacked vectors themselves."""

import numpy as np
import pytest

import phylink
from phylink.detectors.stacked import StackedForm
from phylink.link.stream_law import stream_law
from phylink.theory.separable.stack import Stack
from tests.enrolments import UNEVEN, reference_link


@pytest.mark.parametrize(
    ("enrolment", "window", "divergence", "curve"),
    [(1, 1, 0.19340, 0.9464), (16, 1, 5.2007, 0.2662), (16, 4, 14.002, 0.03443), (64, 1, 7.5010, 0.1494)],
)
def test_reference_values(enrolment, window, divergence, curve):
    stack = Stack(stream_law(reference_link(enrolment, window)))
    assert stack.divergence[0] == pytest.approx(divergence, rel=5e-5)
    assert stack.papers_curve(0.01) == pytest.approx(curve, rel=4e-4)


def stacked(law):
    """Every packet as it is, with y padded by independent entries. Returns the covariance and the noise floor."""
    _, bob, heard, own = law.antennas
    earlier, later = range(law.enrolment), range(law.enrolment, len(law.time))
    blocks = [(0, bob, earlier), (0, bob, later), (bob, heard, earlier), (bob + heard, own, later)]
    rows = [
        [(start + pair) * len(law.time) + t for pair in range(count) for t in when] for start, count, when in blocks
    ]
    noise = np.repeat([*law.noise[:3], 0], [len(each) for each in rows])
    picked = np.concatenate(rows)
    K = np.kron(np.kron(law.antennas.covariance, law.time)[np.ix_(picked, picked)], law.frequency)
    K += np.diag(np.repeat(noise, len(law.frequency)))
    n, size = (len(each) * len(law.frequency) for each in rows[:2])
    places = np.r_[: n + size, 2 * n : len(K) + n - size]
    padded = np.eye(len(K) + n - size, dtype=complex)
    padded[np.ix_(places, places)] = K
    return phylink.JointCovariance(padded, n), np.diag(law.noise.forgery * (np.arange(n) < size))


def test_it_agrees_with_the_stacked_vectors():
    law = stream_law(reference_link(30, 2, **UNEVEN))
    assert law.combinations.shape[1] < 25
    cov, floor = stacked(law)
    attack = phylink.optimal_attack(cov, noise_floor=floor)
    stack = Stack(law)
    assert stack.divergence[0] == pytest.approx(attack.divergence, rel=1e-6)
    assert stack.papers_curve(0.01) == pytest.approx(phylink.error_region(cov, attack).exact(0.01), rel=1e-3)


def test_one_packet_each_gives_the_papers_problem():
    scenario = reference_link(1, 1, **UNEVEN)
    law = stream_law(scenario)
    cov = phylink.analytic_covariance(scenario, eves_channel=True)
    expected = phylink.optimal_attack(cov, noise_floor=scenario.bob.noise).divergence
    assert Stack(law).divergence[0] == pytest.approx(expected, rel=1e-6)
    size = 2 * scenario.n + scenario.m
    assert np.allclose(law.covariance_of_means()[:size, :size], cov.matrix[:size, :size])


@pytest.mark.parametrize("scenario", [reference_link(16), reference_link(16, 4), reference_link(30, 2, **UNEVEN)])
def test_the_guarantee_lies_just_above_the_limit(scenario):
    stack = Stack(stream_law(scenario))
    limit = stack.region(stack.maximin(0.01)).exact(0.01)
    assert stack.papers_curve(0.01) <= limit <= StackedForm(stack, 0.01).guarantee(0.01) < 1.25 * limit
