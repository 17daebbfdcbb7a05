import csv

import numpy as np
import pytest

import phylink
from phylink.studies.paper.uncorrelated import PRINTED_TABLE_1, SIZES
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.solver.fixed_point import relaxed
from tests.helpers import cli, forged_covariance, kl


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
def test_table_1(method):
    for rho, printed in PRINTED_TABLE_1.items():
        ours = [phylink.optimal_attack(phylink.identity_model(n, rho), method=method).divergence for n in SIZES]
        assert np.round(ours, 4).tolist() == list(printed)


def literal_algorithm(cov, iterations):
    """The paper's equations as printed, on the unwhitened blocks. Yields the cost of each iterate."""
    inv, block, n = np.linalg.inv, cov.block, cov.n
    xx, xy, xz, yy, zz = (block(*pair) for pair in ("xx", "xy", "xz", "yy", "zz"))
    yx, zx = xy.conj().T, xz.conj().T
    A, B, pseudo = yy - yx @ inv(xx) @ xy, zz - zx @ inv(xx) @ xz, np.linalg.pinv(zx @ inv(xx) @ xz)
    Z = yx @ inv(xx) @ xz @ pseudo @ zz
    X = A + yx @ inv(xx) @ xz @ pseudo @ zx @ inv(xx) @ xy
    values, T = np.linalg.eigh(X - Z @ inv(zz) @ Z.conj().T)
    C = T * np.sqrt(np.where(values > 0, values, values[values > 0].min() / 100))
    for _ in range(iterations + 1):
        attack = phylink.GaussianAttack(Z @ inv(zz), C @ C.conj().T)
        yield kl(forged_covariance(cov, attack), cov.matrix[: 2 * n, : 2 * n])
        step = inv(Z @ inv(zz) @ B @ inv(zz) @ Z.conj().T + C @ C.conj().T) @ A
        C, Z = (C.conj().T @ step).conj().T, (zx @ inv(xx) @ xy + B @ inv(zz) @ Z.conj().T @ step).conj().T


@pytest.mark.parametrize("real", [True, False])
def test_every_iterate_is_the_papers(real):
    cov = phylink.wishart_model(5, seed=1, real=real)
    attack = phylink.optimal_attack(cov, method="fixed-point", max_iterations=20, relative_change=0)
    assert attack.costs == pytest.approx(list(literal_algorithm(cov, 20)), rel=1e-7)
    assert attack.divergence - attack.gap <= phylink.optimal_attack(cov).divergence < attack.divergence


def test_stops_on_a_small_relative_change():
    costs = phylink.optimal_attack(phylink.identity_model(4, 0.1), method="fixed-point", relative_change=1e-3).costs
    changes = np.abs(np.diff(costs)) / costs[1:]
    assert changes[-1] < 1e-3 <= changes[:-1].min()


def test_a_feasible_closed_form_is_the_optimum():
    for seed in range(20):
        cov = phylink.wishart_model(1, seed=seed)
        closed_form, optimum = relaxed(canonical(cov)), phylink.optimal_attack(cov).divergence
        assert closed_form.feasible == (optimum == pytest.approx(closed_form.divergence, abs=1e-9))


def test_perturbations_improve_only_an_unconverged_attack():
    cov = phylink.wishart_model(3, seed=2)
    best, early = phylink.optimal_attack(cov), phylink.optimal_attack(cov, method="fixed-point", max_iterations=1)
    assert phylink.perturbation_analysis(cov, best).min() > best.divergence
    assert phylink.perturbation_analysis(cov, early).min() < early.divergence


def test_command_writes_every_exhibit(tmp_path):
    assert cli("paper", "--out", tmp_path, "--draws", 3).returncode == 0
    figures = sorted(path.stem for path in tmp_path.glob("*.png"))
    assert len(figures) == 6
    assert figures == sorted(path.stem for path in tmp_path.glob("*.pdf"))
    assert {path.stem for path in tmp_path.glob("*.csv")} == {*figures, "table1", "table2"}
    with (tmp_path / "table1.csv").open() as file:
        assert [row["matches"] for row in csv.DictReader(file)] == ["yes"] * 18
    assert "do not reproduce" in (tmp_path / "report.html").read_text()
