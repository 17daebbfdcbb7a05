"""The paper's section V-B, on Wishart matrices: Table II, and the figures on the cost's spread and increase."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from phylink.progress import report_progress
from phylink.report.line_plot import Line
from phylink.studies.paper.exhibit import Claim, Exhibit, figure, table
from phylink.studies.paper.uncorrelated import SIZES
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.gaussian.paper_models import wishart_model
from phylink.theory.gaussian.perturbation import perturbation_analysis
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson
from phylink.theory.seeds import generator
from phylink.theory.solver.fixed_point import relaxed
from phylink.theory.solver.optimal import optimal_attack

PRINTED_TABLE_2 = dict(zip(SIZES, (43, 10, 0, 0, 0, 0), strict=True))
_NEIGHBOURS = 10


class _Costs(NamedTuple):
    """Divergences for one matrix."""

    relaxed: float
    projected: float
    iterated: float
    perturbed: float
    certified: float


def exhibits(draws: int, seed: int) -> Iterator[Exhibit]:
    """In the paper's order, from `draws` matrices per size for the figures and 20 times as many for the table."""
    costs = {}
    for n in SIZES:
        rng = generator(seed, "costs", n)
        rows = []
        for draw in range(draws):
            report_progress(f"Wishart matrices, n = {n}", draw, draws)
            rows.append(_solve(n, rng))
        costs[n] = _Costs(*np.array(rows).T)
    for column, name, title in (
        ("iterated", "6a_cdf_iterated", "100 iterations"),
        ("projected", "6b_cdf_projected", "the projection"),
    ):
        levels = (np.arange(1, draws + 1) / draws).tolist()
        series = [
            Line(f"n = {n}", np.sort(getattr(costs[n], column)).tolist(), levels, i) for i, n in enumerate((4, 16, 64))
        ]
        caption = (
            f"Figure {name[:2]}. Distribution of the divergence after {title}, over {draws} real Wishart matrices."
        )
        yield figure(
            f"figure{name}", caption, series, "Divergence D (nats)", "Share of the matrices below D", [], xscale="log"
        )
    yield _feasibility(20 * draws, seed)
    yield _increase(costs)


def _solve(n: int, rng: np.random.Generator) -> _Costs:
    cov = wishart_model(n, seed=rng)
    iterated = optimal_attack(cov, method="fixed-point", max_iterations=100, relative_change=0)
    neighbours = perturbation_analysis(cov, iterated, trials=_NEIGHBOURS, seed=int(rng.integers(2**63)))
    best = optimal_attack(cov).divergence
    return _Costs(relaxed(canonical(cov)).divergence, iterated.costs[0], iterated.divergence, neighbours.min(), best)


def _feasibility(draws: int, seed: int) -> Exhibit:
    rows = []
    missed = []
    for n in (1, *SIZES):
        report_progress(f"Table II, n = {n}")
        rng = generator(seed, "feasible", n)
        count = draws if n <= 8 else draws // 20
        real, complex_ = (
            sum(relaxed(canonical(wishart_model(n, seed=rng, real=real))).feasible for _ in range(count))
            for real in (True, False)
        )
        low, high = (100 * end for end in clopper_pearson(real, count))
        printed = PRINTED_TABLE_2.get(n)
        matches = printed is not None and low - 0.5 <= printed <= high + 0.5
        missed += [n] if printed is not None and not matches else []
        verdict = None if printed is None else "yes" if matches else "no"
        rows.append((n, printed, 100 * real / count, low, high, 100 * complex_ / count, count, verdict))
    measured = ", ".join(f"{row[2]:.1f}% (n = {row[0]})" for row in rows[:4])
    return table(
        "table2",
        "Table II. How often the relaxed solution is feasible, in percent",
        ["n", "printed", "real", "real_low", "real_high", "complex", "draws", "matches"],
        rows,
        "Real and complex Wishart matrices; low and high are a 95% interval. "
        + (f"The printed values for n = {' and '.join(map(str, missed))} do not reproduce." if missed else ""),
        [Claim("Table II: feasible in 43%, 10% and 0% for n = 2, 4 and 8.", measured, "no" if missed else "yes")],
    )


def _increase(costs: dict[int, _Costs]) -> Exhibit:
    def eta(column: str, average: Callable[[Array], Any] = np.mean) -> list[float]:
        """The paper's η for each size. It does not say how it averages over matrices."""
        return [float(100 * average((getattr(c, column) + 2 * n) / (c.relaxed + 2 * n) - 1)) for n, c in costs.items()]

    iterated = eta("iterated")
    medians = eta("iterated", np.median)
    series = [
        Line("100 iterations", SIZES, iterated, 0),
        Line(f"Best of {_NEIGHBOURS} perturbations", SIZES, eta("perturbed"), 1, ":"),
        Line("Certified optimum", SIZES, eta("certified"), 2, "--"),
        Line("100 iterations, median", SIZES, medians, 3),
    ]
    gains = np.concatenate([(c.iterated - c.perturbed) / (c.iterated + 2 * n) for n, c in costs.items()])
    excess = 100 * float(np.median(np.divide(costs[64].iterated, costs[64].certified) - 1))
    inside = [20 <= value <= 30 for value in iterated]
    claims = [
        Claim(
            "η lies between 20% and 30%.",
            f"Its mean lies between {min(iterated):.0f}% and {max(iterated):.0f}%, "
            f"its median between {min(medians):.0f}% and {max(medians):.0f}%",
            "yes" if all(inside) else "partly" if any(inside) else "no",
        ),
        Claim(
            "η falls as n grows.",
            f"Its mean is {iterated[0]:.0f}% at n = 2 and {iterated[-1]:.0f}% at n = 64",
            "yes" if iterated[-1] < iterated[0] else "no",
        ),
        Claim(
            "Perturbations improve the cost negligibly.",
            f"By a median {100 * max(np.median(gains), 0):.2g}% of J, and at most {100 * max(gains.max(), 0):.2g}%",
            "yes" if gains.max() < 1e-3 else "partly" if np.median(gains) < 1e-3 else "no",
        ),
        Claim(
            "100 iterations converge on Wishart matrices.",
            f"At n = 64 they end a median {excess:.2g}% above the certified D*",
            "yes" if excess < 0.1 else "partly",
        ),
    ]
    caption = "Figure 7. The mean increase η of the cost J = D + 2n over the relaxed solution's."
    return figure(
        "figure7_increase",
        caption,
        series,
        "Length n of an estimate",
        "Increase η of the cost (%)",
        claims,
        xscale="log",
        xticks=SIZES,
    )
