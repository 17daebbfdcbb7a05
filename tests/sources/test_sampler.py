import numpy as np
import pytest

import phylink
from benchmarks.common import gaussian_rows
from tests.helpers import assert_rate, assert_within, ofdm

COV = ofdm(2)


def sampler(frames, rng):
    return np.split(gaussian_rows(COV.matrix, frames, rng), [2, 4], axis=1)


def test_a_sampler_gives_the_numbers_of_its_covariance():
    bound = phylink.bound(sampler)
    assert (bound.theory, bound.warnings, bound.source) == ("limit", (), "the sampler 'sampler'")
    assert abs(bound.divergence_corrected - phylink.bound(COV).divergence) < np.ptp(bound.divergence_interval)
    audit = phylink.audit("glrt", sampler, alpha=0.1, frames=20_000, attacks=["mmse"])
    detector = phylink.QuadraticDetector(
        np.linalg.inv(COV.matrix[:4, :4]) - np.pad(np.linalg.inv(COV.block("x", "x")), (0, 2))
    )
    gain = (
        COV.block("y", "x")
        @ np.linalg.solve(COV.block("x", "x"), COV.block("x", "z"))
        @ np.linalg.inv(COV.block("z", "z"))
    )
    assert_within(
        audit.worst,
        detector.beta(COV, phylink.GaussianAttack(gain, np.zeros((2, 2))), detector.threshold(COV, 0.1)),
        frames=20_000 / 2,
    )
    assert_rate(audit.alpha, 0.1, 20_000 / 2)


def test_the_seed_decides_the_frames():
    first, again, other = (
        phylink.audit("distance", sampler, alpha=0.1, frames=2000, attacks=["mmse"], seed=seed) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_antennas_are_flattened_and_z_may_be_absent():
    def without_eve(frames, rng):
        x, y, _ = sampler(frames, rng)
        return x[:, :, None], y[:, :, None], None

    bound = phylink.bound(without_eve)
    assert (bound.n, bound.m) == (2, 0)
    assert any("Eve knows nothing" in note for note in bound.notes)


def test_a_sampler_gets_the_checks_of_a_file():
    def improper(frames, rng):
        return [part + 0.3 * part.conj() for part in sampler(frames, rng)]

    with pytest.warns(phylink.PhylinkWarning, match="are improper"):
        assert phylink.bound(improper).theory == "prediction"
    with_mean = phylink.bound(lambda frames, rng: [part + 1 for part in sampler(frames, rng)])
    assert with_mean.divergence == pytest.approx(phylink.bound(sampler).divergence, rel=1e-3)


def test_drawing_from_a_pool_is_flagged():
    pool = sampler(20_000, np.random.default_rng(0))

    def resampling(frames, rng):
        rows = rng.integers(20_000, size=frames)
        return [part[rows] for part in pool]

    with pytest.warns(phylink.PhylinkWarning, match="repeat an earlier one"):
        phylink.bound(resampling)


def late_nan(frames, rng):
    x, y, z = sampler(frames, rng)
    y[1000:] = np.nan
    return x, y, z


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda frames, rng: [part.T for part in sampler(frames, rng)], "first axis must count the frames"),
        (lambda frames, rng: sampler(100, rng), r"asked for \d+ frames, but returned x of shape \(100, 2\)"),
        (lambda frames, rng: sampler(frames, rng)[::2], "x and y of one shape"),
        (lambda frames, rng: sampler(frames, rng)[0], r"must return \(x, y, z\)"),
        (lambda frames, rng: [rng.random((frames, 1 + (frames > 1000)))] * 3, "changed a frame's shapes"),
        (lambda frames, rng: sampler(frames, np.random.default_rng(0)), "same frames of x each time"),
        (lambda frames, rng: ("a", "b", "c"), "not an array of numbers"),
        (lambda frames: None, "raised TypeError"),
        (late_nan, "NaN or infinity in y"),
    ],
)
def test_mistakes_are_named(faulty, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.bound(faulty)
