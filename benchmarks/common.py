"""Timing, memory, and the reference covariances that the benchmarks and tests share."""

import resource
import subprocess
import sys
import time

import numpy as np


def seconds(*functions, repeats=5):
    """The best time of each function. They take turns, so that a busy spell slows them alike."""
    best = [np.inf] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_megabytes(code):
    """Peak resident memory of a fresh interpreter that runs `code`."""
    script = f"{code}\nfrom benchmarks.common import own_peak\nprint(own_peak())"
    return float(subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout.split()[-1])


def own_peak():
    """In MB. Linux's own counter is used, since getrusage carries the parent's peak over."""
    try:
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def row(what, figure):
    print(f"| {what} | {figure} |", flush=True)


def ofdm_covariance(n, snr_db=10, a=0.95, p=0.7, q=0.3):
    """K over (x, y, z_AE, z_BE) for an exponential delay profile."""
    lags = np.subtract.outer(np.arange(n), np.arange(n))
    links = np.array([[1, a, p, q], [a, 1, a * p, a * q], [p, a * p, 1, p * q], [q, a * q, p * q, 1]])
    K = np.kron(links, 1 / (1 + 2j * np.pi * lags * 0.036))
    K[np.diag_indices_from(K)] += 10 ** (-snr_db / 10)
    return K


def gaussian_rows(K, frames, rng):
    """Samples of CN(0, K), one per row."""
    values, vectors = np.linalg.eigh(K)
    white = rng.standard_normal((frames, len(K), 2)).view(complex)[..., 0] / np.sqrt(2)
    return white @ (vectors * np.sqrt(values.clip(0))).T


def cvxpy_divergence(K, n, noise_floor=0.0):
    """D* from a general convex solver, for a K with regular blocks."""
    import cvxpy as cp

    def inverse_root(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors / np.sqrt(values) @ vectors.conj().T

    x, y, z = slice(n), slice(n, 2 * n), slice(2 * n, None)
    y_on_x, z_on_x = (K[part, x] @ inverse_root(K[x, x]) for part in (y, z))
    whiten_y = inverse_root(K[y, y] - y_on_x @ y_on_x.conj().T)
    H, M = whiten_y @ y_on_x, inverse_root(K[z, z] - z_on_x @ z_on_x.conj().T) @ z_on_x
    floor = whiten_y @ np.dot(noise_floor, whiten_y)
    G, S = cp.Variable((n, len(M)), complex=True), cp.Variable((n, n), hermitian=True)
    cost = cp.sum_squares(G @ M - H) + cp.real(cp.trace(S)) - cp.log_det(S) - n
    feasible = cp.bmat([[S - (floor + floor.conj().T) / 2, G], [G.H, np.eye(len(M))]]) >> 0
    return cp.Problem(cp.Minimize(cost), [feasible]).solve(solver="CLARABEL")
