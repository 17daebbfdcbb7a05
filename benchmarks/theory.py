"""The solver and the exact curve, against the paper's iteration and CVXPY."""

import numpy as np

import phylink
from benchmarks.common import cvxpy_divergence, gaussian_rows, ofdm_covariance, peak_megabytes, row, seconds


def paper_iterations(K, n):
    """100 plain NumPy iterations of the paper's update, with all that is constant computed once."""
    x, y, z = slice(n), slice(n, 2 * n), slice(2 * n, None)
    inverse_xx, inverse_zz = np.linalg.inv(K[x, x]), np.linalg.inv(K[z, z])
    A, B = K[y, y] - K[y, x] @ inverse_xx @ K[x, y], K[z, z] - K[z, x] @ inverse_xx @ K[x, z]
    start, left = K[z, x] @ inverse_xx @ K[x, y], B @ inverse_zz
    middle = inverse_zz @ left
    Z_star, C_star = start, np.linalg.cholesky(A).conj().T
    for _ in range(100):
        step = np.linalg.solve(Z_star.conj().T @ middle @ Z_star + C_star.conj().T @ C_star, A)
        C_star, Z_star = C_star @ step, start + left @ Z_star @ step


def solve(K, n):
    return phylink.optimal_attack(phylink.JointCovariance(K, n))


def main():
    for n in (64, 256):
        K = ofdm_covariance(n)
        rows = gaussian_rows(K, 20_000, np.random.default_rng(0))
        sample = rows.T @ rows.conj() / len(rows)
        plain, exact, estimated = seconds(
            lambda K=K, n=n: paper_iterations(K, n),
            lambda K=K, n=n: solve(K, n),
            lambda K=sample, n=n: solve(K, n),
            repeats=15 if n == 64 else 3,
        )
        row(f"Certified solve / 100 iterations, OFDM covariance, n = {n}", f"{exact / plain:.2f}")
        row(f"The same for its sample covariance from 20,000 frames, n = {n}", f"{estimated / plain:.2f}")

    K, alphas = ofdm_covariance(64), np.geomspace(1e-12, 0.99, 200)
    cov = phylink.JointCovariance(K, 64)
    attack = phylink.optimal_attack(cov)
    plain, curve = seconds(
        lambda: paper_iterations(K, 64), lambda: phylink.error_region(cov, attack).exact(alphas), repeats=15
    )
    row("200-point exact curve / 100 iterations, n = 64", f"{curve / plain:.2f}")

    plain, search = seconds(
        lambda: paper_iterations(K, 64), lambda: phylink.recommended_detector(phylink.JointCovariance(K, 64), 0.01)
    )
    row("recommended_detector / 100 iterations, n = 64", f"{search / plain:.1f}")

    K = phylink.wishart_model(24, seed=0, real=False).matrix
    (general,), (ours,) = seconds(lambda: cvxpy_divergence(K, 24), repeats=1), seconds(lambda: solve(K, 24))
    row("CVXPY / certified solve, Wishart matrix, n = 24", f"{general / ours:.0f}")

    sizes = (64, 128, 256, 512, 1024)
    times = [seconds(lambda n=n: solve(ofdm_covariance(n), n), repeats=1 if n > 256 else 3)[0] for n in sizes]
    row(
        f"Solve time at n = {', '.join(map(str, sizes))}, over the first",
        ", ".join(f"{t / times[0]:.0f}" for t in times),
    )
    peak = peak_megabytes("from benchmarks.theory import *; solve(ofdm_covariance(1024), 1024)")
    row("Peak memory at n = 1024, m = 2048", f"{peak / 1e3:.2f} GB")


if __name__ == "__main__":
    main()
