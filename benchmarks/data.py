"""Reading a file ten times as long, and how often sound data gets a finding."""

import tempfile
from pathlib import Path

import numpy as np

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance, peak_megabytes, row, seconds


def write(path, K, n, frames, rng):
    x, y, z = np.split(gaussian_rows(K, frames, rng), [n, 2 * n], axis=1)
    np.savez(path, x=x, y=y, z=z)
    return path


def sound_file(path, rng):
    """Gaussian frames of a random size, from an OFDM, identity or Wishart covariance."""
    n = int(rng.choice([1, 2, 4, 8, 16, 32]))
    K = [
        ofdm_covariance(n, rng.uniform(0, 40), a=rng.uniform(0, 1)),
        phylink.identity_model(n, rng.uniform(0, 0.7)).matrix,
        phylink.wishart_model(n, seed=rng, real=False).matrix,
    ][rng.integers(3)]
    return write(path, K, n, int(np.exp(rng.uniform(np.log(5 * len(K)), np.log(50_000)))), rng)


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        files = [write(Path(folder, f"{k}.npz"), ofdm_covariance(16), 16, 50_000 * k, rng) for k in (1, 10)]
        usual, long = seconds(*(lambda file=file: phylink.bound(file) for file in files), repeats=2)
        row("Time of `bound` on 500,000 frames / on 50,000", f"{long / usual:.1f}")
        usual, long = (peak_megabytes(f"import phylink; phylink.bound({str(file)!r})") for file in files)
        row("Its peak memory, likewise", f"{long / usual:.1f}")
        flagged = sum(not phylink.load_data(sound_file(Path(folder, "sound.npz"), rng)).fits_model for _ in range(500))
        row("Sound files with a finding (n from 1 to 32, up to 50,000 frames)", f"{flagged} of 500")


if __name__ == "__main__":
    main()
