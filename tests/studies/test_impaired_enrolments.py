"""An enrolment on a receiver with phase, timing and gain errors, and on channels that do not split."""

import numpy as np
import pytest

import phylink
from phylink.link.radio.impairments import alignment_of
from phylink.sources.link import LinkSource
from phylink.sources.source import Sizes
from phylink.sources.stream_theories import SampledTheory, SeparableTheory
from phylink.theory.impaired.limit import impaired_limit
from phylink.theory.linalg import complex_normal
from phylink.trial.selection import selection_of
from phylink.trial.trial import Plan, Trial
from tests.enrolments import UNEVEN, reference_link
from tests.helpers import SIGMAS, codes, tolerate_warnings

CARD = {"impairments.random_phase": True, "impairments.timing_offset_ns": 25, "impairments.gain_std_db": 1}


@pytest.mark.parametrize(
    ("changes", "expected"), [({"impairments.random_phase": True}, [7.4e-4, 6.2e-3]), (CARD, [1.2e-3, 9.0e-3])]
)
def test_the_limit_of_the_papers_attack_has_its_reference_values(changes, expected):
    theory = LinkSource(phylink.load_scenario("office-enrolment").replace(changes)).theory
    assert [best.beta for best in theory.exact_curve(theory.papers_attack, [0.1, 0.01])] == pytest.approx(expected, 0.1)


def test_an_enrolment_of_one_packet_has_the_limit_of_a_pair():
    link = reference_link(1, **UNEVEN, channel__k_factor_db=0).replace(CARD | {"impairments.timing_offset_ns": 900})
    pair = LinkSource(link)
    as_a_pair = impaired_limit(pair.model.cov, pair.model.optimal, pair.impairments, [0.1], 0)
    theory = SeparableTheory(pair)
    (stacked,) = theory.exact_curve(theory.papers_attack, [0.1])
    assert stacked.beta == pytest.approx(as_a_pair.beta[0], abs=as_a_pair.high[0] - as_a_pair.low[0])
    assert stacked.beta > stacked.coherent + 5 * (as_a_pair.high[0] - as_a_pair.low[0])


def worst(link, detector="recommended", attacks=("maximin", "mmse"), placements=2000):
    options = {"alpha": 0.1, "placements": placements, "frames": 4 * placements, "reference": False}
    return phylink.audit(detector, link, attacks=list(attacks), **options)


def test_the_recommended_detector_nears_the_limit_on_a_commodity_card():
    audit = worst("commodity-enrolment", attacks=["maximin", "replay"], placements=3000)
    assert audit.worst.beta < 0.007
    assert 1.2e-3 < audit.limit < audit.worst.beta_interval[1]
    assert "impaired-enrolment" in codes(audit)


@pytest.mark.parametrize("detector", ["recommended", "distance", "kalman", "running-mean"])
def test_beta_is_continuous_in_the_impairments(detector):
    tracked = 12 * (detector in ("kalman", "running-mean"))
    link = reference_link(4, protocol__tracked_packets=tracked, protocol__delay_ms=20, eve__rho_ae=0.8)
    faint = link.replace({"impairments.timing_offset_ns": 0.2, "impairments.gain_std_db": 0.001})
    sources = [LinkSource(each) for each in (link, faint)]
    plan = Plan(selection_of(detector, "mmse"), [0.1], 2000)
    sizes = Sizes(2000, 200 if tracked else 500)
    steady, impaired = (
        Trial(each.under(each.protocol, sizes), plan).operating_points[0].betas["mmse"] for each in sources
    )
    assert steady.interval[0] < impaired.value < steady.interval[1]


def test_packets_are_turned_by_no_more_than_the_receiver_can(rng):
    link = reference_link(8, impairments__timing_offset_ns=100, impairments__gain_std_db=0.5)
    packets, references = complex_normal(rng, 2, 500, 1, 8)
    factors = alignment_of(link).corrections(packets, references)[:, 0]
    assert np.abs(np.angle(factors[:, 1] / factors[:, 0])).max() == pytest.approx(2 * np.pi * 200e-9 * 30e3)
    assert np.abs(20 * np.log10(np.abs(factors))).max() == pytest.approx(4 * 0.5)


SMALL_OFFICE = {"protocol.enrolment_packets": 8, "eve.rho_ae": 0.9}


@pytest.mark.parametrize(
    "changes",
    [
        {"impairments.timing_offset_ns": 200},
        {"bob.antennas": 2, "eve.antennas": 2, "bob.correlation": 0.7, "impairments.phase_per_antenna": True},
        {"channel.k_factor_db": 3, "ofdm.estimator": "linear"},
    ],
)
def test_it_stays_near_the_limit_on_other_receivers(changes):
    audit = worst(phylink.load_scenario("commodity-enrolment").replace(SMALL_OFFICE | changes), placements=600)
    assert audit.limit < audit.worst.beta_interval[1]
    assert audit.worst.beta_interval[0] < 2 * audit.limit


def test_a_window_does_no_worse_than_one_packet():
    link = phylink.load_scenario("commodity-enrolment").replace(SMALL_OFFICE)
    one, four = (worst(link.replace({"protocol.window_packets": size}), placements=600) for size in (1, 4))
    assert four.worst.beta < one.worst.beta
    assert "steady-limit" in codes(four)


def test_the_recommended_detector_serves_as_a_class():
    link = phylink.load_scenario("commodity-enrolment").replace(SMALL_OFFICE)
    detector = phylink.recommended_detector(link, alpha=0.1)
    frames = phylink.link_frames(link, 10)
    detector.enrol(frames.x[0])
    own, *others = detector.score(frames.y[:, 0])
    assert own < min(others)


def test_a_predicted_limit_is_near_the_exact_one_where_that_is_known():
    source = LinkSource(reference_link(16))
    predicted = SampledTheory(source).limit(0.1).beta
    assert predicted == pytest.approx(source.theory.limit(0.1).beta, rel=0.25)


def test_the_dmrs_gets_a_predicted_limit_or_the_frames_that_it_needs():
    link = reference_link(8, channel__model="TDL-A", ofdm__subcarriers=24, ofdm__pilot_spacing=4)
    link = link.replace({"ofdm.pilot_pattern": "nr-dmrs"})
    bound = phylink.bound(link, alphas=[0.1])
    audit = worst(link, placements=600)
    assert (bound.theory, audit.limit) == ("prediction", bound.band.limit[0])
    assert "sampled-summaries" in codes(audit)
    assert audit.worst.beta == pytest.approx(audit.limit, abs=SIGMAS * np.sqrt(0.5 / 600))
    with pytest.raises(phylink.PhylinkError, match="takes 2,000 as simulation"):
        phylink.bound(link.replace({"simulation.training_frames": 500}))


@tolerate_warnings
def test_on_a_survey_it_finds_that_a_place_has_two_states(rng):
    visit, place, packet = np.indices((14, 8, 16)).reshape(3, -1)
    csi = complex_normal(rng, 8, 2, 3)[place, packet // 8] + 0.05 * complex_normal(rng, len(place), 3)
    survey = phylink.load_data({"csi": csi, "place": place, "visit": visit})
    options = {"alpha": 0.1, "enrolment_visits": 1, "attacks": "other-place", "frames": 2000}
    audit = phylink.audit(["recommended", "distance"], survey, **options)
    assert any("compares a packet with" in note and "nearest" in note for note in audit.notes)
    nearest, mean = (detector.worst for detector in audit.detectors.values())
    assert nearest.beta_interval[1] < mean.beta_interval[0] / 4


@tolerate_warnings
def test_a_design_takes_the_placements_that_its_target_needs():
    link = reference_link(8, simulation__placements=20, simulation__test_frames=400, eve__rho_ae=0)
    options = {"alpha": 0.1, "values": [25], "detector": "nearest-neighbour", "confirm": False, "effort": 0.1}
    answer = phylink.design(link.replace({"channel.static_share": 1}), "bob.snr_db", beta=0.05, **options)
    assert (answer.met, answer.beta_counted, answer.scenario.simulation.placements) == (True, 0, 400)
    assert "less than" in answer.answer
    with pytest.raises(phylink.PhylinkError, match="takes 2,000,000 placements"):
        phylink.design(link, "bob.snr_db", beta=1e-5, **options)
