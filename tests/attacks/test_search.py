"""Eve's search, on detectors that it knows nothing about."""

import numpy as np
import pytest
from scipy.special import j0
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import phylink
from benchmarks.search import best_attack, drawn_detector, found_and_best, hidden, moving_link
from examples.baselines.isolation_forest import Forest
from phylink.attacks.builtin import ATTACKS
from phylink.sources.link import LinkSource
from phylink.sources.source import Sizes
from phylink.studies.audit import compute_audit
from phylink.studies.benchmark.tasks import TASKS
from phylink.theory.linalg import complex_normal, psd_factor
from phylink.trial.senders import Eve
from tests.enrolments import UNEVEN, reference_link
from tests.helpers import SIGMAS, codes, tolerate_warnings

LAST_FOUR = np.repeat([0, 0.25], [28, 4])


@pytest.mark.parametrize("seed", range(6))
def test_the_search_nears_the_best_attack_on_a_hidden_detector(seed):
    found, best = found_and_best(*drawn_detector(seed), placements=300)
    assert found >= 0.9 * best > 0.04


def test_it_finds_weights_of_both_signs():
    weights = np.zeros(32)
    weights[[31, 24, 10]] = 0.7, 0.5, -0.2
    found, best = found_and_best(moving_link(), hidden(weights), best_attack(moving_link(), weights), placements=300)
    assert best == pytest.approx(0.882, abs=SIGMAS * np.sqrt(2 * 0.882 * 0.118 / 300))
    assert found > 0.95 * best


def test_with_a_random_phase_it_beats_a_guess_of_the_last_packets():
    class Turning:
        def enrol(self, packets):
            last = packets[-4:]
            self.mean = (last * np.exp(-1j * np.angle(last @ last[-1].conj()))[:, None]).mean(axis=0)

        def score(self, packets):
            return 1 - np.abs(packets @ self.mean.conj()) / np.linalg.norm(packets, axis=1) / np.linalg.norm(self.mean)

    link = moving_link().replace({"impairments.random_phase": True})
    found, by_hand = found_and_best(link, Turning, best_attack(link, LAST_FOUR), placements=300)
    assert found >= 0.9 * by_hand > 0.1


def test_a_classifier_is_surest_of_a_caricature():
    model = make_pipeline(StandardScaler(), LogisticRegression())
    classifier = phylink.enrolled(model, features=lambda packets: 20 * np.log10(np.abs(packets)))
    options = {"alpha": 0.1, "attacks": ["mmse", "best-reply"], "thorough": False}
    audit = compute_audit(classifier, "office-enrolment", sizes=Sizes(1000, 1000), **options)
    assert audit.worst.beta > 0.44 - SIGMAS * np.sqrt(0.44 * 0.56 / 1000) > audit.attacks["mmse"].beta


MOVING = {"channel.static_share": 0.5, "protocol.interval_ms": 5, "protocol.delay_ms": 5, "eve.rho_ae": 0.9}


def against_copies(detector, link, placements, effort=1):
    """The rates alone. An audit would train all copies again, for other ages and at Alice's power."""
    options = {"alpha": 0.1, "attacks": ["best-reply", "posterior"], "effort": effort, "thorough": False}
    return compute_audit(detector, link, sizes=Sizes(placements, placements), **options)


def test_copies_for_each_z_break_a_nearest_neighbour():
    link = phylink.load_scenario("office-enrolment").replace(MOVING)
    audit = against_copies("nearest-neighbour", link, 300)
    assert audit.worst.attack == "posterior"
    assert audit.worst.beta > 0.75 - SIGMAS * np.sqrt(0.75 * 0.25 / 300) > audit.attacks["best-reply"].beta


def test_copies_are_climbed_on_within_the_reach_of_one_antenna():
    link = phylink.load_scenario("office-enrolment").replace(TASKS["one-antenna"].changes)
    reply, copies = against_copies(Forest, link, 100, effort=0.25).attacks.values()
    assert copies.beta - reply.beta > 2 * np.sqrt(0.25 / 100)  # they share the threshold, and so its error


def test_copies_that_cannot_be_afforded_get_a_warning():
    link = phylink.load_scenario("office-enrolment").replace(MOVING)
    with pytest.warns(phylink.PhylinkWarning, match="posterior attack .* takes an effort of 1, .* Raise effort"):
        phylink.audit("nearest-neighbour", link, alpha=0.1, placements=300, frames=300, attacks="posterior", effort=0.1)


@pytest.mark.parametrize("effort", [0, -1, 1e4, float("nan"), "4"])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(phylink.PhylinkError, match="effort must be a number from"):
        phylink.audit("distance", "ofdm", effort=effort)


@tolerate_warnings
def test_effort_scales_the_scores_of_the_search():
    class Counted(hidden(np.full(8, 1 / 8))):
        rows = 0

        def score(self, packets):
            Counted.rows += len(packets)
            return super().score(packets)

    def rows(effort):
        Counted.rows = 0
        phylink.audit(
            Counted, reference_link(8), alpha=0.1, placements=100, frames=100, attacks="best-reply", effort=effort
        )
        return Counted.rows

    assert 1.7 < rows(4) / rows(1) < 4


def test_a_search_that_is_still_climbing_says_so():
    def ramp(x, y):
        """The louder a forgery is, the more often it passes, and far beyond the loudest start."""
        norms = np.linalg.norm(y, axis=1)
        likeness = np.abs(np.sum(x.conj() * y, axis=1)) / norms / np.linalg.norm(x, axis=1)
        return x[:, 0].real - 10 * likeness - 0.8 * np.log(norms)

    options = {"alpha": 0.5, "frames": 2000, "attacks": "best-reply"}
    with pytest.warns(phylink.PhylinkWarning, match="still climbing.* Raise effort, which is 0.1"):
        hasty = phylink.audit(ramp, phylink.identity_model(8, 0.1), effort=0.1, **options)
    assert hasty.worst.beta < 0.5 < phylink.audit(ramp, phylink.identity_model(8, 0.1), effort=4, **options).worst.beta


def test_an_audit_with_some_attacks_says_so():
    cov = phylink.identity_model(2, 0.3)
    some, every = (phylink.audit("distance", cov, attacks=names, frames=2000) for names in (["mmse", "blind"], "worst"))
    assert any(text.startswith("Only some attacks were tried: mmse and blind.") for text in some.caveats)
    assert "some-attacks" not in codes(every)


def test_an_attack_that_is_said_to_need_no_z_gets_none():
    source = LinkSource(reference_link(4))
    seen = Eve(None, 0, hears=ATTACKS["flood"].hears).view(next(source.batches("test", 10)))
    assert ATTACKS["flood"].knows() == "the detector"
    assert not seen.z.any()
    assert seen.placements is seen.informed is None


@pytest.mark.parametrize("changes", [{}, UNEVEN])
def test_her_posterior_of_each_packet_is_that_of_the_frames(changes, rng):
    """What is left of a packet must be uncorrelated with all that she knows, and as large as her own draws say."""
    source = LinkSource(reference_link(5, 2, **changes))
    batches = list(source.simulator.episodes(4000, 1))
    known = [batch.seen.placements for batch in batches]
    expected = np.vstack([each.expected for each in known])
    errors = (np.vstack([np.hstack([batch.earlier, batch.y]) for batch in batches]) - expected).reshape(4000, -1)
    z = np.vstack([np.hstack([part.reshape(len(part), -1) for part in each[:2]]) for each in known])
    assert np.abs(errors.T @ z.conj() / 4000 / np.outer(errors.std(axis=0), z.std(axis=0))).max() < SIGMAS / np.sqrt(
        4000
    )
    drawn = (source.eve.posterior().drawn_enrolments(expected, 1, rng).packets - expected[:, :5]).reshape(4000, -1)
    errors = errors[:, : drawn.shape[1]]
    difference = (drawn.T @ drawn.conj() - errors.T @ errors.conj()) / 4000 / errors.var()
    assert np.abs(difference).max() < SIGMAS * np.sqrt(2 / 4000)


def survey_of(channels, rng, visits=12, packets=16, noise=0.1, **labels):
    """Each place keeps its channel. `noise` is the amplitude of a packet's noise."""
    visit, place, _ = np.indices((visits, len(channels), packets)).reshape(3, -1)
    csi = channels[place] + noise * complex_normal(rng, len(place), channels.shape[1])
    return phylink.load_data({"csi": csi, "place": place, "visit": visit, **{k: v[place] for k, v in labels.items()}})


class Mean:
    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, packets):
        return np.sum(np.abs(packets - self.mean) ** 2, axis=1)


@tolerate_warnings
@pytest.mark.parametrize("positions", [True, False])
def test_a_place_is_predicted_from_its_neighbours(positions, rng):
    metres = 0.02 * np.arange(40)
    channels = psd_factor(j0(2 * np.pi * (metres[:, None] - metres) / 0.125))
    channels = channels @ complex_normal(rng, channels.shape[1], 16)
    data = survey_of(channels, rng, **({"position": metres} if positions else {}))
    audit = phylink.audit(Mean, data, alpha=0.1, attacks=["other-place", "prediction"], frames=4000, reference=False)
    assert audit.attacks["other-place"].beta < 0.05 < 0.9 < audit.attacks["prediction"].beta


@tolerate_warnings
def test_a_stranger_learns_nothing_from_alices_own_place(rng):
    class Amplitudes(Mean):
        def enrol(self, packets):
            super().enrol(np.abs(packets))

        def score(self, packets):
            return super().score(np.abs(packets) / np.abs(packets).mean(axis=1, keepdims=True) * self.mean.mean())

    audit = phylink.audit(
        Amplitudes, survey_of(complex_normal(rng, 4, 32), rng), alpha=0.1, frames=2000, reference=False
    )
    assert audit.detectors["Amplitudes"].worst_stranger.beta < 0.01 < 0.9 < audit.worst.beta


@tolerate_warnings
def test_a_flood_that_was_bred_on_the_one_alice_says_so(rng):
    alice, eve = (complex_normal(rng, 16) + 0.1 * complex_normal(rng, 1200, 16) for _ in range(2))
    audit = phylink.audit("correlation", phylink.load_data({"csi": alice}, impostor={"csi": eve}), alpha=0.1)
    assert audit.attacks["flood"].knows == "Alice's old packets and the detector"
    assert audit.detectors["correlation"].worst_stranger.beta < 0.01 < 0.9 < audit.attacks["flood"].beta


@tolerate_warnings
def test_a_window_is_replayed_in_its_order(rng):
    class Steps:
        window = 8

        def enrol(self, packets):
            self.step = np.abs(np.diff(packets, axis=0)).mean()
            self.mean = packets.mean(axis=0)

        def score(self, windows):
            steps = np.abs(np.diff(windows, axis=1)).mean(axis=(1, 2))
            return np.abs(np.log(steps / self.step)) + np.abs(windows.mean(axis=1) - self.mean).mean(axis=1)

    visit, place, packet = np.indices((12, 4, 64)).reshape(3, -1)
    fixed, moving = complex_normal(rng, 2, 4, 8)[:, place]
    csi = fixed + 0.3 * moving * np.exp(0.25j * np.pi * packet)[:, None] + 0.01 * complex_normal(rng, len(place), 8)
    data = phylink.load_data({"csi": csi, "place": place, "visit": visit})
    audit = phylink.audit(Steps, data, alpha=0.1, attacks="old-packet", frames=2000)
    assert audit.worst.beta == pytest.approx(1 - audit.alpha, abs=0.1)


class Slow:
    def enrol(self, packets):
        self.reference = packets.mean(axis=0)

    def score(self, packets):
        return np.sum(np.abs(packets - self.reference) ** 2, axis=1)

    def update(self, packet):
        self.reference += 0.1 * (packet - self.reference)


class WithALambda(Slow):
    def enrol(self, packets):
        super().enrol(packets)
        self.score = lambda packets: Slow.score(self, packets)


class WithAView(Slow):
    def enrol(self, packets):
        self.state = np.array([packets.mean(axis=0)])
        self.reference = self.state[0]

    def update(self, packet):
        self.state += 0.1 * (packet - self.state)


SLOW_WALK = {"protocol.tracked_packets": 40, "channel.speed_mps": 0.1, "eve.rho_ae": 0.93}


def takeover(tracker, placements):
    link = phylink.load_scenario("walking").replace(SLOW_WALK)
    return phylink.audit(tracker, link, alpha=0.05, attacks="best-reply", placements=placements).takeover


def test_a_slow_mean_is_dragged_against_alices_drift():
    assert takeover(Slow, 600) > 0.92 - SIGMAS * np.sqrt(0.92 * 0.08 / 200)


@pytest.mark.parametrize("tracker", [WithALambda, WithAView])
def test_a_tracker_that_a_copy_breaks_is_replayed(tracker):
    assert takeover(tracker, 40) == takeover(Slow, 40) > 0.5


@tolerate_warnings
def test_a_design_attacks_across_the_range_that_it_claims():
    class TrustsStillness(Mean):
        def enrol(self, packets):
            super().enrol(packets)
            self.still = 0.025 < np.abs(packets - self.mean).mean() < 0.15

        def score(self, packets):
            return np.cos(1e3 * packets.real).sum(axis=1) if self.still else super().score(packets)

    link = reference_link(8, bob__snr_db=40, eve__rho_ae=0, simulation__placements=100, simulation__test_frames=100)
    options = {"alpha": 0.1, "beta": 0.5, "detector": TrustsStillness, "confirm": False, "effort": 0.1}
    answer = phylink.design(link, "channel.speed_mps", values=[0, 0.08, 0.5, 0.6], **options)
    assert answer.value < 0.08
    assert "The values that were checked are 0" in answer.answer
