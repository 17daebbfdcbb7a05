"""Write the manual's tables of the built-in detectors on the shipped scenarios."""

import multiprocessing
import os
import warnings
from pathlib import Path

import phylink
from phylink.detectors.builtin import DETECTORS
from phylink.report.numbers import rate
from phylink.scenario.files import bundled_scenarios
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource

FRAMES, DOCS = 10_000, Path(__file__).parents[1] / "docs"
OF_A_PAIR = [name for name, detector in DETECTORS.items() if not (detector.enrolled or detector.tracker)]
RECEIVERS = {
    "steady": {"random_phase": False, "timing_offset_ns": 0, "gain_std_db": 0},
    "random phase": {"random_phase": True, "timing_offset_ns": 0, "gain_std_db": 0},
    "phase, ±25 ns, 1 dB": {"random_phase": True, "timing_offset_ns": 25, "gain_std_db": 1},
}


def scenario(name, receiver):
    warnings.simplefilter("ignore", phylink.PhylinkWarning)
    print(f"{name}, {receiver}", flush=True)
    return phylink.load_scenario(name).replace({f"impairments.{k}": v for k, v in RECEIVERS[receiver].items()})


def on_the_link(name, receiver):
    audit = phylink.audit(OF_A_PAIR, scenario(name, receiver), alpha=0.01, frames=FRAMES)
    worst = [detector.worst for detector in audit.detectors.values()]
    return [f"{w.beta:.2g}" if w.beta else f"below {rate(w.beta_interval[1])}" for w in worst] + [f"{audit.limit:.2g}"]


def over_the_limit(name, receiver):
    link = LinkSource(scenario(name, receiver))
    model = GaussianSource(link.informed_model, link.seed, impairments=link.impairments)
    audit = phylink.audit("recommended", model, frames=4 * FRAMES, attacks=["maximin", "best-reply", "nonlinear"])
    return f"{audit.limit_ratio:.2f} ± {(audit.worst.beta_interval[1] - audit.worst.beta) / audit.limit:.2f}"


def table(lines):
    return "".join(f"| {' | '.join(line)} |\n" for line in [lines[0], ["---"] * len(lines[0]), *lines[1:]])


def write(page, marker, *tables):
    start, end, text = f"<!-- {marker} -->", f"<!-- end of {marker} -->", (DOCS / page).read_text()
    (DOCS / page).write_text("\n".join([f"{text.partition(start)[0]}{start}\n", *tables, end + text.partition(end)[2]]))


def main():
    names = [name for name in bundled_scenarios() if phylink.load_scenario(name).protocol.enrolment_packets == 1]
    receivers = list(RECEIVERS)
    os.environ.update(OPENBLAS_NUM_THREADS="1", TF_NUM_INTRAOP_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(min(os.cpu_count(), len(names))) as pool:

        def columns(measure, receiver):
            return pool.starmap(measure, [(name, receiver) for name in names], chunksize=1)

        ratios = [[receiver, *columns(over_the_limit, receiver)] for receiver in receivers[1:]]
        write("receivers.md", "ratio table", table([["receiver", *names], *ratios]))
        labels = [*(f"`{name}`" for name in OF_A_PAIR), "*limit*"]
        betas = [
            table([[receiver, *names], *zip(labels, *columns(on_the_link, receiver), strict=True)])
            for receiver in receivers[:2]
        ]
        write("detectors.md", "detector table", *betas)


if __name__ == "__main__":
    main()
