"""A user's class may fail at any time, and must cost no more than its own result."""

import functools
import inspect
import re
import sys
import tempfile

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC
from typer.testing import CliRunner

import phylink
from phylink.cli.app import app
from phylink.cli.terminal import deliver
from phylink.sources.link import LinkSource
from phylink.theory.linalg import complex_normal
from phylink.trial.trial import Trial
from tests.enrolments import reference_link
from tests.helpers import codes, tolerate_warnings

QUICK = {"alpha": 0.1, "attacks": "mmse", "placements": 300, "frames": 300}


class Mean:
    def enrol(self, packets):
        self.mean = packets.mean(axis=0)

    def score(self, packets):
        return (abs(packets - self.mean) ** 2).sum(1)


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_a_late_failure_keeps_its_packets_with_the_other_results():
    class Fragile(Mean):
        fits = 0

        def enrol(self, packets):
            Fragile.fits += 1
            Fragile.last = packets
            self.mean = packets.mean(axis=0) * (1 / (Fragile.fits != 600))

    with pytest.raises(
        phylink.PhylinkError, match=r"ZeroDivisionError.*line \d+ of test_failures.py.*placement"
    ) as caught:
        phylink.audit([Fragile, Mean], reference_link(4), **QUICK)
    packets, numbers = re.findall(r"kept in (\S+\.\w+)", str(caught.value))
    with np.load(packets) as saved:
        assert np.array_equal(saved["enrolment"], Fragile.last)
    alone = phylink.audit(Mean, reference_link(4), **QUICK)
    assert phylink.load(numbers).detectors == caught.value.result.detectors == alone.detectors


def test_a_class_that_exits_is_an_error():
    class Leaving(Mean):
        def enrol(self, packets):
            sys.exit()

    with pytest.raises(phylink.PhylinkError, match=r"called sys\.exit"):
        phylink.audit(Leaving, reference_link(4), **QUICK)
    with pytest.warns(phylink.PhylinkWarning):
        swept = phylink.sweep(reference_link(4), {"bob.snr_db": [10]}, detectors=Leaving)
    assert "called sys.exit" in swept.failures[0].reason


class Sized(Mean):
    def __init__(self, size):
        self.size = size


@pytest.mark.parametrize("detector", [Sized, functools.partial(Sized, 3), lambda: Sized(3)])
def test_what_only_makes_a_detector_is_told_to_pass_the_object(detector):
    with pytest.raises(phylink.PhylinkError, match="pass the object"):
        phylink.audit(detector, reference_link(4), **QUICK)


def test_the_fit_of_keras_is_not_ours():
    import keras

    class Network(keras.Model):
        def __call__(self, x, u):
            return np.abs(u - x).sum(axis=1)

    assert 0 < phylink.audit(Network(), phylink.identity_model(4, 0.3), attacks="mmse", frames=500).worst.beta < 1


def test_single_precision_features_give_finite_scores(rng):
    model = phylink.enrolled(LogisticRegression(), features=lambda packets: packets.real.astype(np.float32))()
    users = np.repeat([0, 1], 20)
    model.enrol(users[:, None] + 0.1 * rng.standard_normal((40, 2)), users)
    assert np.isfinite(model.score(np.full((2, 2), 1e4), np.arange(2))).all()


def test_a_vote_of_pairs_scores_like_one_against_the_rest(rng):
    users = np.repeat([0, 1, 2], 20)
    packets = np.eye(3)[users] + 0.1 * rng.standard_normal((60, 3))
    models = [phylink.enrolled(SVC(decision_function_shape=shape))() for shape in ("ovo", "ovr")]
    for model in models:
        model.enrol(packets, users)
    assert np.array_equal(*(model.score(packets, users[::-1]) for model in models))


@pytest.mark.parametrize("says", [True, False])
def test_a_module_gets_tensors_in_all_its_methods(says):
    torch = pytest.importorskip("torch")
    seen = set()

    class Module(torch.nn.Module, Mean):
        def enrol(self, packets):
            self.mean = packets.mean(0)

        def score(self, packets):
            scores = (abs(packets - self.mean) if says else (packets - self.mean).abs()).sum(1)
            seen.add((packets.dtype, self.mean.dtype))
            return scores

    if says:
        Module.takes = "tensors"
    assert "unstated-input" not in codes(phylink.audit(Module, reference_link(4), **QUICK))
    assert seen == {(torch.complex64, torch.complex64)}


def test_a_module_that_runs_on_arrays_gets_a_warning():
    torch = pytest.importorskip("torch")
    with pytest.warns(phylink.PhylinkWarning, match='takes = "tensors"'):
        phylink.audit(type("Module", (torch.nn.Module, Mean), {}), reference_link(4), **QUICK)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_a_scripted_module_gets_tensors():
    torch = pytest.importorskip("torch")

    class Module(torch.nn.Module):
        def forward(self, x, u):
            return (u - x).abs().sum(1)

    assert phylink.audit(
        torch.jit.script(Module()), phylink.identity_model(4, 0.3), attacks="mmse", frames=500
    ).worst.beta


@tolerate_warnings
def test_a_detector_that_the_phases_put_at_chance_gets_a_warning(rng):
    turns = np.exp(1j * rng.uniform(-0.3, 0.3, (2, 200, 1)) * np.arange(10, 22))
    alice, eve = (complex_normal(rng, 2, 1, 12) + 0.1 * complex_normal(rng, 2, 200, 12)) * turns
    data = phylink.load_data({"csi": alice}, impostor={"csi": eve})
    audit = phylink.audit(["kalman", "aligned"], data, alpha=0.2, attacks="impostor", reference=False)
    assert "misfit-detector" in codes(audit)
    assert audit.alpha < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["running-mean", "walking", "--roc", "a.pdf"], "gives no ROC"),
        (["distance", "ofdm", "--roc", "a.pdf", "--det", "./a.pdf"], "two outputs have that name"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Trial, "__init__", None)
    assert message in str(CliRunner().invoke(app, ["audit", *arguments]).exception)


def test_an_interrupted_save_keeps_the_audit(tmp_path, capsys):
    def interrupted(result, path):
        raise KeyboardInterrupt

    audit = phylink.audit("distance", phylink.identity_model(2, 0.3), attacks="mmse", frames=500)
    with pytest.raises(KeyboardInterrupt):
        deliver(lambda: audit, None, None, more=[(tmp_path / "a.csv", interrupted)])
    assert phylink.load(re.search(r"kept in (\S+json)", capsys.readouterr().err)[1]) == audit


def test_many_users_are_drawn_in_parts_or_refused():
    class Users:
        def enrol(self, packets, users):
            self.means = packets.reshape(users.max() + 1, -1, packets.shape[1]).mean(axis=1)

        def score(self, packets, claimed):
            return np.abs(packets - self.means[claimed]).sum(axis=1)

    with pytest.raises(phylink.PhylinkError, match="1,000 users are too many"):
        phylink.audit(Users, reference_link(2000), users=1000)
    source = LinkSource(reference_link(500, simulation__users=50), several_users=True)
    means = next(source.batches("test", 100)).enrolments.means
    assert len(np.unique(means[:, 0])) == len(means) == 100


def test_the_private_methods_of_sionna_that_we_override_exist():
    from phylink.link.channels import quick_cdl, quick_tdl

    for ours in (quick_cdl._UprightAntennas, quick_cdl.QuickCdl, quick_tdl.QuickTdl):
        for name, method in vars(ours).items():
            if inspect.isfunction(method):
                assert hasattr(ours.__base__, name), name
