"""The waits of a run, and the link against the plain eager script."""

import itertools
import subprocess
import sys
import tempfile
import time

import phylink
from benchmarks.common import peak_megabytes, row, seconds
from benchmarks.plain_link import CarefulLink, PlainLink
from phylink.link.simulator import LinkSimulator
from phylink.progress import listening

CASES = {"one antenna": (1, False, 512), "2 × 2": (2, False, 256), "LMMSE": (1, True, 128)}
"""Antennas, whether Bob interpolates, and the plain script's best batch size."""


def stage_seconds(scenario):
    """The time of a warm run, and of each of its stages, from the run's own progress reports."""
    marks = []
    with listening(lambda stage, *_: marks.append((stage, time.perf_counter()))):
        (whole,) = seconds(lambda: phylink.run(scenario), repeats=1)
    stages = dict.fromkeys((stage for stage, _ in marks), 0.0)
    for (stage, begin), (_, end) in itertools.pairwise(marks):
        stages[stage] += end - begin
    return {"run": whole, **stages}


def best_stage_seconds(scenario, repeats=4):
    runs = [stage_seconds(scenario) for _ in range(repeats)]
    return {stage: min(run[stage] for run in runs) for stage in runs[-1]}


def speed_up(antennas, lmmse, batch):
    """Both sides make x, y and z. Ours also sums their covariance."""
    nodes = {node: {"antennas": antennas} for node in ("alice", "bob", "eve")}
    scenario = phylink.Scenario(
        ofdm={"estimator": "lmmse" if lmmse else "ls"}, simulation={"test_frames": 2000}, **nodes
    )
    ours = scenario.simulation.training_frames / best_stage_seconds(scenario)["Training frames"]
    ratios = {"plain": ours / frames_per_second(PlainLink(antennas, lmmse), batch)}
    if not lmmse:
        careful = CarefulLink(antennas)
        ratios["careful"] = ours / max(frames_per_second(careful, size) for size in (256, 1024, 4096))
    return ratios


def frames_per_second(script, batch):
    return batch / seconds(lambda: script.frames(batch), repeats=4)[0]


def first_answer():
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments):
            return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=folder)

        bare, run = seconds(python("-c", "import sionna.phy"), python("-m", "phylink", "run", "ofdm"), repeats=2)
    return run / bare


def frames_of(changes):
    return sum(map(len, LinkSimulator(phylink.Scenario().replace(changes)).training(20_000, 0)))


def main():
    row("`phylink run ofdm` / importing Sionna alone", f"{first_answer():.2f}")
    stages = best_stage_seconds("ofdm")
    row("The interval of D* / a warm run", f"{stages['Estimating the uncertainty of D*'] / stages['run']:.0%}")
    snrs = itertools.count(11)
    same, new, cdl = seconds(
        lambda: frames_of({}),
        lambda: frames_of({"bob.snr_db": next(snrs)}),
        lambda: frames_of({"channel.model": "CDL-A"}),
    )
    row("20,000 frames at a new SNR / at the same SNR again", f"{new / same:.2f}")
    row("Frames per second, TDL / CDL", f"{cdl / same:.1f}")
    for name, case in CASES.items():
        for script, ratio in speed_up(*case).items():
            row(f"Training frames per second through `run` / the {script} script's, {name}", f"{ratio:.1f}")
    code = "import phylink; phylink.run(phylink.Scenario(simulation=dict(training_frames={}, test_frames={})))"
    default, tenfold = (peak_megabytes(code.format(50_000 * k, 100_000 * k)) for k in (1, 10))
    row("Peak memory of a run at ten times the frames / the default's", f"{tenfold / default:.2f}")


if __name__ == "__main__":
    main()
