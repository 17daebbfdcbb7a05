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
    default = partial(phylink.run, "ofdm")
    default()
    for name, job in JOBS.items():
        before, time, after = seconds(default, job, default, repeats=2)
        run = min(before, after)
        row(f"{name} / a default run", f"{time / run:.1f} ({time:.0f} s / {run:.1f} s)")


if __name__ == "__main__":
    main()
