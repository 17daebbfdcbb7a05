import numpy as np
import pytest

from phylink.theory.gaussian.shrinkage import _large_misfit
from tests.helpers import random_covariance


def test_the_misfit_is_the_gaussian_log_likelihood(rng):
    model, held_out = random_covariance(rng, 7), random_covariance(rng, 7)
    expected = np.log(np.linalg.eigvalsh(model)).sum() + np.trace(np.linalg.solve(model, held_out)).real
    assert _large_misfit(model, held_out) == pytest.approx(expected)
    assert _large_misfit(-model, held_out) == np.inf
