"""An Eve with fewer antennas than Bob, several receivers, and the guarantee for both."""

import numpy as np
import pytest

import phylink
from phylink.detectors.builtin.distance import distance
from phylink.detectors.builtin.glrt import glrt
from phylink.link.radio.weighted import reach
from phylink.sources.link import LinkSource
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.guarantee.reach import RISK, Reach, Scored, guarantee_within, upper_end
from phylink.theory.impaired.density import ImpairedDensity, Prior
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import adjoint, complex_normal, psd_factor
from tests.attacks.test_search import survey_of
from tests.enrolments import reference_link
from tests.helpers import SIGMAS, tolerate_warnings


def table_model(bob, eve):
    """Eight subcarriers on each antenna. Eve hears them all well, and her own channel is independent."""
    lags = np.arange(8)[:, None] - np.arange(8)
    R = np.kron(np.eye(bob), 1 / (1 + 2j * np.pi * 0.072 * lags))
    noise = 10**-1.5
    K = np.kron([[1, 0.95, 0.95], [0.95, 1, 0.95**2], [0.95, 0.95**2, 1]], R) + noise * np.eye(24 * bob)
    factor = psd_factor(R[:8, :8])

    def maps(white):
        h = white.reshape(len(white), bob, eve, -1) @ factor.T
        return np.einsum("rbek,kl->rbkel", h, np.eye(8)).reshape(len(h), 8 * bob, -1)

    reached = Reach(np.zeros((8 * bob, bob * eve * factor.shape[1])), maps, np.zeros(8 * bob))
    return JointCovariance(K, 8 * bob), noise * np.eye(8 * bob), reached


@pytest.mark.parametrize(
    ("bob", "eve", "name", "guarantee", "attack"),
    [
        (2, 1, "distance", 0.31, 0.20),
        (2, 1, "glrt", 0.35, 0.24),
        (4, 1, "distance", 0.0052, 0.0031),
        (4, 2, "glrt", 0.07, 0.045),
    ],
)
def test_the_guarantee_has_its_reference_values(bob, eve, name, guarantee, attack):
    cov, floor, reached = table_model(bob, eve)
    detector = glrt(cov) if name == "glrt" else distance(cov.n)
    found = guarantee_within(Scored(cov, detector.matrix, detector.threshold(cov, 0.01), floor), reached, 0)
    assert found == pytest.approx(guarantee, rel=0.25)
    assert attack < found < 2 * attack


@pytest.mark.parametrize("seed", range(8))
def test_a_precoder_that_is_optimised_for_each_frame_never_passes_the_guarantee(seed):
    """Her channel tells her about x, both have a mean, and she tries many precoders on her posterior."""
    rng = np.random.default_rng(seed)
    n = 3
    mixing = complex_normal(rng, 4 * n, 5 * n) * 0.35
    mixing[:, :n] += np.vstack([np.eye(n), np.eye(n), np.eye(n), rng.uniform(0, 1.5) * np.eye(n)])
    cov = JointCovariance(mixing @ adjoint(mixing), n, mean=rng.random() * np.ones(4 * n))
    K = cov.matrix
    detector = [glrt(cov), distance(n), phylink.recommended_detector(cov, alpha=0.3)][seed % 3]
    threshold = detector.threshold(cov, 0.3)
    factor = psd_factor(K[-n:, -n:])
    of_x = K[:n, -n:] @ adjoint(np.linalg.inv(factor))
    reached = Reach(of_x, lambda white: (white @ factor.T + cov.mean[-n:])[..., None], cov.mean[:n])
    guarantee = guarantee_within(Scored(cov, detector.matrix, threshold, None), reached, seed)
    frames = 300
    z = complex_normal(rng, frames, 2 * n) @ psd_factor(K[2 * n :, 2 * n :]).T
    gain = K[:n, 2 * n :] @ np.linalg.inv(K[2 * n :, 2 * n :])
    doubt = psd_factor(K[:n, :n] - gain @ K[2 * n :, :n])
    passed = []
    for row in z:
        x = row @ gain.T + cov.mean[:n] + complex_normal(rng, 60, n) @ doubt.T
        h = row[n:] + cov.mean[-n:]
        tried = (np.vdot(h, x.mean(axis=0)) / np.vdot(h, h)) * (1 + 0.4 * complex_normal(rng, 30))
        passes = detector(np.tile(x, (30, 1)), np.outer(tried, h).repeat(60, axis=0)).reshape(30, 2, 30) <= threshold
        passed.append(passes[passes[:, 0].sum(axis=1).argmax(), 1].mean())
    assert guarantee / 8 < np.mean(passed) < guarantee + SIGMAS * np.std(passed) / np.sqrt(frames)


def test_the_upper_end_holds_the_mean_of_rare_terms(rng):
    misses = sum(upper_end(1.0 * (rng.random(400) < 0.005)) < 0.005 for _ in range(300))
    assert misses <= 300 * RISK
    assert upper_end(np.zeros(1000)) == pytest.approx(np.log(4 / RISK) / 0.99 / 1000, rel=0.05)


FEW = {
    "bob.antennas": 3,
    "bob.snr_db": 15,
    "eve.antennas": 3,
    "eve.snr_db": 15,
    "eve.rho_ae": 0.95,
    "eve.rho_be": 0,
    "eve.capability": "over-the-air",
    "eve.transmit_antennas": 1,
    "channel.speed_mps": 1,
}
ATTACKS = ["plain", "mmse", "precoded"]
OPTIONS = {"alpha": 0.05, "frames": 2000, "attacks": ATTACKS, "effort": 0.1}


def assert_guaranteed(audit, least):
    assert least < audit.worst.beta
    assert audit.worst.beta_interval[0] < audit.guarantee < max(3 * audit.worst.beta, 0.05)


def test_one_antenna_against_three_is_held_where_an_unlimited_eve_is_not(small):
    audit = phylink.audit("glrt", small.replace(FEW | {"eve.rho_ae": 0.99, "bob.snr_db": 8}), **OPTIONS)
    assert_guaranteed(audit, 0.002)
    assert audit.attacks["precoded"].beta > audit.attacks["mmse"].beta
    assert audit.guarantee < 0.3 * audit.limit
    assert "limit" not in str(audit).replace("unlimited", "").replace("no limit holds", "")
    assert not any("Limit" in label for label in phylink.bound(audit.scenario, alphas=[0.05]).plot_data()["series"])


@pytest.mark.parametrize(
    "changes",
    [
        {
            "protocol.window_packets": 4,
            "protocol.interval_ms": 40,
            "channel.static_share": 0.9,
            "simulation.placements": 300,
        },
        {"ofdm.subcarriers": 12, "ofdm.pilot_pattern": "nr-dmrs", "eve.transmit_antennas": 2, "eve.rho_ae": 0.995},
        {"eve.rho_be": 0.999, "eve.rho_ae": 0},
    ],
    ids=["window", "dmrs", "near-alice"],
)
def test_where_she_gains_dimensions_or_likeness_the_guarantee_follows(small, changes):
    assert_guaranteed(phylink.audit("distance", small.replace(FEW | changes), **OPTIONS), 0.5)


@pytest.mark.parametrize("detector", ["chernoff", "distance"])
def test_an_enrolment_has_the_guarantee_too(detector):
    keys = {key.replace(".", "__"): value for key, value in FEW.items()}
    link = reference_link(4, **keys, ofdm__subcarriers=2, channel__k_factor_db=-3).replace({"eve.rho_be": 0.5})
    audit = phylink.audit(detector, link, **OPTIONS, placements=1000)
    unlimited = phylink.audit(
        detector, link.replace({"eve.transmit_antennas": None}), alpha=0.05, attacks="mmse", placements=40, frames=40
    )
    assert_guaranteed(audit, 0.002)
    assert audit.guarantee < 0.9 * unlimited.guarantee


def test_a_limited_eve_precodes_for_the_detector_within_her_cap():
    keys = {"bob.antennas": 2, "eve.antennas": 2, "bob.snr_db": 20, "eve.snr_db": 15, "eve.max_power_db": 0}
    link = phylink.load_scenario("ofdm").replace(keys | {"eve.capability": "limited"})
    audit = phylink.audit("glrt", link, frames=3000, attacks=["mmse", "precoded"], effort=0.3)
    assert audit.attacks["precoded"].beta_interval[1] > 0.073 > audit.attacks["mmse"].beta_interval[1]
    batch = next(LinkSource(link).batches("test", 100)).with_precoding(audit.worst.forge.precoding)
    assert batch.transmit(100 * batch.y)[1].max() == pytest.approx(1)


@pytest.mark.parametrize("pattern", ["comb", "nr-dmrs"])
def test_her_reach_is_what_the_link_does(small, pattern, rng):
    keys = {"alice.antennas": 2, "ofdm.subcarriers": 12, "ofdm.pilot_pattern": pattern, "ofdm.estimator": "linear"}
    source = LinkSource(small.replace(FEW | keys | {"eve.transmit_antennas": 2}))
    radio = next(source.batches("test", 5)).radio
    channels = radio.eve_to_bob[:, :, :, :2].astype(complex)
    sent = complex_normal(rng, 5, 2, 2, channels.shape[-1])
    received = radio.blocks.receiver.estimate(radio.blocks.forged_sounder.through_sionna(channels[:, 0], None, sent))
    assert (reach(source.spec, channels) @ sent.reshape(5, -1, 1))[..., 0] == pytest.approx(received, abs=1e-6)


def test_the_divergence_adds_over_the_sites(small):
    link = small.replace({"bob.antennas": 2, "bob.correlation": 0.5, "eve.rho_ae": 0, "eve.rho_be": 0})
    sites = link.replace({"bob.receivers": 2, "bob.receiver_gains_db": [0, -6]})
    each = [phylink.bound(link.replace({"bob.snr_db": snr}), alphas=[]).divergence for snr in (10, 4)]
    assert phylink.bound(sites, alphas=[]).divergence == pytest.approx(sum(each), rel=1e-5)
    x = phylink.link_frames(sites, 4000).x[:, ::4]
    expected = np.kron(np.diag([1, 10**-0.6]), [[1, 0.5], [0.5, 1]]) + 0.1 * np.eye(4)
    assert x.T @ x.conj() / 4000 == pytest.approx(expected, abs=SIGMAS / np.sqrt(4000))


def test_the_log_density_adds_over_the_sites(rng):
    factor = complex_normal(rng, 6, 6)
    one = factor @ adjoint(factor) + np.eye(6)
    both = np.einsum("aibj,st->asibtj", one.reshape(2, 3, 2, 3), np.eye(2)).reshape(12, 12)
    prior = Prior(1, np.array([-0.1, 0.1]), np.full(2, 0.5), 0.1)
    alone = ImpairedDensity(one, np.zeros(6), ImpairmentModel(np.arange(3.0), 1, 1), prior)
    summed = ImpairedDensity(
        both, np.zeros(12), ImpairmentModel(np.arange(3.0), 2, 2, sites=2), prior._replace(phases=2)
    )
    x, u = complex_normal(rng, 2, 5, 6)
    assert summed(x, u) == pytest.approx(alone(x[:, :3], u[:, :3]) + alone(x[:, 3:], u[:, 3:]))


@pytest.mark.parametrize("packets", [1, 4])
def test_each_site_has_impairments_of_its_own(packets):
    card = {"impairments.random_phase": True, "impairments.timing_offset_ns": 1000, "impairments.gain_std_db": 2}
    link = reference_link(packets, bob__receivers=2, eve__antennas=2, ofdm__subcarriers=4).replace(card)
    audit = phylink.audit("recommended", link, alpha=0.1, frames=2000, placements=1000, attacks="maximin")
    assert audit.limit_coherent < audit.limit < audit.worst.beta_interval[1]
    assert audit.worst.beta_interval[0] < 1.6 * audit.limit
    gains = np.log(np.abs(LinkSource(link).simulator.blocks.receiver.factors(2000, 0)[:, :, 0, 0]))
    assert abs(np.corrcoef(gains.T)[0, 1]) < SIGMAS / np.sqrt(2000)


def test_a_design_counts_the_receivers_on_the_guarantee(small):
    link = small.replace(FEW | {"bob.antennas": 1, "eve.antennas": 3, "eve.rho_ae": 0.95, "eve.transmit_antennas": 2})
    answer = phylink.design(link, "bob.receivers", alpha=0.05, beta=0.1, values=[2, 3], confirm=False, effort=0.1)
    assert (answer.value, answer.basis) == (3, "guarantee")
    assert answer.beta <= answer.guarantee < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eve.transmit_antennas": 1}, "an ideal Eve has no transmitter"),
        (FEW | {"eve.transmit_antennas": 4}, "raise antennas to 4"),
        ({"bob.receivers": 2, "bob.receiver_gains_db": [0]}, "one gain for each"),
        ({"bob.receivers": 2, "channel.model": "CDL-A"}, "need a Gaussian channel"),
    ],
)
def test_what_cannot_be_is_refused(small, changes, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        small.replace(changes)


@tolerate_warnings
def test_a_survey_must_tell_the_senders_antennas(rng):
    with pytest.raises(phylink.PhylinkError, match="name that axis sender"):
        phylink.audit("distance", survey_of(complex_normal(rng, 4, 8), rng), eve_antennas=1)


def survey_with_senders(rng):
    """Six places in twelve visits, with 8 subcarriers and two antennas at each end."""
    visit, place, _ = np.indices((12, 6, 8)).reshape(3, -1)
    csi = complex_normal(rng, 6, 8, 2, 2)[place] + 0.05 * complex_normal(rng, len(place), 8, 2, 2)
    return phylink.load_data({"csi": csi, "place": place, "visit": visit}, axes="frame,subcarrier,sender,antenna")


@tolerate_warnings
def test_she_precodes_exactly_once_she_has_as_many_antennas_as_bob(rng):
    data = survey_with_senders(rng)
    options = {"alpha": 0.1, "attacks": ["old-packet", "precoded"], "frames": 1000}
    one, two = (phylink.audit("distance", data, eve_antennas=antennas, **options) for antennas in (1, 2))
    assert one.attacks["precoded"].beta == 0
    assert two.attacks["precoded"].beta == pytest.approx(
        two.attacks["old-packet"].beta, abs=SIGMAS * np.sqrt(0.18 / 1000)
    )


class FooledByHopping:
    """A distance, except that it accepts two packets that each fill another subcarrier."""

    window = 2

    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, windows):
        powers = np.sum(np.abs(windows.reshape(-1, 2, 4, 8)) ** 2, axis=2)
        narrow = np.all(powers.max(axis=2) > 0.99 * powers.sum(axis=2), axis=1)
        hops = np.ptp(powers.argmax(axis=2), axis=1) > 0
        return np.where(narrow & hops, 0, np.abs(windows - self.mean).sum(axis=(1, 2)))


@tolerate_warnings
@pytest.mark.parametrize("attack", ["flood", "precoded"])
def test_she_tries_another_tone_in_each_packet_of_a_window(rng, attack):
    data = survey_with_senders(rng)
    audit = phylink.audit(FooledByHopping, data, alpha=0.1, attacks=attack, frames=1000, reference=False)
    assert audit.worst.beta == pytest.approx(7 / 8, abs=SIGMAS * np.sqrt(7 / 64 / audit.frames))


def test_against_a_vote_she_gives_up_a_site(small):
    """From two antennas she makes any estimate at two sites, so she does what an unlimited Eve does at those."""

    def vote(x, u):
        return np.median(np.sum(np.abs(u - x).reshape(len(x), 3, -1) ** 2, axis=2), axis=1)

    def first_two(x, u):
        return np.sum(np.abs(u - x).reshape(len(x), 3, -1) ** 2, axis=2)[:, :2].max(axis=1)

    link = small.replace(FEW | {"bob.antennas": 1, "bob.receivers": 3, "eve.rho_ae": 0.99, "eve.snr_db": 30})
    audit = phylink.audit(vote, link.replace({"eve.transmit_antennas": 2}), **OPTIONS)
    threshold = audit.detectors["vote"].threshold
    unlimited = link.replace({"eve.transmit_antennas": None})
    floor = phylink.audit(first_two, unlimited, threshold=threshold, attacks="mmse", frames=2000).worst
    assert audit.attacks["mmse"].beta_interval[1] < floor.beta_interval[0] < audit.attacks["precoded"].beta_interval[1]
