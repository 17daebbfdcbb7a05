"""The whole numerical section of the paper, as files and one page."""

from collections import Counter

from threadpoolctl import threadpool_limits

from phylink.files import PathLike, check_writable, write_files
from phylink.progress import report_progress, watched
from phylink.report import figures, html
from phylink.report.page import Chart, Page, Table
from phylink.studies.paper import correlated, uncorrelated

CITATION = (
    "A. Ferrante, N. Laurenti, C. Masiero, M. Pavon and S. Tomasin, “On the Achievable Error Region of Physical "
    "Layer Authentication Techniques over Rayleigh Fading Channels”."
)


@watched()
def reproduce_paper(out: PathLike, draws: int, seed: int) -> Page:
    """Write every table and figure into `out`, and return the page that compares them with the printed ones."""
    check_writable(out)
    report_progress("Identity blocks")
    with threadpool_limits(1):  # matrices this small gain nothing from threads, and lose much on a busy machine
        exhibits = [*uncorrelated.exhibits(), *correlated.exhibits(draws, seed)]
    claims = [(c.reproduced, c.printed, c.measured) for exhibit in exhibits for c in exhibit.claims]
    tally = Counter(claim[0] for claim in claims)
    charts = [exhibit.shown for exhibit in exhibits if isinstance(exhibit.shown, Chart)]
    page = Page(
        "The paper, reproduced",
        [CITATION, f"Random matrices use seed {seed}."],
        [
            Table("What reproduces", ["reproduced", "the paper", "phylink"], claims, prose=True),
            *(exhibit.shown for exhibit in exhibits if isinstance(exhibit.shown, Table)),
        ],
        charts,
        [
            "The figures are compared with the paper's text, which gives neither their data nor all their "
            "parameters. We chose the values of ρ in Figure 4 and of n in Figure 6.",
            "The projection sets ε to a hundredth of the smallest positive eigenvalue. On identity blocks there is "
            "none, and we take the smallest eigenvalue of Cov(y|x). The start "
            "affects Figures 3 and 5, not the optimum.",
        ],
        answer=[
            f"Of the paper's {len(claims)} numerical claims, {tally['yes']} reproduce, {tally['partly']} do so in part "
            f"and {tally['no']} do not."
        ],
    )
    data = {f"{exhibit.name}.csv": exhibit.csv for exhibit in exhibits}
    write_files(out, {**html.files(page), **{f"{c.name}.pdf": figures.render(c, "pdf") for c in charts}, **data})
    return page
