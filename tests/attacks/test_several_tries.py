import numpy as np
import pytest

import phylink
from phylink.attacks.several_tries import _corners
from tests.helpers import SIGMAS


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_spread_guesses_form_a_regular_simplex(count):
    corners = _corners(count, 5)
    distances = np.linalg.norm(corners[:, None] - corners, axis=2)[~np.eye(count, dtype=bool)]
    assert distances == pytest.approx(distances[0])
    assert corners.sum(axis=0) == pytest.approx(0, abs=1e-12)


def test_tries_start_from_the_worst_attack():
    cov = phylink.identity_model(16, 0.2, sigma=0.9)
    audit = phylink.audit("magnitude", cov, alpha=0.1, frames=10_000, attacks=["optimal", "fixed-norm"], tries=3)
    tries = audit.detectors["magnitude"].sequences
    assert audit.worst.beta > 5 * audit.attacks["optimal"].beta
    assert tries["repeated"].beta == audit.worst.beta < tries["joint"].beta_interval[0]


def test_fifty_guesses_chosen_together_reach_the_reference():
    cov = phylink.identity_model(1, 0.3, sigma=0.995)
    tries = phylink.audit("distance", cov, frames=20_000, attacks=["mmse"], tries=50).detectors["distance"].sequences
    assert tries["joint"].beta > 0.85 - SIGMAS * np.sqrt(0.85 * 0.15 / 20_000)


def test_tries_are_never_below_one_try_that_is_too_rare_to_count():
    audit = phylink.audit(
        "neyman-pearson", phylink.identity_model(32, 0.1), alpha=0.1, frames=2000, attacks=["optimal"], tries=2
    )
    for outcome in audit.detectors["neyman-pearson"].sequences.values():
        assert 0 < audit.worst.beta <= outcome.beta < outcome.beta_interval[1]
