"""Two rankings of detectors that papers claim, each on links that suit it."""

import warnings

import numpy as np

import phylink
from benchmarks.common import row
from examples.baselines.autoencoder import Autoencoder
from examples.baselines.features import shapes
from examples.baselines.uniform_negatives import UniformNegatives


class Nearest:
    def enrol(self, packets):
        self.packets = packets

    def score(self, packets):
        return np.linalg.norm(packets[:, None] - self.packets, axis=2).min(axis=1)


class LikelihoodTest:
    """Of a white Gaussian law on the features that the two networks get."""

    def enrol(self, packets):
        self.mean = shapes(packets).mean(axis=0)

    def score(self, packets):
        return np.linalg.norm(shapes(packets) - self.mean, axis=1)


class WellTrained(UniformNegatives):
    negatives = 2000
    steps = 100


def compare(what, detectors, link, attack, placements):
    """β at equal α, and the paired difference from the first detector."""
    options = {"alpha": 0.1, "placements": placements, "frames": 4 * placements, "reference": False}
    audit = phylink.audit(detectors, link, attacks=attack, **options)
    found = {name: each.at_equal_alpha[-1] for name, each in audit.detectors.items()}
    first, *others = found
    betas = [f"{name} {each.beta:.3f}" for name, each in found.items()]
    differences = [f"{name} − {first} within {np.round(found[name].difference_interval, 3)}" for name in others]
    row(f"{what}, against `{attack}`", "; ".join(betas + differences))


def main():
    warnings.simplefilter("ignore", phylink.PhylinkWarning)
    office = phylink.load_scenario("office-enrolment")
    for rho in (0.1, 0.5, 0.9):
        detectors = {"statistical test": "distance", "nearest neighbour": Nearest}
        compare(f"ρ_AE = {rho}", detectors, office.replace({"eve.rho_ae": rho}), "mmse", 4000)
    for packets, network in ((64, UniformNegatives), (512, WellTrained)):
        detectors = {"likelihood test": LikelihoodTest, "uniform negatives": network, "autoencoder": Autoencoder}
        link = office.replace({"protocol.enrolment_packets": packets})
        compare(f"{packets} packets", detectors, link, "other-place", 400)


if __name__ == "__main__":
    main()
