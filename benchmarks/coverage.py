"""How often the 95% interval of D* covers the true value."""

from threadpoolctl import threadpool_limits

import phylink
from benchmarks.common import ofdm_covariance, row
from phylink.theory.estimation import SampleCovariance
from phylink.theory.frames import gaussian_batches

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


def main():
    for name, (cov, frames) in CASES.items():
        with threadpool_limits(1):
            share = covered(cov, frames, SEEDS) / SEEDS
        row(f"{name} (D* = {phylink.optimal_attack(cov).divergence:.2g})", f"{share:.0%}")


if __name__ == "__main__":
    main()
