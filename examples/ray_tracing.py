"""β against Eve's distance from Alice in a ray-traced street, beside the prediction of the J0 model.

In a clone: pip install ".[rt]", and then python examples/ray_tracing.py figure.svg
"""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import phylink

SCENARIO = phylink.Scenario(
    channel={"carrier_ghz": 3.5, "speed_mps": 1},
    ofdm={"subcarriers": 64, "spacing_khz": 312.5, "pilot_spacing": 4},
    bob={"snr_db": 20},
    eve={"snr_db": 20, "rho_ae": 0, "capability": "over-the-air"},
    simulation={"training_frames": 20_000, "test_frames": 10_000},
)
BOB = (-30.0, 7.0, 8.0)
REGION = np.array([[10.0, -6.0, 1.5], [30.0, 6.0, 1.5]])
"""Two corners of the part of the street where Alice may be."""
TRACED_AT_ONCE = 20
"""Sionna RT drops paths that collide in a table of a million slots. With few receivers, hardly any do."""
DISTANCES = (0.005, 0.01, 0.02, 0.033, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)


class Rays(NamedTuple):
    """The paths between Bob and each of some places."""

    gains: np.ndarray
    """Shape (places, paths), at baseband. A missing path has the gain 0."""
    delays: np.ndarray
    """Shape (places, paths), in seconds after the first path."""
    directions: np.ndarray
    """Shape (places, paths, 3): unit vectors from the place toward where each path comes from."""


def trace(places):
    """The rays of Sionna RT's street canyon. By reciprocity, the paths from Bob serve both ways."""
    # Without a GPU the ray tracer needs a recent LLVM, and may not find it by itself.
    libraries = [path for folder in ("/usr/lib", "/opt/homebrew/opt/llvm") for path in Path(folder).glob("*/libLLVM*")]
    if libraries := [path for path in libraries if path.suffix != ".a"]:
        newest = max(libraries, key=lambda path: [int(number) for number in re.findall(r"\d+", path.name)])
        os.environ.setdefault("DRJIT_LIBLLVM_PATH", str(newest))
    try:
        from sionna import rt
    except ImportError as error:
        sys.exit(f'{error}\nThis needs pip install ".[rt]", and LLVM: on Debian or Ubuntu, apt install libllvm19')

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = SCENARIO.channel.carrier_ghz * 1e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("bob", BOB))
    solver = rt.PathSolver()

    def of_some(some):
        """Gains, delays and the two angles of arrival, each of shape (places, paths)."""
        for name in list(scene.receivers):
            scene.remove(name)
        for index, place in enumerate(some.tolist()):
            scene.add(rt.Receiver(f"place-{index}", place))
        paths = solver(scene, max_depth=4, refraction=False, samples_per_src=200_000, seed=1)
        parts = *paths.cir(normalize_delays=False, out_type="numpy"), paths.theta_r.numpy(), paths.phi_r.numpy()
        return [part.reshape(len(some), -1) for part in parts]

    traces = [of_some(places[start : start + TRACED_AT_ONCE]) for start in range(0, len(places), TRACED_AT_ONCE)]
    gains, delays, zenith, azimuth = map(stacked, zip(*traces, strict=True))
    directions = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=2)
    first = np.where(gains != 0, delays, np.inf).min(axis=1, keepdims=True)
    return Rays(gains, np.where(gains != 0, delays - first, 0), directions)


def stacked(arrays):
    """One below the other, each padded with zeros to the most paths."""
    most = max(array.shape[1] for array in arrays)
    return np.vstack([np.pad(array, ((0, 0), (0, most - array.shape[1]))) for array in arrays])


def level_steps(count, length, rng):
    """Steps of one length in random directions along the ground."""
    angles = rng.uniform(0, 2 * np.pi, count)
    return length * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def channel_between(alices, eves, distance, scenario):
    """The function that `phylink.Link` takes, from the rays of Alice's places and of Eve's beside them."""
    wavelength, step = scenario.channel.wavelength, scenario.channel.speed_mps * scenario.protocol.delay_ms / 1000

    def channel(frames, rng):
        # Moving both by up to 25 cm turns each ray's phase, and so gives a fresh channel without a new trace.
        place = rng.integers(len(alices.gains), size=frames)
        first = level_steps(frames, 0.25 * np.sqrt(rng.random((frames, 1))), rng)
        moves = np.stack([first, first + level_steps(frames, step, rng)], axis=1)

        def to_bob(rays):
            gains = rays.gains[place, None] * np.exp(2j * np.pi * moves @ rays.directions[place].mT / wavelength)
            return gains[:, :, None, None], rays.delays[place]  # frames, phases, antennas at each end, paths

        # Eve hears Alice along the direct path, which says nothing about the street.
        direct = np.full((frames, 1, 1, 1, 1), wavelength / (4 * np.pi * max(distance, 0.005)))
        return to_bob(alices), (direct, np.zeros(1)), to_bob(eves)

    return channel


def with_j0(rays, distance, scenario):
    """The built-in link with the same mean delay profile, and Eve's correlation from J0."""
    bins = np.round(rays.delays / 2e-9).astype(int)
    powers = np.bincount(bins.ravel(), np.abs(rays.gains.ravel()) ** 2)
    used = np.flatnonzero(powers > 1e-5 * powers.max())[:512]
    profile = {"channel.delays_ns": 2.0 * used, "channel.powers_db": 10 * np.log10(powers[used] / powers.max())}
    return scenario.replace({"channel.model": "custom", **profile, "eve.distance_to_alice_m": distance})


def audits(tracer, distances, places=200, scenario=SCENARIO, **options):
    """For each distance, the audit of one detector on the rays, and on the J0 model."""
    rng = np.random.default_rng(0)
    alice = rng.uniform(*REGION, (places, 3))
    rays = tracer(np.vstack([alice, *(alice + level_steps(places, distance, rng) for distance in distances)]))
    alices, *eves = map(Rays, *(np.split(part, len(distances) + 1) for part in rays))
    for distance, eve in zip(distances, eves, strict=True):
        traced = phylink.Link(scenario, channel=channel_between(alices, eve, distance, scenario))
        yield [
            phylink.audit("phase-invariant", link, **options) for link in (traced, with_j0(alices, distance, scenario))
        ]


def check_control(audit):
    """On Alice's very spot, an Eve who just transmits must pass as often as Alice does. Otherwise rays were lost."""
    plain = audit.attacks["plain"]
    alice = 1 - audit.alpha
    if plain.beta < alice - 4 * np.sqrt(2 * alice * (1 - alice) / audit.frames):
        sys.exit(f"The control failed: on Alice's spot Eve passes {plain.beta:.3f} of the time, and Alice {alice:.3f}.")
    print(f"Control: on Alice's spot Eve passes {plain.beta:.3f} of the time, and Alice {alice:.3f}.")


def main(path):
    warnings.simplefilter("ignore", phylink.PhylinkWarning)  # that a few rays are not Gaussian is the point here
    pairs = audits(trace, (0.0, *DISTANCES))
    check_control(next(pairs)[0])
    on_rays = []
    on_j0 = []
    for distance, (traced, modelled) in zip(DISTANCES, pairs, strict=True):
        on_rays.append(traced.worst)
        on_j0.append(modelled.worst)
        print(
            f"{distance:g} m: β is {traced.worst.beta:.3g} in the street, by {traced.worst.attack},",
            f"and {modelled.worst.beta:.3g} with J0, by {modelled.worst.attack}.",
            flush=True,
        )
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    ax = figure.subplots()
    for outcomes, label, style in zip((on_rays, on_j0), ("Ray-traced street", "J0 model"), ("o-", "s--"), strict=True):
        betas, ends = np.array([o.beta for o in outcomes]), np.array([o.beta_interval for o in outcomes])
        ax.errorbar(DISTANCES, betas, np.abs(ends.T - betas), fmt=style, markersize=4, label=label)
    ax.set(xscale="log", ylim=(0, 1.02), xlabel="Eve's distance from Alice (m)", ylabel="Worst β at α = 0.01")
    ax.legend()
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "ray_tracing.svg")
