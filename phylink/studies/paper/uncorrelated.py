"""The paper's section V-A, on identity blocks: Table I, and the figures on convergence, region and cost."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line
from phylink.studies.paper.exhibit import Claim, Exhibit, figure, table
from phylink.theory.gaussian.paper_models import identity_model
from phylink.theory.gaussian.region import error_region
from phylink.theory.solver.optimal import optimal_attack

SIZES = (2, 4, 8, 16, 32, 64)
PRINTED_TABLE_1 = {
    0.1: (1.6099, 3.2199, 6.4397, 12.8795, 25.7589, 51.5179),
    0.5: (0.3047, 0.6094, 1.2189, 2.4378, 4.8756, 9.7511),
    0.7: (0.0005, 0.0011, 0.0021, 0.0042, 0.0085, 0.0169),
}


def exhibits() -> Iterator[Exhibit]:
    """In the paper's order."""
    yield _convergence()
    yield _region()
    yield from _costs()


def _convergence() -> Exhibit:
    series: list[Line] = []
    needed = {}
    for rho in (0.1, 0.3, 0.5, 0.7):
        cov = identity_model(64, rho)
        costs = np.array(optimal_attack(cov, method="fixed-point").costs)
        needed[rho] = int(np.argmax(costs - optimal_attack(cov).divergence < 5e-5))
        if rho < 0.7:
            shown = np.append(costs, np.full(101, costs[-1]))[:101]
            series.append(Line(f"ρ = {rho}", range(101), shown.tolist(), len(series)))
    slow = [rho for rho, count in needed.items() if count > 100]
    claim = Claim(
        "Fewer than 100 iterations give good accuracy.",
        "Iterations to four decimals at n = 64: " + ", ".join(f"{count} (ρ = {rho})" for rho, count in needed.items()),
        "partly" if slow else "yes",
    )
    caption = "Figure 3. The divergence after each iteration, for n = m = 64."
    return figure("figure3_convergence", caption, series, "Iteration", "Divergence D (nats)", [claim], yscale="log")


def _region() -> Exhibit:
    alphas = np.geomspace(1e-30, 0.5, 240)
    series = []
    regions = {}
    for colour, rho in enumerate((0.2, 0.3, 0.4, 0.5, 0.6)):
        cov = identity_model(64, rho)
        region = regions[rho] = error_region(cov, optimal_attack(cov))
        series.append(Line(f"ρ = {rho}", alphas.tolist(), np.ravel(region.kl_bound(alphas)).tolist(), colour, "-"))
        series.append(
            Line(
                f"ρ = {rho}, exact",
                alphas.tolist(),
                np.ravel(region.exact(alphas)).tolist(),
                colour,
                ":",
                "",
                kind="Exact curve",
            )
        )
    crossing = 10 ** brentq(lambda exponent: regions[0.4].kl_bound(10**exponent) - 0.1, -30, -1)
    low, high = (float(regions[rho].kl_bound(1e-12)) for rho in (0.4, 0.6))
    claims = [
        Claim(
            "The achievable region gets wider as ρ grows.",
            f"At α = 1e-12 the least β goes from {low:.2f} (ρ = 0.4) to {high:.2f} (ρ = 0.6), so it gets "
            f"{'narrower' if high > low else 'wider'}",
            "no" if high > low else "yes",
        ),
        Claim("β is above 0.1 already at ρ = 0.4.", f"By the bound, only for α below {crossing:.1e}", "partly"),
    ]
    caption = "Figure 4. The paper's lower bound on β for n = m = 64, with our exact curve dotted."
    return figure("figure4_region", caption, series, ALPHA_LABEL, BETA_LABEL, claims, xscale="log", xlim=(1e-30, 1))


def _costs() -> Iterator[Exhibit]:
    rows = []
    series = []
    for colour, (rho, printed) in enumerate(PRINTED_TABLE_1.items()):
        solved = []
        for n, value in zip(SIZES, printed, strict=True):
            cov = identity_model(n, rho)
            newton = optimal_attack(cov)
            iterated = optimal_attack(cov, method="fixed-point")
            matches = all(round(attack.divergence, 4) == value for attack in (newton, iterated))
            after_100 = iterated.costs[:101][-1]
            rows.append((rho, n, value, newton.divergence, iterated.divergence, after_100, "yes" if matches else "no"))
            solved.append(iterated)
        series.append(Line(f"ρ = {rho}, iterated", SIZES, [attack.divergence for attack in solved], colour))
        series.append(Line(f"ρ = {rho}, projection", SIZES, [attack.costs[0] for attack in solved], colour, "--"))
    caption = "Figure 5. The divergence of the projected start and of the final solution."
    yield figure(
        "figure5_cost",
        caption,
        series,
        "Length n of an estimate",
        "Divergence D (nats)",
        [],
        xscale="log",
        yscale="log",
        xticks=SIZES,
    )
    matched = sum(row[-1] == "yes" for row in rows)
    yield table(
        "table1",
        "Table I. D* for identity blocks",
        ["rho", "n", "printed", "newton", "fixed_point", "after_100_iterations", "matches"],
        rows,
        "The paper does not state σ; this is σ = 1/√2. A match is to the printed "
        "digit, by both methods run to convergence.",
        [Claim("Table I", f"{matched} of {len(rows)} entries match", "yes" if matched == len(rows) else "no")],
    )
