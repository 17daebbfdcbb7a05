import numpy as np
import pytest

import phylink
from phylink.theory.frames import Frames
from phylink.theory.gaussian.shrinkage import shrunk_covariance
from phylink.theory.linalg import complex_normal
from tests.helpers import assert_rate, divergence, tolerate_warnings

pytestmark = tolerate_warnings


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def noisy_copies(rng, frames=3000, n=8):
    return complex_normal(rng, frames, n) + 0.3 * complex_normal(rng, 3, frames, n)


def static_capture(rng, packets, antennas, subcarriers):
    mean = np.fft.fft(complex_normal(rng, antennas, 4), subcarriers) / 2
    slopes = np.exp(1j * rng.uniform(-0.1, 0.1, (packets, 1, 1)) * np.arange(subcarriers))
    return (
        (mean + 0.05 * complex_normal(rng, packets, antennas, subcarriers)) * phases(rng, packets, antennas, 1) * slopes
    )


@pytest.mark.parametrize("as_sampler", [False, True])
def test_eves_own_phase_does_not_hide_what_she_knows(as_sampler):
    def sampler(frames, rng):
        x, y, z = noisy_copies(rng, frames)
        return x, y, z * phases(rng, frames, 1)

    source = sampler if as_sampler else dict(zip("xyz", sampler(3000, np.random.default_rng(0)), strict=True))
    audit = phylink.audit("phase-invariant", source, attacks=["mmse", "replay"], frames=750)
    assert_rate(audit.attacks["replay"].beta, 0.99, 750 / 2)  # z is as good as y
    assert np.isnan(audit.limit)
    bound = phylink.bound(source, alphas=[0.01])
    assert (bound.theory, bound.band, np.isnan(bound.limits.exact[0])) == ("prediction", None, True)
    assert bound.measured[-1].beta > 0.1
    assert "Eve's radio seems to have a phase" in str(bound).splitlines()[1]


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda z, rng: z[:, :5] * phases(rng, len(z), 1), "phase or timing"),
        (lambda z, rng: z * np.exp(3j * rng.standard_normal((len(z), 1)) * np.arange(8)), "phase or timing"),
        (lambda z, rng: rng.permutation(z) * 10 ** (0.2 * rng.standard_normal((len(z), 1))), "gain"),
    ],
)
def test_each_offset_of_eves_radio_is_found(change, says):
    rng = np.random.default_rng(0)
    x, y, z = noisy_copies(rng)
    data = phylink.load_data({"x": x, "y": y, "z": change(z, rng)})
    assert says in " ".join(data.warnings + data.notes)


RIPPLE = np.exp(0.35 * np.cos(0.8 * np.arange(16)) - 0.8j * np.arange(16))
HEARD = {
    "every second subcarrier": lambda z, rng: z[:, ::2],
    "through a filter": lambda z, rng: z * RIPPLE,
    "with her own timing": lambda z, rng: (z * np.exp(0.6j * (rng.random((len(z), 1)) - 0.5) * np.arange(16)))[:, ::2],
    "on two antennas": lambda z, rng: np.stack([z[:, ::2], z[:, 1::2]], axis=1) * phases(rng, len(z), 2, 1),
    "nothing of use": lambda z, rng: rng.permutation(z)[:, ::2],
}


@pytest.mark.parametrize("heard", HEARD)
def test_random_phases_do_not_hide_a_z_that_is_no_copy_of_x(heard):
    """With four taps and little noise, z gives the channel about as well as y does."""
    rng = np.random.default_rng(0)
    channel = np.fft.fft(complex_normal(rng, 3000, 4), 16) / 2
    x, y, z = (channel + 0.05 * complex_normal(rng, 3, 3000, 16)) * phases(rng, 3, 3000, 1)
    data = {"x": x, "y": y, "z": HEARD[heard](z, rng)}
    beta = phylink.audit("phase-invariant", data, alpha=0.05, attacks=["tuned-replay"]).worst.beta
    assert beta < 0.01 if heard == "nothing of use" else beta > 0.8


@pytest.mark.parametrize("remove", ["phase", "phase,slope,gain,mean"])
def test_cleaning_neither_blinds_eve_nor_informs_her(remove):
    rng = np.random.default_rng(0)
    x, y, _ = noisy_copies(rng)

    def cleaned(**eve):
        return divergence(phylink.load_data({"x": x, "y": y, **eve}, remove=remove).covariance.matrix, 8)

    assert cleaned(z=x) == pytest.approx(0, abs=1e-6)
    assert cleaned(z=x * phases(rng, 3000, 1)) == pytest.approx(0, abs=1e-6)
    # Chance correlations lower D* by about 2 / sqrt(frames / n), so the control has a z that cleaning never saw.
    rows, unrelated = phylink.load_data({"x": x, "y": y}, remove=remove).frames, complex_normal(rng, 3000, 8)
    control = divergence(phylink.load_data({"x": rows.x, "y": rows.y, "z": unrelated}).covariance.matrix, 8)
    assert cleaned(z=unrelated) == pytest.approx(control, rel=0.03)


def test_eve_frees_a_static_channel_of_her_own_phase():
    rng = np.random.default_rng(0)
    x, y, z = complex_normal(rng, 8) + 0.1 * noisy_copies(rng)
    clean, turned, blind = (
        divergence(phylink.load_data({"x": x, "y": y, "z": heard}).covariance.matrix, 8)
        for heard in (z, z * phases(rng, 3000, 1), None)
    )
    assert clean < turned < 0.1 * blind


def test_an_ordinary_short_capture_gets_a_measured_audit(tmp_path):
    data = phylink.load_data(
        {"csi": static_capture(np.random.default_rng(0), 500, 6, 30).reshape(500, 3, 2, 30)}, lag=1
    )
    audit = phylink.audit("recommended", data, attacks=["mean", "old-packet", "tuned-mean", "random-channel"])
    assert (audit.attacks["mean"].beta, audit.attacks["random-channel"].beta) == (1, 0)
    assert_rate(audit.attacks["old-packet"].beta, 0.99, audit.frames / 2)
    assert str(audit).startswith("One capture of one place cannot show that the place is secret.")
    assert "an old packet of Alice's" in audit.details()
    audit.save(tmp_path)
    assert phylink.load(tmp_path) == audit


def test_bob_cleans_a_forgery_as_he_cleans_alices_packets():
    rng = np.random.default_rng(0)
    capture = static_capture(rng, 2000, 1, 8)[:, 0]
    data = phylink.load_data({"csi": capture}, lag=1, remove="phase,slope,gain")
    raw = {"raw": lambda z, rng: 7 * capture[rng.integers(800, size=len(z))]}
    assert_rate(phylink.audit("distance", data, alpha=0.1, attacks=raw).worst.beta, 0.9, 500 / 2)


def test_a_recent_packet_follows_a_channel_that_drifts():
    rng = np.random.default_rng(0)
    capture = np.cumsum(0.02 * complex_normal(rng, 2000, 4), axis=0) + 0.2 * complex_normal(rng, 2000, 4)
    data = phylink.load_data({"csi": capture}, lag=1)
    attacks = phylink.audit("distance", data, alpha=0.1, attacks=["mean", "recent-packet", "tuned-mean"]).attacks
    assert attacks["mean"].beta < 0.3 < 0.8 < attacks["recent-packet"].beta < attacks["tuned-mean"].beta


def test_chance_correlations_are_not_taken_for_a_secret():
    x, y = complex_normal(np.random.default_rng(0), 2, 300, 64)
    bound = phylink.bound({"x": x, "y": y}, alphas=[0.01])
    plain = phylink.optimal_attack(phylink.JointCovariance.from_samples(x, y)).divergence
    assert bound.divergence == pytest.approx(plain, rel=1e-12)
    assert plain > 20
    assert bound.divergence_shuffled == pytest.approx(bound.divergence, rel=0.1)
    assert bound.limits.exact[0] == pytest.approx(0.99, abs=0.01)


@pytest.mark.parametrize("strong", [3, 40])
def test_shrinking_keeps_a_true_correlation(strong):
    rng, n = np.random.default_rng(0), 40
    signal = np.linalg.qr(complex_normal(rng, n, n))[0][:, :strong] * np.sqrt(6 / strong)
    x, y = complex_normal(rng, 400, strong) @ signal.T + 0.3 * complex_normal(rng, 2, 400, n)
    truth = divergence(np.kron(np.ones((2, 2)), signal @ signal.conj().T) + 0.09 * np.eye(2 * n), n)
    assert divergence(shrunk_covariance(Frames(x, y, x[:, :0])).matrix, n) == pytest.approx(truth, rel=0.2)
    assert phylink.optimal_attack(phylink.JointCovariance.from_samples(x, y)).divergence > 1.3 * truth


def test_a_prediction_below_what_the_frames_can_show_is_left_out():
    x, y, _ = noisy_copies(np.random.default_rng(0), 600, 16)
    bound = phylink.bound({"x": x, "y": y}, alphas=[0.1])
    assert np.isnan(bound.limits.exact[0])
    assert (bound.measured[0].beta, "e-" in bound._answer()) == (0, False)


@pytest.mark.parametrize(
    ("heard", "says"),
    [
        (lambda z: {"z": z}, None),
        (lambda z: {"z": np.roll(z, 1, axis=0)}, "almost nothing about how x varies"),
        (lambda z: {"z": np.delete(np.vstack([z, z[:1]]), 1500, axis=0)}, "at only one end of the file"),
        (lambda z: {}, "there is no z"),
        (lambda z: {"H_eve": z}, "Not read: H_eve"),
    ],
)
def test_an_eve_who_is_blind_by_accident_is_named_beside_the_answer(heard, says):
    x, y, z = noisy_copies(np.random.default_rng(0), n=2)
    caveats = phylink.bound({"x": x, "y": y, **heard(z)}, alphas=[0.1]).caveats
    assert says in " ".join(caveats) if says else not caveats


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("fault", ["drift", "phase"])
def test_another_fault_does_not_hide_a_misaligned_z(fault, shift):
    rng = np.random.default_rng(0)
    x, y, z = noisy_copies(rng, n=4)
    drift = np.linspace(1, 1.4, len(x))[:, None]
    x, y = (part * (drift if fault == "drift" else np.exp(2j * np.pi * rng.random(drift.shape))) for part in (x, y))
    data = phylink.load_data({"x": x, "y": y, "z": np.roll(z, shift, axis=0)})
    assert not data.fits_model
    assert any(finding.code == "misaligned-z" for finding in data.findings) == bool(shift)


def test_amplitudes_are_not_taken_for_a_static_channel():
    x, y, z = np.abs(noisy_copies(np.random.default_rng(0), n=2))
    text = str(phylink.bound({"x": x, "y": y, "z": z}, alphas=[0.1]))
    assert text.splitlines()[1].startswith("The values are real numbers")
    assert "static channel" not in text


def test_a_detector_that_no_matrix_describes_is_not_exported(tmp_path):
    rng = np.random.default_rng(0)
    x, y, _ = noisy_copies(rng) * phases(rng, 3, 3000, 1)
    with pytest.raises(phylink.PhylinkError, match="no matrix Q describes"):
        phylink.export_attack({"x": x, "y": y}, tmp_path / "a.npz", attack="maximin")
    assert not list(tmp_path.iterdir())


def test_a_short_recording_exports_the_detector_that_is_audited(tmp_path):
    x, y, _ = noisy_copies(np.random.default_rng(0), 300, 4)
    data = phylink.load_data({"x": x, "y": y})
    phylink.export_attack(data, tmp_path / "a.npz", alpha=0.1, attack="maximin")
    with np.load(tmp_path / "a.npz") as file:
        exported = phylink.QuadraticDetector(file["Q"], centre=file.get("centre"))
    audit = phylink.audit({"ours": "recommended", "exported": exported}, data, alpha=0.1, attacks=["random-channel"])
    assert audit.detectors["exported"].threshold == pytest.approx(audit.detectors["ours"].threshold)
    assert phylink.recommended_detector(data, 0.1)(x, y) == pytest.approx(exported(x, y))


def test_subcarriers_and_axes_may_come_from_generators():
    x, y, _ = noisy_copies(np.random.default_rng(0), n=4)
    data = phylink.load_data({"x": x, "y": y}, subcarriers=iter([1, 3]), axes=iter(["frame", "subcarrier"]))
    assert np.array_equal(data.frames.x, x[:, [1, 3]])
