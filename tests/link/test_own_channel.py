import subprocess
import sys

import numpy as np
import pytest

import phylink
from examples import ray_tracing
from phylink.detectors.builtin.correlation import correlation
from phylink.link.backend import phy
from phylink.link.installation import sionna_folder
from phylink.theory.linalg import complex_normal
from tests.helpers import SIGMAS, assert_covariance, assert_rate, tolerate_warnings

models = phy.channel.tr38901


def tdl(**antennas):
    return models.TDL("A", 300e-9, 3.5e9, min_speed=3.0, max_speed=3.0, **antennas)


def rows_of(link, frames=3000):
    sample = phylink.link_frames(link, frames)
    return np.hstack([sample.x, sample.y, sample.z])


def test_a_users_tdl_gives_the_numbers_of_the_built_in_one(small, tmp_path):
    scenario = small.replace({"ofdm.estimator": "lmmse", "eve.capability": "over-the-air"})
    result, built_in = phylink.run(phylink.Link(scenario, channel=tdl())), phylink.bound(scenario)
    low, high = result.divergence_interval
    assert abs(result.divergence_corrected - built_in.divergence) < high - low
    assert_rate(result.points[0].beta, built_in.limits.exact[0], 8000 / 2)
    assert (result.theory, result.agrees) == ("limit", True)
    assert "needed no scaling" in " ".join(result.notes)
    result.save(tmp_path / "result.json")
    assert phylink.load(tmp_path).channel.startswith("sionna.phy.channel.tr38901.tdl.TDL, delay_spread = 3e-07")


def test_eve_is_mixed_from_it_for_any_antennas_and_with_a_limited_radio(small):
    keys = {
        "bob.antennas": 2,
        "eve.antennas": 3,
        "eve.rho_be": -0.6,
        "ofdm.subcarriers": 8,
        "eve.capability": "limited",
    }
    scenario = small.replace(keys)
    link = phylink.Link(scenario, channel=tdl(num_rx_ant=2))
    assert_covariance(rows_of(link), phylink.analytic_covariance(scenario).matrix)
    misses = []
    for frames in (phylink.link_frames(source, 2000) for source in (link, scenario)):
        misses.append(np.linalg.norm(frames.forge(frames.x)[0] - frames.x, axis=1))
    assert abs(misses[0].mean() - misses[1].mean()) < SIGMAS * np.hypot(*map(np.std, misses)) / np.sqrt(2000)


@pytest.mark.parametrize("steps", [1, 2])
def test_mixing_leaves_a_models_line_of_sight_as_strong_as_it_is(steps):
    rng, share = np.random.default_rng(0), 1 / (1 + 10**0.6)

    class Rician(phy.channel.ChannelModel):
        def __call__(self, batch_size, num_time_steps, sampling_frequency):
            taps = np.sqrt(1 - share) + np.sqrt(share) * complex_normal(rng, batch_size, 1, 1, 1, 1, 1, 1)
            return np.repeat(taps, steps, axis=-1), np.zeros((batch_size, 1, 1, 1))

    channel = {"model": "flat", "k_factor_db": 6, "speed_mps": 5.0 if steps == 1 else 0.0}
    scenario = phylink.Scenario(channel=channel, ofdm={"subcarriers": 4, "pilot_spacing": 2}, eve={"antennas": 2})
    rows, cov = rows_of(phylink.Link(scenario, channel=Rician())), phylink.analytic_covariance(scenario)
    assert np.abs(rows.mean(axis=0) - cov.mean).max() < SIGMAS * np.sqrt((share + 0.1) / 3000 + share / 2048)
    assert_covariance(rows - rows.mean(axis=0), cov.matrix)


def test_a_data_set_with_its_own_delays_power_and_batch_size(small):
    rng, spread = np.random.default_rng(0), 2e-6

    def paths():
        while True:
            gains = 1e-4 * complex_normal(rng, 1, 1, 1, 1, 6, 1)
            yield gains.astype(np.complex64), rng.uniform(0, spread, (1, 1, 6)).astype(np.float32)

    class Batched(phy.channel.ChannelModel):
        """As a CIRDataset behaves, without the cost of its generator."""

        def __call__(self, batch_size, num_time_steps, sampling_frequency):
            gains, delays = 1e-4 * complex_normal(rng, 700, 1, 1, 1, 1, 7, 1), rng.uniform(0, spread, (700, 1, 1, 7))
            gains[..., 6, :], delays[..., 6] = 0, 7.6  # UMi pads its paths like this
            return gains, delays

    gaps = np.subtract.outer(*[small.ofdm.frequencies[::4]] * 2) * spread
    a, p, q = small.ageing, 0.7, 0.3
    links = np.array([[1, a, p, q], [a, 1, a * p, a * q], [p, a * p, 1, p * q], [q, a * q, p * q, 1]])
    K = np.kron(links, np.sinc(gaps) * np.exp(-1j * np.pi * gaps)) + 0.1 * np.eye(16)
    assert_covariance(rows_of(phylink.Link(small, channel=Batched())), K)
    with pytest.raises(phylink.PhylinkError, match=r"\(4, 1, 1, 1, 1, 6, 1\).*\(batch, receivers, 2, transmitters, 1,"):
        rows_of(
            phylink.Link(small.replace({"bob.antennas": 2}), channel=phy.channel.CIRDataset(paths, 4, 1, 1, 1, 1, 6, 1))
        )


def test_a_function_may_give_paths_or_responses_and_its_frames_are_checked(small):
    delays, pool = np.array([0, 1e-6]), complex_normal(np.random.default_rng(0), 3, 50, 2, 1, 1, 2)

    def as_paths(frames, rng):
        return [(30 * gains, delays) for gains in pool[:, rng.integers(50, size=frames)]]

    def as_responses(frames, rng):
        steering = np.exp(-2j * np.pi * np.outer(delays, small.ofdm.frequencies))
        names = ("alice_to_bob", "alice_to_eve", "eve_to_bob")
        return {name: gains @ steering / 30 for name, (gains, _) in zip(names, as_paths(frames, rng), strict=True)}

    one, other = (rows_of(phylink.Link(small, channel=channel), 100) for channel in (as_paths, as_responses))
    assert one == pytest.approx(other, abs=1e-4)
    with pytest.warns(phylink.PhylinkWarning, match="Only 50 of|breaks the Gaussian model"):
        assert "Only 50 of 8,192 channels" in phylink.bound(phylink.Link(small, channel=as_paths)).warnings[0]


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (lambda frames, rng: [np.ones((frames, 16))] * 3, r"alice_to_bob .* shape \(\d+, 2, 1, 1, 16\)"),
        (lambda frames, rng: [(np.ones((frames, 2, 1, 1, 2)), [0, 300])] * 3, "must be in seconds"),
        (lambda frames, rng: [np.zeros((frames, 2, 1, 1, 16))] * 3, "no channel to Bob"),
        (lambda frames, rng: np.ones(3), "must return three links"),
        (lambda frames: None, r"called with \(frames, rng\), raised TypeError"),
        (models.TDL, "pass an object of it"),
    ],
)
def test_a_wrong_channel_is_explained(small, channel, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.bound(phylink.Link(small, channel=channel))


@tolerate_warnings
def test_rays_from_all_sides_give_the_j0_model(small):
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 99, endpoint=False)
    directions, phases = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), rng.random(99)

    def plane_waves(places):
        gains = 1e-4 * np.exp(2j * np.pi * (phases + places @ directions.T / small.channel.wavelength))
        return ray_tracing.Rays(
            gains, np.tile([0, 3e-7, 6e-7], (len(places), 33)), np.tile(directions, (len(places), 1, 1))
        )

    scenario = small.replace({"eve.rho_ae": 0, "eve.capability": "over-the-air"})
    options = {"alpha": 0.1, "attacks": ["plain", "mmse"], "frames": 4000}
    near, far = ray_tracing.audits(plane_waves, [0.01, 0.033], 3000, scenario, **options)
    for traced, modelled in (near, far):
        assert_rate(traced.attacks["plain"].beta, modelled.attacks["plain"].beta, 4000 / 4)
    assert near[0].worst.beta > 2 * far[0].worst.beta


@pytest.mark.parametrize(
    ("installed", "message"),
    [({"sionna": "2.0.1"}, "sionna 2.0.1 and sionna-no-rt 1"), ({"sionna_no_rt": "2.0.1"}, "but this is Sionna 2.0.1")],
)
def test_a_mixed_or_wrong_sionna_is_named(installed, message, tmp_path):
    for name, version in installed.items():
        (folder := tmp_path / f"{name}-{version}.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    command = [sys.executable, "-m", "phylink", "run", "ofdm"]  # which puts its working folder first on the path
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert "an environment of its own" in done.stderr
    assert (sionna_folder() / "phy").is_dir()


def at_one_time(frames, rng):
    return tuple(complex_normal(rng, 3, frames, 1, 1, 1, 16))


@tolerate_warnings
@pytest.mark.parametrize(
    ("channel", "code"),
    [
        (lambda: phy.channel.RayleighBlockFading(1, 1, 1, 1), "still-channel"),
        (lambda: models.TDL("A", 300e-9, 3.5e9), "still-channel"),
        (lambda: lambda frames, rng: [link.repeat(2, axis=1) for link in at_one_time(frames, rng)], "still-channel"),
        (lambda: at_one_time, "one-time"),
        (lambda: models.TDL("A", 300e-9, 3.5e9, min_speed=1.0, max_speed=1.0), None),
    ],
)
def test_a_channel_that_stands_still_in_a_moving_scenario_says_so(small, channel, code):
    def bound(speed):
        scenario = small.replace({"channel.speed_mps": speed, "simulation.training_frames": 2000})
        return phylink.bound(phylink.Link(scenario, channel=channel()), alphas=[0.1])

    moving = bound(10)
    beside = [finding.code for finding in moving.findings if finding.text in moving.caveats]
    assert beside == ([code] if code else [])
    assert (moving.band.status == "none") == (code == "still-channel")
    if code:
        assert not bound(0).caveats
    else:
        assert "correlate by 0.995. For channel.speed_mps = 10, J0 gives 0.530" in " ".join(moving.notes)


def data_set(gains, batch_size=500, delays=None):
    """Of gains with the shape (entries, paths), at one time."""
    delays = np.broadcast_to(np.linspace(0, 4e-6, gains.shape[1]) if delays is None else delays, gains.shape)

    def entries():
        yield from zip(gains[:, None, None, None, None, :, None], delays[:, None, None], strict=True)

    return phy.channel.CIRDataset(entries, batch_size, 1, 1, 1, 1, gains.shape[1], 1)


def test_a_seed_repeats_on_a_data_set_whose_entries_serve_each_link_anew(small):
    """There are as many entries as frames in a batch, so without a shuffle Eve would get Alice's channel."""
    channel = data_set(complex_normal(np.random.default_rng(0), 4096, 6), batch_size=4)
    link = phylink.Link(small.replace({"eve.rho_ae": 0}), channel=channel)
    first, again, other = (phylink.link_frames(link, 4096, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x)
    assert not np.allclose(first.channel, other.channel)
    assert abs(np.mean(first.x[:, 0] * first.z[:, 0].conj())) < SIGMAS * 1.1 / np.sqrt(4096)


def test_an_empty_data_set_is_refused(small):
    with pytest.raises(phylink.PhylinkError, match=r"must return \(a, tau\)"):
        phylink.link_frames(phylink.Link(small, channel=data_set(np.zeros((0, 2)))), 10)


@tolerate_warnings
@pytest.mark.parametrize("own_delays", [False, True])
def test_entries_with_their_own_path_loss_are_mixed_as_if_eve_shared_alices(small, own_delays):
    """The correlation ignores a shared path loss. Mixed as they are, such entries let most replays pass."""
    rng = np.random.default_rng(0)
    scenario = small.replace({"ofdm.pilot_spacing": 1, "bob.snr_db": 60, "eve.snr_db": 60})
    fading, losses = complex_normal(rng, 30_000, 8), 10 ** (6 * rng.standard_normal((30_000, 1)) / 20)
    delays = rng.uniform(0, 4e-6, fading.shape) if own_delays else None

    def beta(gains):
        link = phylink.Link(scenario, channel=data_set(gains, delays=delays))
        frames = phylink.link_frames(link, 8000)
        powers = np.mean(abs(np.stack([frames.y, *np.split(frames.z, 2, axis=1)])) ** 2, axis=(1, 2))
        assert powers / np.mean(abs(frames.x) ** 2) == pytest.approx(1, abs=0.1)
        assert np.vdot(frames.x, frames.z[:, :16]) / np.vdot(frames.x, frames.x) == pytest.approx(0.7, abs=0.03)
        threshold = np.quantile(correlation(frames.x, frames.y), 0.95)
        return np.mean(correlation(frames.x, frames.z[:, :16]) <= threshold)

    assert_rate(beta(fading * losses), beta(fading), 8000 / 8)  # both sides have a threshold's error too


@tolerate_warnings
def test_the_control_of_the_ray_tracing_example_notices_lost_rays(small):
    def control(lost):
        def tracer(places):
            gains = np.exp(2j * np.pi * places @ np.arange(36).reshape(3, 12))
            gains *= np.random.default_rng(0).random(gains.shape) >= lost
            return ray_tracing.Rays(gains, np.tile(np.arange(12) * 1e-7, (len(places), 1)), np.zeros((*gains.shape, 3)))

        scenario = small.replace({"bob.snr_db": 20, "eve.capability": "over-the-air"})
        ((audit, _),) = ray_tracing.audits(tracer, [0.0], 500, scenario, alpha=0.1, attacks=["plain"], frames=2000)
        ray_tracing.check_control(audit)

    control(lost=0)
    with pytest.raises(SystemExit, match="The control failed"):
        control(lost=0.05)
