import numpy as np
import pytest

from phylink.attacks.several_tries import _corners


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_spread_guesses_form_a_regular_simplex(count):
    corners = _corners(count, 5)
    distances = np.linalg.norm(corners[:, None] - corners, axis=2)[~np.eye(count, dtype=bool)]
    assert distances == pytest.approx(distances[0])
    assert corners.sum(axis=0) == pytest.approx(0, abs=1e-12)
