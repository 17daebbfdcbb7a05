"""Synthetic surveys whose true rates can be worked out, and how often an audit's intervals hold them."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

import phylink
from phylink.theory.linalg import complex_normal


@dataclass(frozen=True)
class SyntheticSurvey:
    """Each place has a Rayleigh mean. Each visit moves all places, and some visits and places move far more."""

    n: int = 3
    change: float = 0.3
    visit_spread: float = 0.0
    """The standard deviation of ln(change) from one visit to another."""
    place_spread: float = 0.0
    noise: float = 0.1

    def arrays(self, places, visits, packets, rng):
        moves = np.exp(self.visit_spread * rng.standard_normal((visits, 1, 1)))
        moves = self.change * moves * np.exp(self.place_spread * rng.standard_normal((places, 1)))
        channels = complex_normal(rng, places, self.n) + moves * complex_normal(rng, visits, places, self.n)
        csi = channels[:, :, None] + self.noise * complex_normal(rng, visits, places, packets, self.n)
        visit, place, _ = np.indices(csi.shape[:3]).reshape(3, -1)
        return {"csi": csi.reshape(-1, self.n), "place": place, "visit": visit}

    def distances(self, rng, rows=400_000):
        """‖u − x‖² of Alice and of an Eve at another place, over fresh places and visits."""
        visits = np.exp(2 * self.visit_spread * rng.standard_normal((2, rows)))
        places = np.exp(2 * self.place_spread * rng.standard_normal((2, rows)))
        alice = self.change**2 * visits.sum(axis=0) * places[0] + 2 * self.noise**2
        eve = 2 + self.change**2 * (visits * places).sum(axis=0) + 2 * self.noise**2
        return alice * rng.gamma(self.n, size=rows), eve * rng.gamma(self.n, size=rows)


def distance(x, u):
    return np.sum(np.abs(u - x) ** 2, axis=1)


def coverage(survey, places, visits, trials, rng, alpha=0.1):
    """The shares of intervals that hold the truth, and then the mean widths of the first three.

    They are those of α and β at the thresholds that were set, of β at the target α, of the AUC, of the EER, and of the
    difference from a detector that ignores one entry.
    """
    alice, eve = map(np.sort, survey.distances(rng))
    alarms = 1 - np.arange(len(alice)) / len(alice)
    misses = np.searchsorted(eve, alice) / len(eve)
    at_target = misses[int((1 - alpha) * len(alice))]
    fewer_alice, fewer_eve = replace(survey, n=survey.n - 1).distances(rng)
    difference = np.mean(fewer_eve <= np.quantile(fewer_alice, 1 - alpha)) - at_target
    detectors = {"all": distance, "fewer": lambda x, u: distance(x[:, 1:], u[:, 1:])}
    held = []
    for _ in range(trials):
        data = phylink.load_data(survey.arrays(places, visits, 3, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", phylink.PhylinkWarning)
            audit = phylink.audit(detectors, data, alpha=alpha, attacks={"other": "other-place"})
        found = audit.detectors["all"]
        ranks = np.searchsorted(alice, list(found.survey.threshold_by_visit.values())).clip(max=len(alice) - 1)
        pairs = [
            (alarms[ranks].mean(), found.alpha_interval),
            (misses[ranks].mean(), found.worst.beta_interval),
            (at_target, found.at_equal_alpha[0].beta_interval),
            (1 - misses.mean(), found.worst.auc_interval),
            (np.maximum(alarms, misses).min(), found.worst.eer_interval),
            (difference, audit.detectors["fewer"].at_equal_alpha[0].difference_interval),
        ]
        held.append([low <= truth <= high for truth, (low, high) in pairs])
        held[-1] += [np.ptp(interval) for _, interval in pairs[:3]]
    return np.mean(held, axis=0)


if __name__ == "__main__":
    print("places  visits  spreads     held: α, β, β at target, AUC, EER, difference; mean widths: α, β, β at target")
    for places, visits in ((8, 21), (30, 6), (30, 40)):
        for spreads in ((0.0, 0.0), (0.7, 0.0), (0.7, 0.5)):
            shares = coverage(SyntheticSurvey(3, 0.3, *spreads), places, visits, 200, np.random.default_rng(0))
            print(f"{places:6}  {visits:6}  {spreads}  " + "  ".join(f"{share:6.3f}" for share in shares), flush=True)
