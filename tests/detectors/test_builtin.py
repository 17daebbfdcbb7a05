import numpy as np
import pytest

import phylink
from phylink.detectors.builtin.correlation import correlation
from phylink.detectors.builtin.distance import distance
from phylink.detectors.builtin.magnitude import magnitude
from phylink.detectors.builtin.phase_invariant import phase_invariant
from tests.helpers import random_matrix


def test_invariant_scores_ignore_what_they_claim_to():
    rng = np.random.default_rng(0)
    x, u = random_matrix(rng, 5, 4), random_matrix(rng, 5, 4)
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 5000))
    by_search = (np.abs(u[..., None] - x[..., None] * turns) ** 2).sum(axis=1).min(axis=1)
    assert phase_invariant(x, u) == pytest.approx(by_search, rel=1e-5)
    assert magnitude(x, u * np.exp(1j * rng.random(u.shape))) == pytest.approx(magnitude(x, u))
    assert correlation(x, 3j * x) == pytest.approx(0, abs=1e-12)
    assert correlation(x, 0 * u) == pytest.approx(1)
    assert phylink.QuadraticDetector(distance(4).matrix)(x, u) == pytest.approx(np.sum(np.abs(u - x) ** 2, axis=1))
