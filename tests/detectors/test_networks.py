"""Detectors as they come from the tools of machine learning."""

import numpy as np
import pytest
from scipy import stats

import phylink
from benchmarks.surveys import SyntheticSurvey, distance
from phylink.theory.linalg import complex_normal
from tests.helpers import MEASURED, assert_rate, needs_captures, tolerate_warnings

COV = phylink.identity_model(4, rho=0.6)
QUICK = {"alpha": 0.1, "attacks": "mmse", "frames": 2000}


def codes(result):
    return {finding.code for finding in result.findings}


class Shifted:
    """The distance from x plus a fixed offset, which no attack that is linear in z can aim at."""

    def __call__(self, x, u):
        return distance(x + 1, u)

    def gradient(self, x, u):
        return 2 * (u - x - 1)


def test_the_gradient_attack_reaches_the_best_reply_and_no_more():
    """Her best target is E[x|z] + 1. With the true x she would always pass."""
    audit = phylink.audit(Shifted, COV, alpha=0.9, attacks=["mmse", "gradient"], frames=4000)
    K = COV.matrix.real
    doubt = K[0, 0] - K[0, 8] ** 2 / K[8, 8]
    best = stats.gamma.cdf(audit.detectors["Shifted"].threshold / doubt, 4)
    assert 0.2 < best < 0.9
    assert_rate(audit.attacks["gradient"].beta, best, 4000)
    assert audit.attacks["mmse"].beta < best / 2


def test_all_attacks_include_the_gradient_only_for_a_detector_that_has_one():
    assert "gradient" not in phylink.audit(distance, COV, alpha=0.1, frames=500).attacks
    both = phylink.audit([Shifted, distance], COV, alpha=0.1, frames=500)
    without = both.detectors["distance"].attacks
    assert without["gradient"].beta == without["nonlinear"].beta
    assert "unused-gradient" not in codes(both)


@pytest.mark.parametrize(
    ("gradient", "cause"),
    [
        (lambda x, u: 2 * (u - x).conj(), "does not match the score"),
        (lambda x, u: 2 * (x - u), "does not match the score"),
        (lambda x, u: (u - x)[:, :2], "shape"),
        (lambda loss: loss, "TypeError"),
    ],
)
def test_a_wrong_gradient_is_named_and_left_out(gradient, cause):
    def score(x, u):
        return distance(x, u)

    score.gradient = gradient
    audit = phylink.audit(score, COV, alpha=0.1, attacks=["nonlinear", "gradient"], frames=500)
    assert cause in next(finding.text for finding in audit.findings if finding.code == "unused-gradient")
    assert audit.attacks["gradient"].beta == audit.attacks["nonlinear"].beta


def test_the_gradient_of_tensorflow_has_the_right_convention():
    import tensorflow as tf

    def score(x, u):
        return tf.reduce_sum(tf.abs(u - x) ** 2, axis=1)

    def gradient(x, u):
        with tf.GradientTape() as tape:
            tape.watch(u := tf.constant(u))
            return tape.gradient(score(x, u), u)

    score.gradient = gradient
    assert "unused-gradient" not in codes(phylink.audit(score, COV, **QUICK))


def test_a_module_of_pytorch_gets_tensors_and_may_track_gradients():
    torch = pytest.importorskip("torch")

    class Module(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.weight = torch.nn.Parameter(torch.ones(4))

        def forward(self, x, u):
            return (u - x).abs().square() @ self.weight

        def score(self, x, u):
            return -self(x, u)

    with pytest.warns(phylink.PhylinkWarning, match="score was not used"):
        audit = phylink.audit([Module(), distance], COV, **QUICK)
    assert_rate(audit.worst.beta, audit.detectors["distance"].worst.beta, 2000)

    layer = torch.nn.Linear(4, 1)
    with pytest.raises(phylink.PhylinkError, match=r"Real layers need real features"):
        phylink.audit(lambda x, u: layer(u - x), COV, **QUICK)
    Module.forward = lambda self, features: features
    with pytest.raises(phylink.PhylinkError, match="its method score was not used; let the call"):
        phylink.audit(Module, COV, **QUICK)


def test_a_tracker_whose_state_tracks_gradients_is_replayed():
    torch = pytest.importorskip("torch")

    class Tracker:
        gain = torch.nn.Parameter(torch.tensor(0.5))

        def enrol(self, packets):
            self.reference = torch.as_tensor(packets[-1])

        def score(self, packets):
            return (torch.as_tensor(packets) - self.reference).abs().sum(1)

        def update(self, packet):
            self.reference = self.reference + self.gain * (torch.as_tensor(packet) - self.reference)

    link = phylink.load_scenario("walking").replace({"protocol.tracked_packets": 3})
    assert 0 <= phylink.audit(Tracker, link, alpha=0.2, placements=20, attacks="mmse").takeover <= 1


def cosine(x, u):
    return -np.sum(x.conj() * u, axis=1).real / np.linalg.norm(u, axis=1)


@pytest.mark.parametrize("score", [distance, cosine])
def test_a_sound_score_is_not_refused_where_j0_is_negative(score):
    turned = phylink.analytic_covariance(phylink.load_scenario("ofdm").replace({"protocol.delay_ms": 18}))
    assert turned.block("y", "x")[0, 0].real < -0.2
    with pytest.warns(phylink.PhylinkWarning, match="worse than chance"):
        assert phylink.audit(score, turned, **QUICK).worst.beta > 0.5
    with pytest.raises(phylink.PhylinkError, match="sign reversed"):
        phylink.audit(lambda x, u: -score(x, u), COV, **QUICK)


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (lambda h: h.transpose(0, 2, 1), {}),
        (lambda h: h.transpose(0, 2, 1).reshape(-1, 12, 3, 2), {}),
        (lambda h: np.stack([h.real, h.imag], axis=1), {"axes": "frame,complex,antenna,subcarrier"}),
        (lambda h: h.transpose(0, 2, 1).reshape(-1, 72), {"axes": "frame,subcarrier*6"}),
        (lambda h: h.view(float), {"axes": "frame,antenna,subcarrier*complex"}),
    ],
)
@tolerate_warnings
def test_packets_go_back_into_the_files_layout(stored, options):
    h = complex_normal(np.random.default_rng(0), 400, 6, 12)
    data = phylink.load_data({"x": stored(h), "y": stored(h[::-1].copy())}, **options)
    assert np.array_equal(data.in_file_layout(data.frames.x), stored(h))
    fewer = phylink.load_data({"x": stored(h), "y": stored(h[::-1].copy())}, subcarriers="0-9", **options)
    windows = fewer.frames.x.reshape(200, 2, -1)
    assert np.array_equal(np.concatenate(fewer.in_file_layout(windows)), stored(h * (np.arange(12) < 10)))


@needs_captures
@tolerate_warnings
def test_the_layout_of_a_raw_capture_is_that_of_csiread():
    import csiread

    for file, reader in (
        ("intel5300.dat", lambda path: csiread.Intel(path, 3, 2, if_report=False)),
        ("nexmon_80mhz.pcap", lambda path: csiread.Nexmon(path, "43455c0", 80, if_report=False)),
    ):
        decoded = reader(str(MEASURED / file))
        decoded.read()
        data = phylink.load_data(MEASURED / file)
        first = data.in_file_layout(data.frames.x[0]).ravel()
        assert np.count_nonzero(first) == data.covariance.n
        assert any(np.array_equal(first, row.ravel() * (first != 0)) for row in decoded.csi)


@tolerate_warnings
def test_a_detector_that_depends_on_the_order_is_told_where_the_file_has_another():
    arrays = SyntheticSurvey(n=6).arrays(4, 8, 5, np.random.default_rng(0))

    def weighted(x, u):
        return np.abs(u - x) @ np.arange(6.0)

    class Enrolled:
        def __init__(self, score):
            self.of_a_pair = score

        def enrol(self, packets):
            self.mean = packets.mean(axis=0)

        def score(self, packets):
            return self.of_a_pair(self.mean[None], packets)

    def is_told(detector, shape):
        survey = {**arrays, "csi": arrays["csi"].reshape(-1, *shape)}
        return "other-order" in codes(phylink.audit(detector, survey, alpha=0.2, attacks="other-place"))

    assert is_told(weighted, (3, 2))
    assert not is_told(weighted, (2, 3))
    assert not is_told(distance, (3, 2))
    assert not is_told(Enrolled(weighted), (3, 2))  # it is trained on the order that it is given
