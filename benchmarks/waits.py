"""The waits on real receivers and large links, over a warm default run."""

import subprocess
import sys
from functools import partial

import phylink
from benchmarks.common import row, seconds

AUDIT = partial(phylink.audit, "phase-invariant", "commodity-wifi", frames=20_000)
JOBS = {
    "Audit of `phase-invariant` on `commodity-wifi`, 20,000 frames": AUDIT,
    "The same with `reference=False`": partial(AUDIT, reference=False),
    "A run of `5g-uplink`": partial(phylink.run, "5g-uplink"),
    "Design of `bob.snr_db` on `ofdm`": partial(phylink.design, "ofdm", "bob.snr_db", alpha=0.01, beta=0.05),
    "Design of Eve's distance on `wifi-indoor`": partial(
        phylink.design, "wifi-indoor", "eve.distance_to_bob_m", alpha=0.01, beta=0.001
    ),
}


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def main():
    starts = {
        "`import phylink`": python("-c", "import phylink"),
        "The same, with the first use of a name": python("-c", "from phylink import audit"),
        "`phylink --help`": python("-m", "phylink", "--help"),
    }
    bare, *ours = seconds(python("-c", "import numpy, scipy.linalg"), *starts.values())
    for name, time in zip(starts, ours, strict=True):
        row(f"{name} / `import numpy, scipy.linalg`", f"{time / bare:.1f}")
    (run,) = seconds(partial(phylink.run, "ofdm"), repeats=3)
    row("A warm default run", f"{run:.1f} s")
    for name, job in JOBS.items():
        row(f"{name} / that run", f"{seconds(job, repeats=1)[0] / run:.1f}")


if __name__ == "__main__":
    main()
