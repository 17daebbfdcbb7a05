"""The link against the plain eager script, and the memory of a run."""

import phylink
from benchmarks.common import peak_megabytes, row, seconds
from benchmarks.plain_link import PlainLink
from phylink.link.simulator import LinkSimulator

CASES = {
    "one antenna": (1, False, 512, "≥ 20, toward 100"),
    "2 × 2": (2, False, 256, "≥ 30, toward 100"),
    "LMMSE": (1, True, 128, "≥ 100"),
}


def speed_up(antennas, lmmse, batch):
    """`batch` is the plain script's best size. Both are warmed up, and make x, y and z."""
    nodes = {node: {"antennas": antennas} for node in ("alice", "bob", "eve")}
    link = LinkSimulator(phylink.Scenario(ofdm={"estimator": "lmmse" if lmmse else "ls"}, **nodes))
    plain, frames = PlainLink(antennas, lmmse), 40_960
    slow, fast = seconds(lambda: plain.frames(batch), lambda: sum(1 for _ in link.training(frames, 0)), repeats=4)
    return (frames / fast) / (batch / slow)


def main():
    for name, (*case, target) in CASES.items():
        row(f"Frames per second / the plain script's, {name}", f"{speed_up(*case):.0f}", target)
    code = "import phylink; phylink.run(phylink.Scenario(simulation=dict(training_frames={}, test_frames={})))"
    default, tenfold = (peak_megabytes(code.format(50_000 * k, 100_000 * k)) for k in (1, 10))
    row("Peak memory of a run at ten times the frames / the default's", f"{tenfold / default:.2f}", "≤ 1.15")


if __name__ == "__main__":
    main()
