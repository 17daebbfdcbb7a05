"""Real captures, against the figures in the README of their folder."""

import re

import numpy as np
import pytest

import phylink
from tests.helpers import MEASURED, assert_rate, needs_captures, tolerate_warnings

pytestmark = [needs_captures, tolerate_warnings]
SIMPLE = ["mean", "old-packet", "random-channel"]


def test_the_static_capture():
    data = phylink.load_data(MEASURED / "static_566x256.mat", lag=1)
    said = " ".join(data.notes + data.warnings)
    for finding in ("Dropped 18 rows", "random phase and timing offset", "holds 99% of their power"):
        assert finding in said


def test_the_varying_capture():
    data = phylink.load_data(MEASURED / "varying_3500x64.npz", lag=1)
    said = " ".join(data.notes + data.warnings)
    for finding in ("look like junk", "94% of the power", "random phase and timing offset"):
        assert finding in said
    assert int(re.search(r"a mean, which holds (\d+)%", said)[1]) == pytest.approx(60, abs=3)
    assert 57 / 2 < data.effective_frames < 57 * 2
    rows = phylink.load_data(
        MEASURED / "varying_3500x64.npz", lag=1, subcarriers="1-28,37-63", remove="phase,slope,gain,mean"
    ).frames
    assert abs(np.vdot(rows.x, rows.y)) / np.vdot(rows.x, rows.x).real == pytest.approx(0.91, abs=0.03)
    data = phylink.load_data(MEASURED / "varying_3500x64.npz", lag=1, subcarriers="1-28,37-63")
    attacks = phylink.audit("recommended", data, attacks=SIMPLE).attacks
    assert (attacks["mean"].beta > 0.96, attacks["old-packet"].beta > 0.59) == (True, True)


@pytest.mark.parametrize(("name", "n"), [("nexmon_80mhz.pcap", 104), ("intel5300.dat", 180)])
def test_on_a_raw_capture_the_mean_passes_and_a_stranger_does_not(name, n):
    audit = phylink.audit("recommended", MEASURED / name, attacks=SIMPLE)
    assert audit.n == n
    assert audit.attacks["mean"].beta > 0.96
    assert audit.attacks["random-channel"].beta < 0.007


def test_the_raw_capture_is_the_one_that_matlab_decoded():
    raw = phylink.load_data(MEASURED / "nexmon_80mhz.pcap").frames.x
    decoded = phylink.load_data(MEASURED / "static_566x256.mat", lag=1).frames.x
    assert np.isin(raw[0], decoded[0]).all()


def reference(x, u):
    """A correlation, with each antenna pair at its best phase and slope."""
    positions = np.r_[-28:-1:2, -1, 1:28:2, 28]
    turns = np.exp(-1j * np.outer(positions, np.linspace(-0.8, 0.8, 161)))
    best = np.abs((x.conj() * u).reshape(-1, 6, 30) @ turns).max(axis=2)
    return 1 - best.sum(axis=1) / np.linalg.norm(x, axis=1) / np.linalg.norm(u, axis=1)


@pytest.mark.parametrize(("antennas", "beta"), [(1, 0.38), (2, 0.80)])
def test_a_precoder_at_another_place_has_its_reference_values(antennas, beta):
    survey = phylink.load_data(MEASURED / "survey_8_places.npz", axes="frame,subcarrier,antenna,sender")
    audit = phylink.audit(reference, survey, alpha=0.1, attacks="precoded", eve_antennas=antennas, frames=1000)
    assert_rate(audit.worst.beta, beta, 1000)


def test_the_recommended_detector_beats_the_reference_score_on_the_survey():
    survey = phylink.load_data(MEASURED / "survey_8_places.npz", place="place", visit="visit")
    audit = phylink.audit(["recommended", reference], survey, alpha=0.1, attacks=["other-place"], frames=4000)
    assert audit.attacks["other-place"].beta < 0.149 < audit.detectors["reference"].worst.beta
    assert audit.alpha == pytest.approx(0.1, abs=0.03)
