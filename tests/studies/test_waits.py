"""Work that is left out or shared between cores must change no number."""

import logging
import os
import time
from types import SimpleNamespace

import joblib
import numpy as np
import pytest

import phylink
from phylink import progress
from phylink.detectors.chosen import clearly_best
from phylink.theory.linalg import complex_normal
from tests.attacks.test_search import Mean
from tests.enrolments import reference_link
from tests.helpers import tolerate_warnings

OPTIONS = {"alpha": 0.1, "placements": 40, "frames": 80, "attacks": "mmse"}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_workers_change_no_number(tmp_path):
    class Anywhere:
        def enrol(self, packets):
            self.mean = packets.mean(axis=0)
            (tmp_path / str(os.getpid())).touch()

        def score(self, packets):
            return np.abs(packets - self.mean).sum(axis=1)

    class Homebound(Anywhere):
        def enrol(self, packets):
            super().enrol(packets)
            self.unpicklable = (each for each in packets)

    alone = phylink.audit(Anywhere, reference_link(4), **OPTIONS)
    with joblib.parallel_config(n_jobs=2):
        shared = phylink.audit([Anywhere, Homebound], reference_link(4), **OPTIONS)
    assert len(list(tmp_path.iterdir())) > 1
    assert [each.attacks for each in shared.detectors.values()] == [alone.attacks] * 2


def test_slow_fits_are_forecast_from_the_first(monkeypatch, caplog):
    class Slow(Mean):
        def enrol(self, packets):
            clock[0] += 2
            super().enrol(packets)

    clock = [time.monotonic()]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with caplog.at_level(logging.WARNING, "phylink"):
        phylink.audit(Slow, reference_link(4), **OPTIONS)
    assert "Training Slow about 280 times will take about 9 minutes on one core." in caplog.messages


def test_batches_that_are_drawn_ahead_keep_their_order_with_their_errors():
    def batches():
        yield from ([1], [2], [3])
        raise phylink.PhylinkError("late")

    seen = []
    with pytest.raises(phylink.PhylinkError, match="late"):
        seen.extend(progress.ahead(batches()))
    assert seen == [[1], [2], [3]]


@tolerate_warnings
def test_a_slow_divergence_waits_until_it_is_read(rng, tmp_path, monkeypatch):
    alice, eve = (complex_normal(rng, 6) + 0.1 * complex_normal(rng, 600, 6) for _ in range(2))
    data = phylink.load_data({"csi": alice}, impostor={"csi": eve})
    at_once = phylink.audit("distance", data, alpha=0.2, attacks="impostor")
    monkeypatch.setattr("phylink.studies.audit.view._QUICK_DIVERGENCE", 4)
    later = phylink.audit("distance", data, alpha=0.2, attacks="impostor")
    later.save(tmp_path / "audit.json")
    stored = phylink.load(tmp_path / "audit.json")
    assert np.isnan(stored.divergence)
    assert "is not saved" in stored.details()
    assert later.divergence == at_once.divergence


def test_a_confirmation_stops_once_it_clears_the_target(small):
    link = small.replace({"simulation.test_frames": 40_000})
    answer = phylink.design(link, "bob.snr_db", alpha=0.1, beta=0.6, values=[30], effort=0.1)
    assert answer.confirmation.frames < 20_000
    assert answer.confirmation.worst.beta_interval[1] < 0.6


def test_no_rival_is_trained_where_the_first_candidate_stops_every_forgery():
    alice = np.arange(100.0)
    forged = {"perfect": alice + 100, "poor": alice}
    tried = []

    def scores(name):
        tried.append(name)
        return [[alice, forged[name]]]

    assert clearly_best(["perfect", "poor"], scores, 0.1, 100) == "perfect"
    assert tried == ["perfect"]
    assert clearly_best(["poor", "perfect"], scores, 0.1, 100) == "perfect"
