"""How often the 95% intervals of D* and of β cover the true values."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance, row
from phylink.detectors.builtin.phase_invariant import phase_invariant
from phylink.theory.frames import gaussian_batches
from phylink.theory.gaussian.estimation import SampleCovariance

SEEDS = 100
CASES = {
    "OFDM, n = 8, 2,000 frames": (phylink.JointCovariance(ofdm_covariance(8), 8), 2000),
    "The default scenario, 5,000 frames": (phylink.analytic_covariance("ofdm"), 5000),
    "OFDM, n = 8, ρ = 0.99, 5,000 frames": (phylink.JointCovariance(ofdm_covariance(8, p=0.99), 8), 5000),
    "Identity blocks, n = 4, ρ = 0.68, 5,000 frames": (phylink.identity_model(4, 0.68), 5000),
    "Identity blocks, n = 4, ρ = 0.7, 5,000 frames": (phylink.identity_model(4, 0.7), 5000),
}


def covered(cov, frames, seeds):
    """The number of seeds whose interval holds the true D*."""
    truth, hits = phylink.optimal_attack(cov).divergence, 0
    for seed in range(seeds):
        sample = SampleCovariance(gaussian_batches(cov, frames, seed), frames)
        low, high = sample.divergence(phylink.optimal_attack(sample.covariance).divergence).interval
        hits += low <= truth <= high
    return hits


def beta_covered(seeds):
    """For `run` with a threshold from frames: the share of intervals that hold the true β, and their mean margin."""
    link = phylink.Scenario(simulation={"alphas": [0.01], "test_frames": 5000, "training_frames": 3200})
    cov = phylink.analytic_covariance(link)
    attack = phylink.optimal_attack(cov)
    rng = np.random.default_rng(0)
    alice, eve = [], []
    for _ in range(40):  # four million frames in plain NumPy
        x, y, z = np.split(gaussian_rows(cov.matrix, 100_000, rng), [cov.n, 2 * cov.n], axis=1)
        alice.append(phase_invariant(x, y))
        eve.append(phase_invariant(x, attack(z, rng)))
    truth = np.mean(np.array(eve) <= np.quantile(alice, 0.99))
    with warnings.catch_warnings(action="ignore", category=phylink.PhylinkWarning):
        runs = [
            phylink.run(link.replace({"seed": seed}), detectors="phase-invariant", attacks=attack)
            for seed in range(seeds)
        ]
    lows, highs = np.transpose([run.points[0].beta_interval for run in runs])
    return np.mean((lows <= truth) & (truth <= highs)), np.mean(highs - lows) / 2


def main():
    share, margin = beta_covered(2 * SEEDS)
    row("β of a run with a threshold from frames", f"{share:.1%}, with a margin of {margin:.3f}")
    for name, (cov, frames) in CASES.items():
        with threadpool_limits(1):
            share = covered(cov, frames, SEEDS) / SEEDS
        row(f"{name} (D* = {phylink.optimal_attack(cov).divergence:.2g})", f"{share:.0%}")


if __name__ == "__main__":
    main()
