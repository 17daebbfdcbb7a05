import re

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance
from benchmarks.data import sound_file
from phylink.theory.linalg import complex_normal
from tests.helpers import divergence

N, FRAMES = 16, 4000


@pytest.fixture
def load(tmp_path):
    def loader(arrays, **options):
        np.savez(tmp_path / "a.npz", **arrays)
        return phylink.load_data(tmp_path / "a.npz", **options)

    return loader


def spoiled(fault, frames=FRAMES):
    rng = np.random.default_rng(0)
    x, y = np.split(gaussian_rows(ofdm_covariance(N, 20)[: 2 * N, : 2 * N], frames, rng), 2, axis=1)
    return {"x": fault(x, rng), "y": fault(y, rng)}


def phase(a, rng):
    return a * np.exp(2j * np.pi * rng.random((len(a), 1)))


def timing(a, rng):
    return a * np.exp(1j * rng.uniform(-0.3, 0.3, (len(a), 1)) * (np.arange(N) - N / 2))


def remembering(a, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], a, axis=0)


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (lambda a, rng: a + 0.2 * a.conj(), "improper"),
        (lambda a, rng: a.real, "real numbers"),
        (lambda a, rng: a / np.linalg.norm(a, axis=1, keepdims=True), "tails"),
        (lambda a, rng: a * 10 ** (rng.normal(0, 3, (len(a), 1)) / 20), "tails"),
        (phase, "random phase. "),
        (timing, "timing offset"),
        (lambda a, rng: a * np.linspace(1, 1.4, len(a))[:, None], "drift"),
        (lambda a, rng: remembering(a, 0.95), "are independent"),
        (lambda a, rng: phase(remembering(a, 0.95), rng), "are independent"),
        (lambda a, rng: np.where(np.arange(N) == 5, 30 * rng.permutation(a), a), "Subcarriers 5 look like junk"),
    ],
)
def test_each_fault_is_found(load, fault, finding):
    data = load(spoiled(fault))
    assert any(finding in warning for warning in data.warnings), data.warnings
    assert not data.fits_model


def test_sound_data_rarely_gets_a_finding(tmp_path):
    rng = np.random.default_rng(1)
    flagged = sum(not phylink.load_data(sound_file(tmp_path / "a.npz", rng)).fits_model for _ in range(80))
    assert flagged <= stats.binom.isf(1e-3, 80, 0.01)


def test_effective_frames_of_an_autoregression(load):
    data = load(spoiled(lambda a, rng: remembering(a, 0.9), 20_000))
    assert data.effective_frames == pytest.approx(20_000 * (1 - 0.81) / (1 + 0.81), rel=0.25)


def test_findings_reach_the_terminal_the_json_and_the_report(load, tmp_path):
    with pytest.warns(phylink.PhylinkWarning, match="are improper"):
        bound = phylink.bound(load(spoiled(lambda a, rng: a + 0.3 * a.conj())))
    bound.save(tmp_path)
    assert bound.theory == "prediction"
    for text in (str(bound), (tmp_path / "bound.json").read_text(), (tmp_path / "report.html").read_text()):
        assert "are improper" in text


def test_zeros_are_dropped_with_a_note(load):
    arrays = spoiled(lambda a, rng: a)
    padded = load({name: np.pad(a, ((0, 9), (2, 0))) for name, a in arrays.items()})
    assert padded.covariance.matrix == pytest.approx(load(arrays).covariance.matrix)
    assert "Dropped 9 rows" in padded.notes[1]
    assert "all zeros: 0-1" in padded.notes[2]


def test_removal_is_explicit_and_undoes_the_faults(load):
    static = np.exp(1j * np.arange(N) ** 2 / 9)
    clean = spoiled(lambda a, rng: static + 0.1 * a)
    rng = np.random.default_rng(1)
    faulty = {name: timing(phase(a, rng), rng) * rng.uniform(1, 5, (FRAMES, 1)) for name, a in clean.items()}
    steps = "phase,slope,gain,mean"
    expected, raw, cleaned = (
        divergence(data.covariance.matrix, N)
        for data in (load(clean, remove=steps), load(faulty), load(faulty, remove=steps))
    )
    assert cleaned == pytest.approx(expected, rel=0.05)
    assert raw < 0.1 * expected
    assert any("Removed as asked: phase, slope, gain, mean" in note for note in load(faulty, remove=steps).notes)


@pytest.mark.parametrize(("rho", "says"), [(None, "Eve knows nothing"), (0.25, "correlates with it by 0.25")])
def test_a_capture_with_a_lag(load, rho, says):
    capture = remembering(gaussian_rows(np.eye(2), 40_000, np.random.default_rng(0)), 0.5)
    bound = phylink.bound(load({"csi": capture}, lag=1, rho=rho))
    truth = phylink.optimal_attack(phylink.identity_model(2, rho or 0, sigma=0.5)).divergence
    assert abs(bound.divergence_corrected - truth) < np.ptp(bound.divergence_interval)
    assert any(says in note for note in bound.notes)


@pytest.mark.parametrize("removed", ["", "phase", "slope,gain", "phase,slope,gain,mean"])
def test_advice_never_names_an_option_that_was_given(load, removed):
    arrays = spoiled(
        lambda a, rng: timing(phase(np.where(np.arange(N) == 5, 40 * a**2, 1 + 0.1 * a**3), rng), rng), 600
    )
    said = " ".join(load(arrays, remove=removed, subcarriers="2-15").warnings)
    assert "--subcarriers" not in said
    assert ("--remove" in said) == (not removed)
    assert not any(re.search(rf"removing (the |\w+,)?{step}", said) for step in filter(None, removed.split(",")))


@pytest.mark.parametrize(("groups", "says"), [([0, 1, 2, 3], "on each antenna"), ([0, 0, 1, 1], "each of 2 groups")])
def test_phases_of_antennas_are_found_and_removed(load, groups, says):
    rng = np.random.default_rng(0)
    clean = complex_normal(rng, 4, 8) + 0.1 * remembering(complex_normal(rng, 1500, 4, 8), 0.5)
    turned = clean * 1j ** rng.integers(4, size=(1500, 4, 1))[:, groups]
    assert says in load({"csi": turned}, lag=1).warnings[0]
    rows = load({"csi": turned}, lag=1, remove="phase,mean").frames
    x, y = rows.x, rows.y
    assert np.mean(np.abs(x) ** 2) == pytest.approx(0.01 * (1 - (max(groups) + 1) / 64), rel=0.05)
    assert np.vdot(x, y).real / np.vdot(x, x).real == pytest.approx(0.5, abs=0.02)
    assert "antenna" not in load({"csi": phase(clean.reshape(1500, -1), rng).reshape(-1, 4, 8)}, lag=1).warnings[0]


def test_frames_of_constant_power_have_no_phase_and_no_mean(load):
    channel, *noise = complex_normal(np.random.default_rng(0), 3, FRAMES, 4)
    channel /= np.linalg.norm(channel, axis=1, keepdims=True)
    (warning,) = load({"x": channel + 0.15 * noise[0], "y": channel + 0.15 * noise[1]}).warnings
    assert "tails" in warning


def test_aligning_does_not_invent_a_mean(load):
    assert not any("have a mean" in warning for warning in load(spoiled(phase)).warnings)
