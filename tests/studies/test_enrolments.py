"""Detectors that are trained on Alice's packets, on the Sionna link."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.special import j0
from sklearn.svm import OneClassSVM

import phylink
from tests.enrolments import UNEVEN, reference_link
from tests.helpers import codes

SMALL = {"alpha": 0.1, "placements": 200, "frames": 400}


def assert_near(measured, expected, placements, spread=4):
    """Within so many deviations, if each placement were one independent frame."""
    assert abs(measured - expected) <= spread * np.sqrt(expected * (1 - expected) / placements)


class Mean:
    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, packets):
        return np.sum(np.abs(packets - self.mean) ** 2, axis=1)


class WindowMean(Mean):
    window = 4

    def score(self, packets):
        return super().score(packets.mean(axis=1))


class NearestUser:
    def enrol(self, packets, users):
        self.means = np.array([packets[users == user].mean(axis=0) for user in range(users.max() + 1)])

    def score(self, packets, claimed):
        return np.sum(np.abs(packets - self.means[claimed]) ** 2, axis=1)


@pytest.mark.parametrize(
    ("enrolment", "window", "best_attack", "unrelated"),
    [(16, 1, 0.7278, 0.00176), (16, 4, 0.1716, 6.31e-5), (64, 1, 0.7029, 0.00136)],
)
def test_the_distance_between_the_means_has_its_reference_values(enrolment, window, best_attack, unrelated):
    attacks = ["best-reply", "other-place"]
    audit = phylink.audit(
        "distance", reference_link(enrolment, window), attacks=attacks, placements=4000, frames=16_000
    )
    assert audit.guarantee == pytest.approx(best_attack, abs=1e-4)
    assert_near(audit.alpha, 0.01, 2000)
    assert_near(audit.worst.beta, best_attack, 1000)  # the threshold's error is as large as β's own
    assert audit.attacks["other-place"].beta < unrelated + 4 * np.sqrt(unrelated / 4000) + 1 / 4000


@pytest.mark.parametrize("changes", [{}, {**UNEVEN, "channel__k_factor_db": 3, "ofdm__estimator": "lmmse"}])
def test_the_recommended_detector_meets_the_limit_on_the_link(changes):
    link = reference_link(16, 2, **changes)
    audit = phylink.audit("recommended", link, alpha=0.1, attacks=["maximin", "mmse"], placements=4000, frames=8000)
    assert audit.limit == phylink.bound(link, alphas=[0.1]).band.limit[0]
    assert audit.limit < audit.guarantee < 1.1 * audit.limit
    assert_near(audit.attacks["maximin"].beta, audit.limit, 2000)
    assert audit.attacks["mmse"].beta_interval[0] < audit.guarantee


def test_packets_correlate_in_time_as_stated():
    frames = phylink.link_frames(reference_link(3, 2, bob__snr_db=60, channel__static_share=0.5), 4000)
    packets = np.concatenate([frames.x, frames.y], axis=1)
    rows = packets.swapaxes(1, 2).reshape(-1, 5)
    times = np.array([-40, -20, 0, 100, 120]) * 1e-3
    expected = 0.5 + 0.5 * j0(2 * np.pi * 2.4e9 / 299_792_458 * (times[:, None] - times))
    assert np.abs(rows.T @ rows.conj() / len(rows) - expected).max() < 4 / np.sqrt(len(rows))


def test_eve_breaks_a_one_class_svm_that_stops_most_impostors():
    svm = phylink.enrolled(OneClassSVM(nu=0.1, gamma=0.5), features=np.abs)
    audit = phylink.audit(svm, reference_link(64), attacks=["best-reply", "other-place"], placements=1500, frames=6000)
    assert audit.attacks["best-reply"].beta_interval[1] >= 0.98
    assert audit.attacks["other-place"].beta == pytest.approx(0.36, abs=0.08)
    assert "An impostor who just transmits passes" in str(audit)


def test_a_class_with_a_window_is_the_pair_score_on_the_means():
    options = {"attacks": ["mmse", "plain"], **SMALL}
    trained = phylink.audit(WindowMean, reference_link(16), **options)
    on_means = phylink.audit(lambda x, u: squared_distance(x, u) ** 2, reference_link(16, 4), **options)
    assert trained.scenario.protocol.window_packets == 4
    assert trained.attacks["mmse"].beta == on_means.attacks["mmse"].beta > 0
    assert trained.detectors["WindowMean"].threshold ** 2 == pytest.approx(on_means.detectors["lambda"].threshold)


def test_several_users_are_each_judged_by_their_own_packets():
    link = reference_link(16)
    both = phylink.audit(
        [NearestUser, "distance"],
        link,
        users=5,
        alpha=0.1,
        attacks=["mmse", "other-user"],
        placements=2000,
        frames=2000,
    )
    together, alone = both.detectors.values()
    assert_near(together.attacks["mmse"].beta, alone.attacks["mmse"].beta, 500)
    assert together.attacks["other-user"].beta < 0.05
    assert list(alone.attacks) == ["mmse"]


def test_no_model_is_trained_again_for_another_attack_or_alpha():
    class Counted(Mean):
        trained: ClassVar[list] = []

        def enrol(self, packets):
            super().enrol(packets)
            self.key = packets.tobytes()
            self.trained.append(self.key)

    def fits(**options):
        Counted.trained.clear()
        phylink.audit(Counted, reference_link(8), **SMALL | options)
        return len(Counted.trained), len(set(Counted.trained))

    # Calibration and test; Eve's search; the ages; and the checks, which share some of her placements.
    copies = 2 * 16 * 24  # on which the posterior attack is tried, and then judged
    assert fits() == fits(alpha=[0.1, 0.2, 0.05]) == (900 + copies, 800 + copies)


def test_intervals_count_placements():
    few, many = (phylink.audit(Mean, reference_link(8), attacks="mmse", **SMALL | {"frames": n}) for n in (200, 40_000))
    widths = [np.ptp(audit.worst.beta_interval) for audit in (few, many)]
    assert widths[1] > widths[0] / 2.5 > 0.04


def test_an_older_enrolment_raises_more_false_alarms():
    link = reference_link(4, protocol__interval_ms=1, protocol__delay_ms=5)
    details = phylink.audit(Mean, link, attacks="mmse", alpha=0.1, placements=1000, frames=20_000).detectors["Mean"]
    by_age = {point.at: point.rate for point in details.enrolment.alpha_by_age}
    assert by_age[1.25] < by_age[5] < 0.9 < by_age[50]
    assert_near(by_age[5], 0.1, 250)


def test_equal_alices_do_not_seem_to_differ():
    """On a channel that stands still, only the noise of the window decides."""
    link = reference_link(200, channel__static_share=1)
    audit = phylink.audit(Mean, link, attacks="plain", alpha=0.1, placements=400, frames=8000)
    assert_near(audit.detectors["Mean"].enrolment.worst_alices[-1].alpha, 0.1, 800)


def test_with_impairments_the_limit_rises_and_packets_are_aligned():
    steady = reference_link(16, channel__static_share=1)
    impaired = steady.replace({"impairments.random_phase": True})
    audit = phylink.audit(["recommended", "phase-invariant"], impaired, attacks=["maximin", "other-place"], **SMALL)
    assert audit.limit > audit.limit_coherent == phylink.bound(steady, alphas=[0.1]).band.limit[0]
    assert audit.guarantee == 1
    assert all(detector.attacks["other-place"].beta < 0.02 for detector in audit.detectors.values())


def test_a_users_channel_function_gives_one_time_for_each_packet():
    def still(frames, rng):
        ab, own, eb = rng.standard_normal((3, frames, 1, 1, 1, 16)).view(complex)
        return tuple(np.repeat(link, 17, axis=1) for link in (ab, 0.7 * ab + np.sqrt(0.51) * own, eb))

    scenario = reference_link(16, channel__speed_mps=0, bob__snr_db=0)
    options = {"attacks": "mmse", "alpha": 0.1, "placements": 2000, "frames": 2000}
    own, built_in = (phylink.audit(Mean, link, **options) for link in (phylink.Link(scenario, channel=still), scenario))
    assert_near(own.worst.beta, built_in.worst.beta, 500)
    assert own.theory == "prediction"
    assert 0.95 * built_in.limit < own.limit < built_in.limit  # a covariance from frames lowers it


def test_a_sionna_model_is_sampled_at_the_packets_times():
    from sionna.phy.channel.tr38901 import TDL

    scenario = reference_link(4, channel__model="TDL-A", channel__static_share=0, protocol__interval_ms=2)
    scenario = scenario.replace({"protocol.delay_ms": 6, "ofdm.spacing_khz": 1000})
    model = TDL("A", 300e-9, 2.4e9, min_speed=1, max_speed=1)
    options = {"attacks": "mmse", "alpha": 0.1, "placements": 2000, "frames": 2000}
    own, built_in = (phylink.audit(Mean, link, **options) for link in (phylink.Link(scenario, channel=model), scenario))
    assert own.detectors["Mean"].threshold == pytest.approx(built_in.detectors["Mean"].threshold, rel=0.1)
    assert_near(own.worst.beta, built_in.worst.beta, 500)


def test_run_sweep_and_design_take_a_trained_model(tmp_path):
    link = reference_link(16, simulation__placements=200, simulation__test_frames=400, simulation__alphas=[0.1])
    audited = phylink.audit(Mean, link, alpha=0.1)
    (point,) = phylink.run(link, detectors=Mean, attacks="worst").points
    assert (point.beta, point.beta_limit) == (audited.worst.beta, audited.limit)
    swept = phylink.sweep(link, {"protocol.window_packets": [1, 4]}, detectors=Mean, attacks="mmse").to_pandas()
    assert swept["beta"].is_monotonic_decreasing
    answer = phylink.design(
        link, "protocol.window_packets", alpha=0.1, beta=0.1, values=[1, 4], detector=squared_distance
    )
    assert (answer.met, answer.value) == (True, 4)
    audited.save(tmp_path)
    assert phylink.load(tmp_path).detectors == audited.detectors


def squared_distance(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def test_a_thousand_packets_on_64_subcarriers_have_a_limit_and_a_guarantee():
    changes = {"channel__model": "TDL-A", "ofdm__subcarriers": 64}
    short, long = (phylink.bound(reference_link(count, **changes), alphas=[0.01]) for count in (64, 1000))
    assert short.divergence < long.divergence
    assert long.band.limit[0] < long.band.guarantee[0] < 1.05 * long.band.limit[0] < 1.05 * short.band.limit[0]


@pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")
def test_mistakes_get_a_warning():
    class Reversed(Mean):
        def score(self, packets):
            return -super().score(packets)

    class Pooled(Mean):
        def score(self, packets):
            return super().score(packets) + np.abs(packets).mean()

    class Twice:
        __call__ = score = staticmethod(squared_distance)

    def found(detector, source):
        return codes(phylink.audit(detector, source, attacks="mmse", **SMALL))

    assert "reversed-sign" in found(Reversed, reference_link(8))
    assert "untrusted-score" in found(Pooled, reference_link(8))
    assert found(Mean, reference_link(8)) == {"some-attacks"}
    cov = phylink.identity_model(4, 0.3)
    assert "ignores-x" in found(lambda x, u: np.abs(u).max(axis=1), cov)
    assert "two-scores" in found(Twice, cov)


@pytest.mark.parametrize(
    ("detector", "source", "options", "message"),
    [
        (Mean, "ofdm", {}, "raise protocol.enrolment_packets"),
        (Mean, phylink.identity_model(4, 0.3), {}, "needs a link with protocol.enrolment_packets"),
        (WindowMean, reference_link(8, 2), {}, "window of 4, but protocol.window_packets is 2"),
        (type("Spelt", (), {"enroll": Mean.enrol, "score": Mean.score}), reference_link(8), {}, "spell it enrol"),
        (OneClassSVM(), reference_link(8), {}, r"pass phylink.enrolled\(estimator\)"),
        (Mean, reference_link(8), {"placements": 50}, "50 placements cannot set a threshold"),
    ],
)
def test_what_cannot_be_audited_is_refused(detector, source, options, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.audit(detector, source, **options)


def test_an_enrolment_has_no_covariance_of_one_pair():
    with pytest.raises(phylink.PhylinkError, match="is for one pair of packets"):
        phylink.analytic_covariance(reference_link(8))


def on_features(features):
    class Distance:
        def enrol(self, packets):
            self.mean = features(packets).mean(axis=0)

        def score(self, packets):
            return np.sum((features(packets) - self.mean) ** 2, axis=1)

    return Distance


def worst_beside(features, attack):
    attacks = {"best-reply": "best-reply", "mine": attack}
    link = reference_link(16, ofdm__subcarriers=32)
    audit = phylink.audit(on_features(features), link, attacks=attacks, alpha=0.1, placements=1000, frames=1000)
    assert any("the mean of what Eve heard" in note for note in audit.notes)
    return audit.attacks["best-reply"].beta, audit.attacks["mine"].beta


def test_eve_aims_at_the_magnitudes_of_taps_too():
    def root_mean_square(z, rng):
        return np.fft.fft(np.sqrt(np.abs(0.7 * np.fft.ifft(z[:, :32])) ** 2 + 0.42 / 32))

    found, by_hand = worst_beside(lambda packets: np.abs(np.fft.ifft(packets)), root_mean_square)
    assert found > by_hand - 0.06 > 0.7


def test_eve_finds_a_packet_that_suits_every_alice():
    def rayleigh_quantiles(z, rng):
        return np.tile(np.sqrt(-np.log(1 - (np.arange(32) + 0.5) / 32)), (len(z), 1))

    found, by_hand = worst_beside(lambda packets: np.sort(np.abs(packets)), rayleigh_quantiles)
    assert found > by_hand - 0.06 > 0.8


def test_a_design_errs_on_eves_side_and_is_confirmed_on_other_placements():
    link = reference_link(8, simulation__placements=200, simulation__test_frames=400, seed=5)
    answer = phylink.design(link, "eve.rho_ae", alpha=0.1, beta=0.3, values=[0.5, 0.7], detector=Mean)
    assert phylink.audit("distance", answer.scenario, alpha=0.1, attacks="mmse").guarantee < 0.3
    same_placements = phylink.audit(Mean, answer.scenario, alpha=0.1, attacks="mmse")
    assert answer.confirmation.threshold != same_placements.detectors["Mean"].threshold


def test_several_tries_on_a_window_beat_one():
    audit = phylink.audit(
        WindowMean, reference_link(8), alpha=0.1, attacks="mmse", placements=300, frames=1200, tries=6
    )
    tries = audit.detectors["WindowMean"].sequences
    assert tries["repeated"].beta == audit.worst.beta  # an ideal Eve meets no noise
    assert 1.2 * audit.worst.beta < tries["joint"].beta < 1 - (1 - audit.worst.beta) ** 6


def test_repeated_tries_come_from_the_radio_of_the_worst_attack():
    beside_alice = reference_link(8).replace({"eve.rho_be": 1.0})
    audit = phylink.audit(Mean, beside_alice, attacks="other-place", tries=3, **SMALL)
    assert audit.worst.beta <= audit.detectors["Mean"].sequences["repeated"].beta < 3 * audit.worst.beta_interval[1]


def test_a_detectors_own_window_cannot_be_varied():
    with pytest.raises(phylink.PhylinkError, match="its own window of 4"):
        phylink.sweep(reference_link(8), {"protocol.window_packets": [1, 4]}, detectors=WindowMean)
    with pytest.raises(phylink.PhylinkError, match="its own window of 4"):
        phylink.design(reference_link(8), "protocol.window_packets", alpha=0.1, beta=0.5, detector=WindowMean)
