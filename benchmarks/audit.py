"""A full audit against a plain count, and its memory."""

import numpy as np

import phylink
from benchmarks.common import gaussian_rows, ofdm_covariance, peak_megabytes, row, seconds

N = 16
COV = phylink.JointCovariance(ofdm_covariance(N), N)


def score(x, u):
    """A quadratic detector that the audit sees only as a function."""
    return np.sum(np.abs(u - 0.9 * x) ** 2, axis=1)


def plain_count(cov, attack):
    rng, n = np.random.default_rng(0), cov.n
    alice, eve = (gaussian_rows(cov.matrix, 100_000, rng) for _ in range(2))
    threshold = np.quantile(score(alice[:, :n], alice[:, n : 2 * n]), 0.99)
    return np.mean(score(eve[:, :n], attack(eve[:, 2 * n :], rng)) <= threshold)


def audit_over_count(n):
    cov = phylink.JointCovariance(ofdm_covariance(n), n)
    attack = phylink.optimal_attack(cov)
    plain, full = seconds(lambda: plain_count(cov, attack), lambda: phylink.audit(score, cov), repeats=1 + (n < 64))
    return full / plain


def main():
    for n in (16, 64, 256):
        row(f"Full audit / plain count of 100,000 frames per hypothesis, n = {n}", f"{audit_over_count(n):.1f}")
    large = phylink.JointCovariance(ofdm_covariance(64), 64)
    detector = phylink.recommended_detector(large, 0.01)
    proof, search = seconds(lambda: detector.guarantee(large, 0.01), lambda: phylink.recommended_detector(large, 0.01))
    row("The guarantee / recommended_detector, n = 64", f"{proof / search:.2f}")
    code = "from benchmarks.audit import *; phylink.audit(score, COV, frames={})"
    default, larger = (peak_megabytes(code.format(frames)) for frames in (100_000, 2_000_000))
    row("Peak memory of an audit at 20 times the frames / the default's", f"{larger / default:.2f}")


if __name__ == "__main__":
    main()
