import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import phylink
from benchmarks.common import ofdm_covariance
from phylink.sources.link import LinkSource
from phylink.theory.frames import joined

ROOT = Path(__file__).parents[1]
SIGMAS = 4.5
MEASURED = ROOT.parent / "shared" / "measured"
needs_captures = pytest.mark.skipif(not MEASURED.is_dir(), reason="the measured captures are not beside the checkout")
tolerate_warnings = pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")


def divergence(K, n, **options):
    return phylink.optimal_attack(phylink.JointCovariance(K, n), **options).divergence


def ofdm(n, *arguments, **options):
    return phylink.JointCovariance(ofdm_covariance(n, *arguments, **options), n)


def random_matrix(rng, rows, columns):
    return rng.standard_normal((rows, columns)) + 1j * rng.standard_normal((rows, columns))


def random_covariance(rng, size):
    factor = random_matrix(rng, size, size + 2)
    return factor @ factor.conj().T


def forged_covariance(cov, attack):
    """K of (x, v), straight from the definition."""
    G, xz = attack.gain, cov.block("x", "z")
    vv = G @ cov.block("z", "z") @ G.conj().T + attack.noise_covariance
    return np.block([[cov.block("x", "x"), xz @ G.conj().T], [G @ xz.conj().T, vv]])


def kl(K1, K0):
    ratio = np.linalg.solve(K0, K1)
    return np.trace(ratio).real - np.linalg.slogdet(ratio)[1] - len(K0)


def assert_rate(measured, expected, frames):
    assert abs(measured - expected) <= SIGMAS * np.sqrt(expected * (1 - expected) / frames) + 1 / frames


def assert_covariance(rows, K):
    """Entry (i, j) of a sample covariance has the variance K_ii K_jj / frames."""
    scale = np.sqrt(np.outer(K.diagonal(), K.diagonal()).real / len(rows))
    assert (np.abs(rows.T @ rows.conj() / len(rows) - K) / scale).max() < SIGMAS


def assert_within(outcome, expected, *, frames=None, share=None):
    """β lies within twice its 95% margin, or about four standard errors, and that margin is no wider than it need be.

    A counted β must be worth `frames` frames, the threshold's error included. A sampled one must be known to `share`.
    """
    low, high = outcome.beta_interval
    assert outcome.beta - 2 * (outcome.beta - low) <= expected <= outcome.beta + 2 * (high - outcome.beta)
    widest = (
        share * expected if frames is None else 2 * np.sqrt(outcome.beta * (1 - outcome.beta) / frames) + 4 / frames
    )
    assert (high - low) / 2 <= widest


def cli(*arguments, cwd=None, python=()):
    command = [sys.executable, *python, "-m", "phylink", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)


def informed_episodes(link, frames, seed):
    """Batches of a link, in which z ends in Eve's channel to Bob."""
    return [replace(batch, informed=True) for batch in LinkSource(link).simulator.episodes(frames, seed)]


def rows_of(batches):
    """x, y and z side by side."""
    frames = joined(batch.pairs for batch in batches)
    return np.hstack([frames.x, frames.y, frames.z])


def codes(result):
    return {finding.code for finding in result.findings}
