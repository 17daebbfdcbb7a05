"""Detectors that are trained on Alice's packets, on surveys and on a capture with an impostor."""

import itertools
from typing import ClassVar

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import auc, roc_curve

import phylink
from benchmarks.surveys import SyntheticSurvey
from phylink.theory.linalg import complex_normal
from tests.helpers import MEASURED, needs_captures

pytestmark = pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")


def nearest_on_the_survey(visits):
    """Scores by tested visit, enrolled place, sending place and packet, from all the packets."""
    with np.load(MEASURED / "survey_8_places.npz") as file:
        order = np.lexsort([file["place"], file["visit"]])
        packets = np.abs(file["csi"][order]).reshape(21, 8, 30, -1).astype(float)
    packets /= np.linalg.norm(packets, axis=-1, keepdims=True)
    scores = np.full((21, 8, 8, 30), np.nan)
    for visit, place in itertools.product(range(visits, 21), range(8)):
        enrolment = np.concatenate(packets[visit - visits : visit, place])
        scores[visit, place] = 2 - 2 * (packets[visit] @ enrolment.T).max(axis=-1)
    return scores[:, np.eye(8, dtype=bool)], scores[:, ~np.eye(8, dtype=bool)]


@needs_captures
@pytest.mark.parametrize(("visits", "published"), [(1, (0.022, 0.267, 0.960, 0.115)), (4, (0.031, 0.193, 0.976, 0.08))])
def test_the_nearest_neighbour_has_its_reference_values_on_the_real_survey(visits, published):
    """The data set's values are for one fixed split. A direct calculation gives them, and then those of the audit."""
    alice, eve = nearest_on_the_survey(visits)

    def figures(tested, thresholds):
        scores = [each[tested].reshape(len(tested), -1) for each in (alice, eve)]
        labels = np.repeat([0, 1], [each.size for each in scores])
        alarms, detections, _ = roc_curve(labels, np.append(*scores))
        rates = np.mean(thresholds < scores[0].T), np.mean(thresholds >= scores[1].T)
        return *rates, auc(alarms, detections), np.interp(0, alarms + detections - 1, alarms)

    assert figures(range(13, 21), np.quantile(alice[5:13], 0.9)) == pytest.approx(published, abs=0.005)
    rolling = figures(range(7, 21), [np.quantile(alice[4:visit], 0.9) for visit in range(7, 21)])
    file = MEASURED / "survey_8_places.npz"
    audit = phylink.audit("nearest-neighbour", file, alpha=0.1, attacks="other-place", enrolment_visits=visits)
    # Packets are drawn at random from the same recordings, so only that sampling error remains.
    assert (audit.alpha, audit.worst.beta, audit.worst.auc, audit.worst.eer) == pytest.approx(rolling, abs=0.01)
    assert np.ptp(audit.worst.beta_interval) < 0.425


def numbered_survey():
    """The first three entries of a packet tell its place, its visit and its number within the recording."""
    arrays = SyntheticSurvey(n=6).arrays(3, 12, 8, np.random.default_rng(0))
    arrays["csi"][:, :3] += 100 * np.column_stack([arrays["place"], arrays["visit"], np.arange(3 * 12 * 8) % 8])
    return arrays


def numbers(packets):
    return np.moveaxis(np.round(packets[..., :3].real / 100).astype(int), -1, 0)


def test_an_enrolment_holds_earlier_visits_and_a_window_successive_packets():
    class Spy:
        window = 3
        ages: ClassVar[list] = []

        def enrol(self, packets):
            places, visits, _ = numbers(packets)
            assert len(packets) == 16
            assert np.ptp(places) == 0
            assert np.ptp(visits) == 1
            self.visits = visits

        def score(self, packets):
            if np.all(np.diff(numbers(packets)[2], axis=1) == 1):
                self.ages.extend(numbers(packets)[1].ravel() - self.visits.max())
            return packets[:, 0, 3].real

    phylink.audit(Spy, numbered_survey(), alpha=0.2, attacks="other-place", enrolment_visits=2)
    assert min(Spy.ages) == np.median(Spy.ages) == 1


def test_eves_old_packets_are_never_those_of_the_enrolment():
    class Memory:
        def enrol(self, packets):
            self.enrolled = packets

        def score(self, packets):
            return -np.isin(packets[:, 3], self.enrolled[:, 3]).astype(float) + 1e-3 * packets[:, 4].real

    audit = phylink.audit(Memory, numbered_survey(), alpha=0.5, attacks="old-packet", enrolment_visits=3)
    assert audit.worst.beta < 0.9  # an enrolled packet would always pass


def test_a_classifier_of_places_stops_their_users_but_not_a_flood():
    arrays = SyntheticSurvey(n=8, change=0.2).arrays(10, 12, 10, np.random.default_rng(1))
    audit = phylink.audit(phylink.enrolled(LogisticRegression()), arrays, alpha=0.1)
    assert audit.attacks["other-place"].beta < 0.01
    low, high = audit.attacks["flood"].beta_interval
    assert 0.01 < low < 1 / 10 < high  # a loud packet is surely taken for one of the ten
    assert audit.worst.beta > 0.99


def capture(seed, spread, packets=600):
    rng = np.random.default_rng(seed)
    return 1 + 0.2 * complex_normal(rng, 8) + spread * complex_normal(rng, packets, 8)


class Mean:
    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, packets):
        return np.sum(np.abs(packets - self.mean) ** 2, axis=1)


@pytest.mark.parametrize("detector", [Mean, "distance"])
def test_an_impostor_comes_from_a_second_file(detector, tmp_path):
    for name, seed in (("alice", 0), ("eve", 1)):
        np.savez(tmp_path / f"{name}.npz", csi=capture(seed, 0.05, 600 - 200 * seed))
    data = phylink.load_data(tmp_path / "alice.npz", impostor=tmp_path / "eve.npz")
    audit = phylink.audit(detector, data, alpha=0.2)
    low, high = next(iter(audit.detectors.values())).alpha_interval
    assert low < 0.2 < high
    assert audit.attacks["impostor"].beta == 0
    assert audit.attacks["mean"].beta > 0.9
    assert "One recording of each device" in str(audit).split("\n\n")[0]


def test_a_detector_that_is_worse_than_chance_on_the_impostor_is_a_result():
    data = phylink.load_data(capture(0, 1.0), impostor=capture(1, 0.01))
    audit = phylink.audit(Mean, data, alpha=0.2, attacks="impostor")
    assert audit.worst.beta == 1
    assert "reversed-sign" not in {finding.code for finding in audit.findings}


@pytest.mark.parametrize(
    ("impostor", "message"),
    [
        (capture(1, 0.1)[:, :6], "Alice's packets have 1 × 8 antennas × subcarriers, but the impostor's have 1 × 6"),
        (capture(1, 0.1, 20), "each needs at least 30"),
        ("aa:bb:cc:00:11:22", "only a raw log has MAC addresses"),
        ("no-such-file.npz", "its impostor cannot be read"),
    ],
)
def test_an_impostor_that_does_not_fit_is_refused(impostor, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data(capture(0, 0.1), impostor=impostor)
