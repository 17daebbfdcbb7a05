"""What an audit of a trained model costs beside its own work, and how often its intervals hold the truth."""

import time

import numpy as np
from scipy.special import j0
from scipy.stats import gamma
from sklearn.svm import OneClassSVM

import phylink
from benchmarks.common import row
from phylink.sources.link import LinkSource

PLACEMENTS, FRAMES, SEEDS = 2000, 100_000, 200


def link(enrolment):
    return phylink.Scenario(
        channel={"model": "independent", "static_share": 0.8, "speed_mps": 1, "carrier_ghz": 2.4},
        ofdm={"subcarriers": 8, "pilot_spacing": 1},
        protocol={"enrolment_packets": enrolment, "interval_ms": 20, "delay_ms": 100},
        bob={"snr_db": 15},
        eve={"snr_db": 15, "rho_ae": 0.7, "rho_be": 0},
    )


def cost():
    """An audit with all attacks, over a fit for each calibration and test placement, and one scoring pass."""
    svm = phylink.enrolled(OneClassSVM(nu=0.1, gamma=0.5), features=np.abs)
    source = LinkSource(link(64))
    batches = [(role, batch) for role in ("calibration", "test") for batch in source.batches(role, FRAMES)]
    repeats = FRAMES // PLACEMENTS
    began = time.perf_counter()
    for role, batch in batches:
        for start in range(0, len(batch), repeats):
            model = svm()
            model.enrol(batch.enrolments.packets[batch.claims[start]])
            if role == "test":
                model.score(batch.y[start : start + repeats, 0])
    own = time.perf_counter() - began
    phylink.audit(svm, link(64), placements=PLACEMENTS, frames=FRAMES)
    return (time.perf_counter() - began - own) / own


def coverage(alpha, placements, seeds):
    """The shares of intervals that hold α of the threshold that was set, and β at exactly the target α.

    The score is the squared distance to the mean of 16 packets, and Eve replays the mean of what she heard. On each
    subcarrier the difference is then Gaussian for both senders, so both scores are gamma distributed.
    """
    times = np.append(np.arange(-15, 1) * 0.02, 0.1)
    correlation = 0.8 + 0.2 * j0(2 * np.pi * 2.4e9 / 299_792_458 * (times[:, None] - times))
    weights = np.append(np.full(16, -1 / 16), 1)
    noise = 10**-1.5
    alice = gamma(8, scale=weights @ correlation @ weights + noise * (1 + 1 / 16))
    eve = gamma(8, scale=2 * (1 - 0.7) * correlation[:16, :16].mean() + 2 * noise / 16)
    held = []
    for seed in range(seeds):
        sizes = {"placements": placements, "frames": 10 * placements}
        audit = phylink.audit("distance", link(16), alpha=alpha, attacks="replay", seed=seed, **sizes)
        found = audit.detectors["distance"]
        truths = alice.sf(found.threshold), eve.cdf(alice.isf(alpha))
        intervals = found.alpha_interval, audit.worst.beta_interval
        held.append([low <= truth <= high for truth, (low, high) in zip(truths, intervals, strict=True)])
    return np.mean(held, axis=0)


if __name__ == "__main__":
    row("audit of a one-class SVM / (its fits + one scoring pass)", f"{cost():.1f}")
    for alpha, placements in ((0.1, 200), (0.01, 1000)):
        row(
            f"α = {alpha}, {placements} placements",
            "α held {:.1%}, β held {:.1%}".format(*coverage(alpha, placements, SEEDS)),
        )
