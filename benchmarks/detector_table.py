"""Write the manual's table of every built-in detector on every shipped scenario."""

import itertools
import multiprocessing
import os
import warnings
from pathlib import Path

import phylink
from phylink.detectors.builtin import DETECTORS
from phylink.report.numbers import rate
from phylink.scenario.files import bundled_scenarios

FRAMES, PAGE = 20_000, Path(__file__).parents[1] / "docs" / "audit.md"
START, END = "<!-- detector table -->", "<!-- end of detector table -->"


def column(name, impaired):
    warnings.simplefilter("ignore", phylink.PhylinkWarning)
    scenario = phylink.load_scenario(name).replace({"impairments.random_phase": impaired})
    audit = phylink.audit(list(DETECTORS), scenario, alpha=0.01, frames=FRAMES)
    print(f"{name}, {'random' if impaired else 'steady'} phase: done", flush=True)
    worst = [detector.worst for detector in audit.detectors.values()]
    return [f"{w.beta:.2g}" if w.beta else f"below {rate(w.beta_interval[1])}" for w in worst] + [f"{audit.limit:.2g}"]


def main():
    names = list(bundled_scenarios())
    cases = list(itertools.product(names, (False, True)))
    os.environ.update(OPENBLAS_NUM_THREADS="1", TF_NUM_INTRAOP_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(min(os.cpu_count(), len(cases))) as pool:
        columns = dict(zip(cases, pool.starmap(column, cases, chunksize=1), strict=True))
    lines = [["detector", "phase", *names], ["---"] * (len(names) + 2)]
    labels = [f"`{name}`" for name in DETECTORS] + ["*exact curve, maximin attack*"]
    for impaired in (False, True):
        cells = zip(labels, *(columns[name, impaired] for name in names), strict=True)
        lines += [[label, "random" if impaired else "steady", *betas] for label, *betas in cells]
    table, text = "".join(f"| {' | '.join(line)} |\n" for line in lines), PAGE.read_text()
    PAGE.write_text(f"{text.partition(START)[0]}{START}\n\n{table}\n{END}{text.partition(END)[2]}")


if __name__ == "__main__":
    main()
