import itertools

import numpy as np
import pytest

import phylink
from phylink.sources.link import LinkSource
from phylink.studies.design.questions import question
from tests.helpers import assert_within


def maximin_beta(scenario, alpha):
    cov = phylink.analytic_covariance(scenario, eves_channel=True)
    return phylink.error_region(cov, phylink.maximin_attack(cov, alpha)).exact(alpha)


def test_fewest_pilots_and_their_confirmation(small, tmp_path):
    base = small.replace({"eve.rho_ae": 0.2, "bob.snr_db": 20})
    answer = phylink.design(base, "ofdm.subcarriers", alpha=0.05, beta=0.02)
    assert answer.met
    assert maximin_beta(answer.scenario, 0.05) <= answer.beta <= 0.02
    fewer = phylink.audit(
        "recommended",
        phylink.analytic_covariance(base.replace({"ofdm.subcarriers": answer.value - 4}), eves_channel=True),
        alpha=0.05,
        attacks=["best-reply", "fixed-norm"],
    )
    assert fewer.worst.beta > 0.02
    assert_within(answer.confirmation.worst, answer.beta, frames=8000)
    answer.save(tmp_path)
    assert phylink.load(tmp_path) == answer


def test_a_safe_distance_lies_beyond_the_last_lobe_that_fails(small):
    def limit(distance):
        cov = phylink.analytic_covariance(small.replace({"eve.distance_to_bob_m": distance}))
        return float(phylink.error_region(cov, phylink.optimal_attack(cov)).exact(0.1))

    wavelength = small.channel.wavelength
    target = limit(0.61 * wavelength) * 0.98  # just under J0's first side lobe
    assert limit(0.383 * wavelength) < 0.8 * target  # its first zero meets the target, and is no answer
    answer = phylink.design(
        small, "eve.distance_to_bob_m", alpha=0.1, beta=target, values=np.arange(25) / 8 * wavelength, confirm=False
    )
    assert 0.61 * wavelength < answer.value < 1.3 * wavelength
    assert max(map(limit, np.linspace(answer.value, 3 * wavelength, 40))) < target
    tried = [trial.value / wavelength for trial in answer.trials]
    assert 11 / 8 not in np.round(tried, 9)  # next to a null of J0, Eve knows less than on the lobes before it


def test_an_unreachable_target_gets_the_best_there_is(small):
    answer = phylink.design(small, "bob.snr_db", alpha=1e-9, beta=1e-9, values=[0, 20, 10])
    assert (answer.met, answer.value, answer.confirmation) == (False, 20, None)
    assert answer.beta >= maximin_beta(answer.scenario, 1e-9) * (1 - 1e-6)
    assert "No value from 0 to 20 meets" in str(answer)


def test_an_answer_says_whether_it_is_guaranteed(small):
    def design(beta):
        return phylink.design(small, "protocol.averaged_frames", alpha=0.1, beta=beta, values="1:4:1", confirm=False)

    loose = design(0.9)
    assert (loose.value, loose.guaranteed_value, loose.basis) == (1, 1, "guarantee")
    cov = phylink.analytic_covariance(small, eves_channel=True)
    assert loose.guarantee == pytest.approx(phylink.recommended_detector(cov, 0.1).guarantee(cov, 0.1))
    tight = design((loose.beta + loose.guarantee) / 2)
    assert (tight.value, tight.guaranteed_value, tight.basis) == (1, 2, "search")
    assert "not proved" in tight.answer


def test_a_key_without_a_question_is_refused():
    with pytest.raises(phylink.PhylinkError, match="unknown design key"):
        phylink.design("ofdm", "seed", alpha=0.1, beta=0.1)


def test_own_values_cannot_step_over_a_lobe():
    scenario = phylink.Scenario(ofdm={"subcarriers": 16}, eve={"rho_be": 0.0})
    answer = phylink.design(
        scenario, "eve.distance_to_bob_m", alpha=0.01, beta=0.43, values="0:0.12:0.04", confirm=False
    )
    assert answer.value > 0.61 * scenario.channel.wavelength


def test_a_simulation_that_refutes_the_answer_overrules_it(small):
    scenario = small.replace({"channel.model": "TDL-D"})
    beta = 1.05 * phylink.bound(scenario, alphas=[0.1]).band.limit[0]
    with pytest.warns(phylink.PhylinkWarning, match="the frames are not Gaussian"):
        answer = phylink.design(scenario, "bob.snr_db", alpha=0.1, beta=beta, values=[10])
    assert answer.beta < beta < answer.confirmation.worst.beta
    assert not answer.met


def test_a_confirmation_that_straddles_the_target_asks_for_no_precision(small):
    beta = 1.001 * phylink.design(small, "bob.snr_db", alpha=0.1, beta=0.9, values=[30], confirm=False).beta
    few = small.replace({"simulation.test_frames": 2000})
    answer = phylink.design(few, "bob.snr_db", alpha=0.1, beta=beta, values=[30])
    low, high = answer.confirmation.worst.beta_interval
    assert low < beta < high > 1.1 * low
    assert not answer.warnings


def test_a_named_attack_is_tried_on_the_link(small):
    """The model of TDL-D knows no line of sight, so its own attacks leave the target met."""
    link = small.replace({"channel.model": "TDL-D"})
    options = {"alpha": 0.1, "values": [10], "confirm": False}
    on_model = phylink.design(link, "bob.snr_db", beta=0.9, **options).beta
    broken = phylink.audit("recommended", link, alpha=0.1, attacks=["line-of-sight"], frames=20_000).worst
    assert on_model < broken.beta_interval[0]
    answer = phylink.design(link, "bob.snr_db", beta=(on_model + broken.beta) / 2, attacks=["line-of-sight"], **options)
    assert (answer.met, answer.attack) == (False, "line-of-sight")
    assert_within(broken, answer.beta, frames=20_000 / 2)


def test_an_attack_that_a_link_lacks_is_refused():
    with pytest.raises(phylink.PhylinkError, match="the old-packet attack needs recorded frames"):
        phylink.design("ofdm", "bob.snr_db", alpha=0.1, beta=0.1, attacks=["old-packet"])


@pytest.mark.parametrize("key", ["eve.distance_to_bob_m", "eve.distance_to_alice_m"])
def test_an_eve_who_is_said_to_know_less_is_left_with_more_doubt(small, key):
    """That orders the two as Blackwell does, so one guarantee covers both. 5 cm lies in a negative lobe of J0."""
    link = small.replace({"bob.antennas": 2, "eve.antennas": 2, "bob.correlation": 0.5})
    asked = question(link, key, [0.01, 0.03, 0.05, 0.1])

    def doubt(value):
        cov = LinkSource(asked.scenario_at(value)).informed_model.cov
        own, z = slice(2 * cov.n), slice(2 * cov.n, None)
        K = cov.matrix
        return K[own, own] - K[own, z] @ np.linalg.pinv(K[z, z], rcond=1e-11, hermitian=True) @ K[z, own]

    for value, other in itertools.permutations([0.01, 0.03, 0.05, 0.1], 2):
        more = np.linalg.eigvalsh(doubt(value) - doubt(other)).min() > -1e-6
        assert asked.eve_knows_less(value, than=other) == more
