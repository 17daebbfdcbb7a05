"""The short answer, the forgery, a detector's own threshold, and keys that mislead."""

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import gamma
from sklearn.linear_model import LogisticRegression
from typer.testing import CliRunner

import phylink
from phylink.cli.app import app
from phylink.report.line_plot import key_axis
from phylink.report.numbers import estimate, how_often
from phylink.scenario.files import bundled_scenarios
from phylink.scenario.unused import on_the_keys
from phylink.theory.linalg import complex_normal
from tests.attacks.test_search import Mean, survey_of
from tests.enrolments import reference_link
from tests.helpers import SIGMAS, tolerate_warnings

COV = phylink.identity_model(4, 0.3)
FEW = {"alpha": 0.1, "placements": 100, "frames": 200, "attacks": "mmse"}


def distance(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def test_the_answer_is_short_with_the_limit_last():
    audit = phylink.audit([distance, "glrt"], COV, alpha=0.1, frames=2000)
    verdict, *rest = str(audit).splitlines()
    assert len(rest) < 25 < len(audit.details().splitlines())
    assert verdict.index("strongest attack") < verdict.index("the glrt detector") < verdict.index("any detector")
    assert all(note in audit.details() for note in audit.notes)
    assert "D*" not in str(audit)


@pytest.mark.parametrize(
    ("value", "interval", "text"),
    [
        (0.9712, (0.8387, 0.9996818), "0.97 [0.83, 1.00]"),
        (0.002149, (0.00123, 0.00341), "0.0021 [0.0012, 0.0035]"),
        (1.3941e-9, (1.388e-9, 1.3996e-9), "1.394e-9 [1.388e-9, 1.400e-9]"),
        (0, (0, 0.01231), "below 0.013"),
    ],
)
def test_a_rate_has_the_digits_that_its_interval_supports(value, interval, text):
    assert estimate(value, interval) == text


def test_what_changes_a_detector_stands_beside_the_verdict(tmp_path):
    audit = phylink.audit([distance, Mean], reference_link(4, 2), **FEW)
    assert "got the aligned mean of the enrolment as x, and the mean of the window as u" in str(audit)
    assert "averaged over each window of 2" in str(audit)
    audit.save(tmp_path / "table.tex")
    assert all(part in (tmp_path / "table.tex").read_text() for part in ("enrols 4 packets", "SNR = 15 dB", "averaged"))


@pytest.mark.parametrize(
    ("attack", "words"),
    [
        (lambda z, rng: 10 * z[:, :8], "her guess of Alice's channel, 20 dB too loud"),
        (lambda z, rng: np.abs(z[:, :8]) * np.exp(7j * rng.random((len(z), 8))), "the amplitudes of Alice's channel"),
        (lambda z, rng: np.ones((len(z), 8)), "one fixed packet, with weaker peaks and nulls"),
        (lambda z, rng: np.zeros((len(z), 8)), "next to nothing"),
        (lambda z, rng: complex_normal(rng, len(z), 8), "hardly depend"),
    ],
)
def test_the_answer_says_what_eve_sends(attack, words):
    audit = phylink.audit("distance", reference_link(1, eve__rho_ae=0.95), alpha=0.1, attacks=[attack], frames=1000)
    assert words in str(audit)
    assert set(audit.plot_data(figure="forgery")["series"]) == {"Alice", "Forgeries", "Eve's best guess"}


def test_a_guess_in_phase_is_not_taken_for_one_of_amplitudes():
    audit = phylink.audit("distance", "ofdm", attacks="mmse", frames=1000, reference=False)
    assert "She sends her guess of Alice's channel" in str(audit)


def test_a_loud_winner_is_measured_at_alices_power_too():
    def deaf_to_floods(x, u):
        return np.where(np.abs(u).mean(axis=1) > 20, 0, distance(x, u))

    audit = phylink.audit(deaf_to_floods, COV, alpha=0.1, frames=4000, attacks=["flood", "mmse"])
    quiet = audit.detectors["deaf_to_floods"].at_alices_power
    assert audit.worst.beta == 1
    assert quiet.beta == pytest.approx(audit.attacks["mmse"].beta, abs=SIGMAS / np.sqrt(4000))
    assert "At Alice's power she passes" in str(audit)


@pytest.mark.parametrize(
    ("score", "options"), [(distance, {"threshold": 1.5}), (lambda x, u: distance(x, u) > 1.5, {})]
)
def test_at_its_own_threshold_alpha_is_measured(score, options):
    audit = phylink.audit([score, "glrt"], COV, frames=20_000, attacks="mmse", **options)
    own, other = audit.detectors.values()
    K = COV.matrix
    expected = gamma.sf(1.5, 4, scale=(K[0, 0] + K[4, 4] - 2 * K[0, 4]).real)
    assert [own.alpha, other.alpha] == pytest.approx([expected] * 2, abs=SIGMAS / np.sqrt(20_000))
    assert audit.limit == pytest.approx(phylink.bound(COV, alphas=[own.alpha]).band.limit[0], rel=1e-3)
    assert own.guarantee is None or own.guarantee > own.worst.beta_interval[0]
    assert "at its own threshold" in str(audit)


def test_a_tracker_keeps_its_own_threshold():
    link = phylink.load_scenario("walking").replace({"protocol.tracked_packets": 5})
    calibrated = phylink.audit("running-mean", link, **FEW)
    threshold = calibrated.detectors["running-mean"].threshold
    own = phylink.audit("running-mean", link, **FEW | {"alpha": 0.01}, threshold=threshold)
    assert (own.alpha, own.worst.beta) == (calibrated.alpha, calibrated.worst.beta)


def test_a_sweep_at_one_threshold_shows_alpha_fall_with_the_snr(small, tmp_path):
    sweep = phylink.sweep(
        small, {"bob.snr_db": [5, 20]}, detectors="distance", attacks="mmse", threshold=2, out=tmp_path
    )
    low, high = sweep.rows
    assert low["alpha"] > 3 * high["alpha"]
    assert low["threshold"] == high["threshold"] == 2
    assert len(sweep.plot_data().query("series == 'distance'")) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": float("nan")}, "must be a number"),
        ({"threshold": 1, "alpha": 0.1}, "not both"),
        ({"threshold": 1, "score": "recommended"}, "takes no threshold"),
    ],
)
def test_a_threshold_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.audit(**{"score": distance, "source": COV} | options)


def test_the_signs_of_predict_get_advice():
    with pytest.warns(phylink.PhylinkWarning) as caught:
        phylink.audit(lambda x, u: np.where(distance(x, u) < 1.5, 1, -1), COV, frames=2000, attacks="mmse")
    assert any("predict(…) == -1" in str(each.message) for each in caught)


def test_a_model_is_pretrained_once_on_other_alices():
    pretrained = []
    enrolled = []

    class Pretrained(Mean):
        def pretrain(self, enrolments):
            pretrained.append(enrolments)
            self.ready = True

        def enrol(self, packets):
            assert self.ready
            enrolled.append(packets[0, 0])
            super().enrol(packets)

        def fit(self, x, y):
            raise AssertionError

    audit = phylink.audit(Pretrained, reference_link(4), **FEW)
    (others,) = pretrained
    assert others.shape[1:] == (4, 8)
    assert not set(others[:, 0, 0]) & set(enrolled)
    assert "did not call its fit" in str(audit)


class Nearest:
    """Accepts a packet if the nearest enrolled one is the claimed user's."""

    def enrol(self, packets, users):
        self.packets = packets
        self.users = users

    def score(self, packets, claimed):
        nearest = np.abs(packets[:, None] - self.packets).sum(axis=2).argmin(axis=1)
        return 1.0 * (self.users[nearest] != claimed)


@tolerate_warnings
def test_an_outsider_is_taken_for_one_of_the_enrolled(rng):
    survey = survey_of(complex_normal(rng, 5, 8), rng, packets=8)
    options = {"alpha": 0.1, "frames": 1000, "attacks": ["other-place", "outsider"], "reference": False}
    audit = phylink.audit(Nearest, survey, **options)
    assert audit.attacks["other-place"].beta == 0
    assert audit.attacks["outsider"].beta == pytest.approx(1 / 4, abs=SIGMAS * np.sqrt(3 / 16 / 1000))
    assert (
        "outsider"
        in phylink.audit(
            phylink.enrolled(LogisticRegression()), survey, alpha=0.1, frames=200, effort=0.1, reference=False
        ).attacks
    )


@tolerate_warnings
def test_a_forger_is_an_outsider_too(rng):
    survey = survey_of(complex_normal(rng, 5, 8), rng, packets=8)
    audit = phylink.audit(Nearest, survey, alpha=0.1, frames=1000, attacks=[lambda z, rng: z], reference=False)
    assert audit.worst.beta == pytest.approx(1 / 4, abs=SIGMAS * np.sqrt(3 / 16 / 1000))


@tolerate_warnings
def test_an_outsider_stays_unenrolled_in_all_her_tries(rng):
    class Lottery(Nearest):
        """With a place missing from the enrolment, it accepts one packet in ten by its last digits."""

        def score(self, packets, claimed):
            if len(set(self.users)) == 5:
                return super().score(packets, claimed)
            return 1.0 * (1e6 * packets[:, 0].real % 1 > 0.1)

    survey = survey_of(complex_normal(rng, 5, 8), rng, packets=8)
    audit = phylink.audit(Lottery, survey, alpha=0.1, frames=2000, attacks="outsider", reference=False, tries=10)
    rates = {outcome.attack: outcome.beta for outcome in audit.detectors["Lottery"].several_tries}
    assert rates["independent"] == pytest.approx(1 - 0.9**10, abs=SIGMAS * np.sqrt(1 / 4 / 2000))


def test_an_rssi_that_is_not_passed_on_is_named(rng):
    csi = complex_normal(rng, 8) + 0.1 * complex_normal(rng, 200, 8)
    data = phylink.load_data({"csi": csi, "rssi": rng.random(200), "carrier": np.array(2.4)}, lag=1)
    assert [each.text for each in data.findings if each.code == "not-passed-on"] == [
        "Detectors get the channel alone, and not 'rssi'."
    ]
    visit, place, _ = np.indices((5, 4, 10)).reshape(3, -1)
    survey = phylink.load_data({"csi": csi, "place": place, "visit": visit, "metres": 0.2 * place}, position="metres")
    assert all(each.code != "not-passed-on" for each in survey.findings)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"eve.max_power_db": 0}, "eve.max_power_db has no effect"),
        ({"bob.correlation": 0.5}, "bob.correlation has no effect"),
        ({"channel.static_lifetime_s": 60}, "without channel.static_share"),
        ({"eve.distance_to_alice_m": 1}, "eve.rho_ae is still 0.7, which also puts Eve 1.6 cm from Bob"),
    ],
)
def test_a_key_that_misleads_gets_a_caveat(small, changes, text):
    assert text in str(phylink.bound(small.replace(changes), alphas=[]))


def test_no_shipped_scenario_has_such_a_key():
    for name in bundled_scenarios():
        assert not list(on_the_keys(phylink.load_scenario(name)))


@pytest.mark.parametrize("packets", [1, 3])
def test_the_static_share_decays_while_alice_is_away(packets):
    day = 86_400
    keys = {"channel__model": "TDL-A", "channel__static_lifetime_s": day, "protocol__delay_ms": 1e3 * day / 2}
    frames = phylink.link_frames(reference_link(packets, **keys), 4000)
    expected = 0.8 * np.exp(-0.5) + 0.2 * j0(2 * np.pi * day / 2 / 0.125)
    found = np.mean(frames.x.reshape(4000, packets, -1)[:, -1] * frames.y.reshape(4000, -1).conj())
    assert found == pytest.approx(expected, abs=SIGMAS / np.sqrt(4000))


def test_a_sweep_takes_few_frames_at_its_own_alpha(tmp_path):
    sizes = ["--alpha", "0.05", "--frames", "400", "--placements", "40", "--attacks", "mmse"]
    arguments = ["sweep", "office-enrolment", "--vary", "protocol.enrolment_packets=2", *sizes, "--out", str(tmp_path)]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert {(row["alpha_target"], row["frames"]) for row in phylink.load(tmp_path).rows} == {(0.05, 400)}


def test_values_that_grow_by_factors_get_a_logarithmic_axis():
    scales = [key_axis(values).get("xscale") for values in ([2, 8, 32, 128], list(range(1, 33)), [0, 10, 1000])]
    assert scales == ["log", None, None]


def test_a_printed_limit_stands_beside_the_alpha_at_which_it_was_taken():
    cov = phylink.identity_model(4, rho=0.3)
    audit = phylink.audit("distance", cov, threshold=7.0, attacks=["mmse"], frames=3000)
    table = audit._printed_table()
    alpha = float(table.rows[-1][table.columns.index("α")])
    assert alpha == pytest.approx(audit.alpha, rel=0.05)
    assert alpha != audit.alpha_target


@pytest.mark.parametrize(
    ("value", "interval", "words"),
    [
        (0.00045, (0, 0.11), "0.045% of the time (or up to 11%, on so little data)"),
        (0.4, (0.2, 0.6), "40% of the time (or up to 60%, on so little data)"),
        (0.018, (0.008, 0.034), "1.8% of the time"),
    ],
)
def test_a_sentence_gives_an_upper_end_that_is_far_above_the_rate(value, interval, words):
    assert how_often(value, interval) == words


def test_other_tries_and_other_alphas_come_last():
    cov = phylink.identity_model(4, rho=0.3)
    audit = phylink.audit(["distance", "glrt"], cov, alpha=[0.3, 0.01], tries=3, attacks=["mmse"], frames=3000)
    answer = audit._answer()
    parts = ["in one try", "the glrt detector", "any detector", "With 3 tries", " 1% false alarms"]
    assert sorted(parts, key=answer.index) == parts
