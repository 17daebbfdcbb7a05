"""Every kind of detector on every kind of source, and all that a pair has on an enrolment too."""

import pickle
import re
import weakref
from typing import ClassVar

import numpy as np
import pytest
from scipy.special import j0

import phylink
from benchmarks.surveys import SyntheticSurvey
from phylink.detectors import model_store
from phylink.theory.linalg import complex_normal
from tests.enrolments import UNEVEN, reference_link
from tests.helpers import (
    MEASURED,
    ROOT,
    assert_covariance,
    assert_rate,
    assert_within,
    codes,
    needs_captures,
    tolerate_warnings,
)
from tests.studies.test_enrolments import SMALL, Mean, NearestUser, WindowMean, squared_distance
from tests.studies.test_trackers import RunningMean


class Whitened:
    def fit(self, x, y):
        self.weights = 1 / np.mean(np.abs(y - x) ** 2, axis=0)

    def score(self, x, u):
        return np.abs(u - x) @ self.weights


def own_channel(frames, rng, times):
    """Alice's channel to Bob has a mean of 3. It fades by J0 at 8 Hz, as does `reference_link`."""
    values, vectors = np.linalg.eigh(0.8 + 0.2 * j0(2 * np.pi * 8 * (times[:, None] - times)))
    white = complex_normal(rng, 3, frames, len(times), 8)
    ab, own, eb = (vectors * np.sqrt(values.clip(0)) @ white)[:, :, :, None, None]
    return 3 + ab, 0.7 * ab + np.sqrt(0.51) * own, eb


def sampler(frames, rng):
    channel, *noise = complex_normal(rng, 4, frames, 4)
    return channel + 0.1 * noise[0], channel + 0.1 * noise[1], channel + noise[2]


def capture(seed):
    rng = np.random.default_rng(seed)
    return complex_normal(rng, 8) + 0.1 * complex_normal(rng, 600, 8)


def short_link(enrolment):
    return reference_link(enrolment, protocol__interval_ms=2, protocol__delay_ms=2, simulation__training_frames=5000)


DETECTORS = {
    "pair score": squared_distance,
    "with `fit`": Whitened,
    "`enrol`": Mean,
    "window": WindowMean,
    "several users": NearestUser,
    "tracker": RunningMean,
}
SOURCES = {
    "a covariance": lambda: phylink.identity_model(4, 0.3),
    "your simulator": lambda: sampler,
    "a file of x and y": lambda: dict(zip("xyz", sampler(3000, np.random.default_rng(0)), strict=True)),
    "a link with one pair": lambda: short_link(1),
    "a link with an enrolment": lambda: short_link(4),
    "the same, on your channel": lambda: phylink.Link(short_link(4), channel=own_channel),
    "one capture": lambda: phylink.load_data(capture(0), lag=1),
    "a capture with an impostor": lambda: phylink.load_data(capture(0), impostor=capture(1)),
    "a survey": lambda: SyntheticSurvey(n=6).arrays(4, 12, 8, np.random.default_rng(0)),
}


def manuals_table():
    text = (ROOT / "docs" / "audit.md").read_text()
    head, _, *rows = (
        re.split(r" *\| *", line)[1:-1] for line in re.search(r"\| source \|.*?\n\n", text, re.S)[0].splitlines()[:-1]
    )
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}


@tolerate_warnings
@pytest.mark.parametrize("name", SOURCES)
def test_every_kind_of_detector_runs_where_the_manual_says_and_is_refused_elsewhere(name):
    cells = manuals_table()[name]
    source = SOURCES[name]()
    running = {kind: detector for kind, detector in DETECTORS.items() if cells[kind] == "yes"}
    audit = phylink.audit(running, source, alpha=0.2, attacks="blind", placements=100, frames=400, reference=False)
    for found in audit.detectors.values():
        assert found.worst.beta < 1 - found.alpha_interval[0]  # none is worse than a coin
        assert found.alpha_interval[0] < 0.3
        assert found.worst.forge.frames(3).u.shape[0] == 3
    for kind in DETECTORS.keys() - running.keys():
        with pytest.raises(phylink.PhylinkError, match=r"trained on Alice's packets|for several users"):
            phylink.audit(DETECTORS[kind], source, alpha=0.2)


@tolerate_warnings
@pytest.mark.parametrize("source", ["a link with an enrolment", "a survey"])
def test_a_detector_gets_the_numbers_that_it_would_get_alone(source, tmp_path):
    options = {"attacks": ["blind", "other-place"], "reference": False, **SMALL}
    given = {"pair": Whitened, "one": Mean, "four": WindowMean, "tracker": RunningMean}
    together = phylink.audit(given, SOURCES[source](), **options)
    for name, detector in given.items():
        alone = phylink.audit({name: detector}, SOURCES[source](), **options)
        found = together.detectors[name]
        assert (found.threshold, found.attacks, found.frames) == (
            alone.detectors[name].threshold,
            alone.attacks,
            alone.frames,
        )
        assert found.limit == pytest.approx(alone.limit, nan_ok=True)
    assert together.frames == together.detectors["pair"].frames
    assert "several-protocols" in codes(together)
    together.save(tmp_path / "table.tex")
    assert "window of 4" in (tmp_path / "table.tex").read_text()
    together.save(tmp_path / "all")
    assert phylink.load(tmp_path / "all") == together


def test_a_run_gives_each_protocol_its_limit():
    link = reference_link(16, simulation__placements=200, simulation__test_frames=400, simulation__alphas=[0.1])
    one, four = phylink.run(link, detectors=[Mean, WindowMean], attacks="mmse").points
    assert four.beta_limit == phylink.bound(reference_link(16, 4), alphas=[0.1]).band.limit[0] < one.beta_limit


@tolerate_warnings
def test_a_fit_on_a_users_channel_gets_the_links_own_frames():
    class Spy(Whitened):
        means: ClassVar[list] = []

        def fit(self, x, y):
            super().fit(x, y)
            self.means.append(np.mean(x))

    phylink.audit(Spy, phylink.Link(short_link(2), channel=own_channel), attacks="plain", **SMALL)
    assert Spy.means == [pytest.approx(3 / np.sqrt(10), abs=0.02)]


@needs_captures
@tolerate_warnings
def test_a_users_tracker_runs_on_a_raw_log():
    data = phylink.load_data(MEASURED / "intel5300.dat", lag=1)
    assert phylink.audit(RunningMean, data, alpha=0.3, attacks="old-packet").detectors["RunningMean"].tracking


def test_a_gradient_is_used_on_an_enrolment():
    def score(x, u):
        return np.sum(np.abs(u - x) ** 1.5, axis=1)

    score.gradient = lambda x, u: 1.5 * (u - x) / np.abs(u - x) ** 0.5
    attacks = phylink.audit(score, reference_link(2), reference=False, **SMALL).attacks
    assert type(attacks["gradient"].forge.strategy).__name__ == "Climb"
    assert attacks["gradient"].beta > attacks["mmse"].beta - 0.05


@tolerate_warnings
def test_the_sizes_of_a_survey_are_its_own():
    survey = SOURCES["a survey"]()
    asked, usual = (
        phylink.audit("distance", survey, alpha=0.2, attacks="other-place", placements=k) for k in (50, None)
    )
    assert asked.frames == usual.frames > 50
    assert "unused-option" in codes(asked)
    for visits in (11, 12, 13):
        with pytest.raises(phylink.PhylinkError, match="choose at most 10 as enrolment_visits"):
            phylink.audit(Mean, survey, alpha=0.2, enrolment_visits=visits)


@tolerate_warnings
@pytest.mark.parametrize("kind", [Mean, RunningMean])
def test_models_stay_within_the_budget_of_memory(kind, monkeypatch):
    alive = weakref.WeakSet()
    counts = []

    class Heavy(kind):
        def enrol(self, packets):
            super().enrol(packets)
            self.weights = np.zeros(10**4, np.uint8)
            alive.add(self)
            counts.append(len(alive))

    link = short_link(4).replace({"protocol.tracked_packets": 3 if kind is RunningMean else 0})
    unbounded = phylink.audit(Heavy, link, attacks="mmse", **SMALL)
    monkeypatch.setattr(model_store, "BUDGET", 30 * 10**4)
    counts.clear()
    alive.clear()
    bounded = phylink.audit(Heavy, link, attacks="mmse", **SMALL)
    assert max(counts) <= 32
    assert bounded.worst.beta == unbounded.worst.beta
    assert "few-copies" in codes(bounded)
    monkeypatch.setattr(model_store, "BUDGET", 5 * 10**4)
    with pytest.raises(phylink.PhylinkError, match="fewer than the 10 copies"):
        phylink.audit(Heavy, link, **SMALL)


def test_an_enrolments_packets_and_forgeries_can_be_seen(tmp_path):
    link = reference_link(6, 2)
    frames = phylink.link_frames(link, 10)
    assert (frames.x.shape, frames.y.shape, frames.z.shape) == ((10, 6, 8), (10, 2, 8), (10, 6, 16))
    assert frames.forge(frames.y)[0] == pytest.approx(frames.y, abs=1e-6)
    phylink.export_frames(link, tmp_path / "frames.npz", frames=10)
    with np.load(tmp_path / "frames.npz") as file:
        assert np.array_equal(file["x"], frames.x)

    audit = phylink.audit(Mean, link, attacks="best-reply", **SMALL)
    forged = audit.worst.forge.frames(2000)
    scores = np.sum(np.abs(forged.u - forged.x.mean(axis=1, keepdims=True)) ** 2, axis=2).mean(axis=1)
    assert_rate(audit.worst.beta, np.mean(scores <= audit.detectors["Mean"].threshold), 180)
    assert pickle.loads(pickle.dumps(audit.worst.forge))(forged.z).shape == forged.v.shape == (2000, 2, 8)


@tolerate_warnings
@pytest.mark.parametrize("attack", ["optimal", "maximin"])
def test_an_exported_matrix_makes_the_attacks_targets(attack, tmp_path):
    link = reference_link(4, 2, **UNEVEN | {"eve__rho_be": 0}, channel__k_factor_db=3)
    phylink.export_attack(link, tmp_path / "attack.npz", attack=attack, alpha=0.1)
    forged = phylink.audit(Mean, link, attacks=attack, reference=False, **SMALL).worst.forge.frames(4000)
    with np.load(tmp_path / "attack.npz") as file:
        noise = forged.u.reshape(4000, -1) - forged.z.reshape(4000, -1) @ file["G"].T - file["offset"]
        assert_covariance(noise, file["W"])


def test_a_users_attack_can_ask_for_all_that_eve_heard():
    class Last(Mean):
        def enrol(self, packets):
            self.mean = packets[-1]

    attacks = {"mean": lambda z, rng: 0.95 * z[:, :8], "last": lambda z, rng, heard: 0.95 * heard[:, -1, :8]}
    link = reference_link(16, channel__static_share=0, eve__rho_ae=0.95)
    found = phylink.audit(Last, link.replace({"protocol.delay_ms": 10}), attacks=attacks, **SMALL).attacks
    assert found["mean"].beta < 0.2 < 0.8 < found["last"].beta


def test_a_cap_on_her_power_holds_on_an_enrolment_with_a_payload():
    link = reference_link(
        8, 2, bob__snr_db=25, eve__capability="limited", eve__max_power_db=0, payload__modulation="QPSK"
    )
    sizes = {"simulation.placements": 400, "simulation.test_frames": 800, "payload.frames": 200}
    result = phylink.run(link.replace({**sizes, "simulation.alphas": [0.1]}), detectors=Mean, attacks="mmse")
    (point,) = result.points
    assert point.eve_power_p99_db <= 0
    assert point.beta < point.beta_ideal
    assert point.accepted_and_decoded_interval[0] <= point.beta_interval[1]
    assert result.block_error_rate < 0.1


@pytest.mark.parametrize("model", ["TDL-D", "CDL-B"])
def test_a_standard_channel_ages_over_an_enrolment_as_over_a_pair(model):
    pair = phylink.Scenario(channel={"model": model, "speed_mps": 3}, ofdm={"subcarriers": 8}, bob={"snr_db": 60})
    long = phylink.link_frames(
        pair.replace({"protocol.enrolment_packets": 3, "protocol.interval_ms": 3, "protocol.delay_ms": 1}), 3000
    )
    for first, second, apart in (
        (long.x[:, 0], long.x[:, 1], 3),
        (long.x[:, 2], long.y[:, 0], 1),
        (long.x[:, 0], long.y[:, 0], 7),
    ):
        frames = phylink.link_frames(pair.replace({"protocol.delay_ms": apart}), 3000, seed=1)
        changes = [np.mean(np.abs(b - a) ** 2, axis=1) for a, b in ((first, second), (frames.x, frames.y))]
        assert abs(changes[0].mean() - changes[1].mean()) < 4.5 * np.sqrt(2 * changes[1].var() / 3000)


def test_rare_misses_of_a_pair_score_are_sampled_on_an_enrolment():
    link = reference_link(2, channel__static_share=1, bob__snr_db=30)
    audit = phylink.audit("glrt", link, alpha=0.1, attacks="best-reply", placements=200, frames=20_000)
    assert audit.worst.method == "importance"
    assert audit.guarantee < 1e-12
    assert_within(audit.worst, audit.guarantee, share=0.1)  # no attack beats the best reply to this detector


@tolerate_warnings
def test_rare_misses_of_the_recommended_detector_meet_the_limit():
    link = reference_link(4, 2, channel__static_share=1, bob__snr_db=20)
    audit = phylink.audit("recommended", link, alpha=0.1, attacks="maximin", placements=4000, frames=40_000)
    assert audit.worst.method == "importance"
    assert audit.limit < 1e-8
    assert_within(audit.worst, audit.limit, share=0.5)


def test_the_recommended_detector_of_an_enrolment_can_be_taken_away():
    link = reference_link(8)
    taken, built_in = (
        phylink.audit(d, link, attacks="mmse", **SMALL)
        for d in (phylink.recommended_detector(link, 0.1), "recommended")
    )
    assert taken.worst.beta == built_in.worst.beta > 0
