"""The longest waits, as speed-ups over an earlier commit, and the gain from a second worker.

Each version runs in a warm process of its own, and the two take turns.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import joblib
import numpy as np

import phylink
from benchmarks.common import row, seconds

EARLIER = "105e7b2"
ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
"""Holds others' data. Without it, the jobs that need it are left out."""
SERVER = """
import sys, warnings
import numpy as np, phylink
from sklearn.svm import OneClassSVM
warnings.simplefilter("ignore")
svm = phylink.enrolled(OneClassSVM(nu=0.1, gamma=0.5), features=np.abs)
def router(seed):
    rng = np.random.default_rng(seed)
    taps, noise = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(8, 6), (300, 8, 56)])
    return {"csi": (np.fft.fft(taps, 56) / 6**0.5 + 0.05 * noise) * np.exp(2j * np.pi * rng.random((300, 1, 1)))}
for job in sys.stdin:
    str(eval(job))
    print(flush=True)
"""
JOBS = {
    "A run of `5g-uplink`": 'phylink.run("5g-uplink")',
    "`phase-invariant` on `commodity-wifi`": 'phylink.audit("phase-invariant", "commodity-wifi", frames=20_000)',
    "The README's SVM on `office-enrolment`": 'phylink.audit(svm, "office-enrolment", alpha=0.1)',
    "Design of `bob.snr_db` on `ofdm`": 'phylink.design("ofdm", "bob.snr_db", alpha=0.01, beta=0.05)',
}
ON_DATA = {
    "The README's SVM on the real survey": f'phylink.audit(svm, "{SHARED}/measured/survey_8_places.npz", alpha=0.1)',
    "A router's 448 entries": (
        'phylink.audit("recommended", phylink.load_data(router(1), impostor=router(2)), alpha=0.1, attacks="impostor")'
    ),
}


class SlowFit:
    def enrol(self, packets):
        end = time.process_time() + 0.05
        while time.process_time() < end:
            self.mean = packets.mean(axis=0)

    def score(self, packets):
        return np.linalg.norm(packets - self.mean, axis=1)


def server(folder):
    command = [sys.executable, "-c", SERVER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, **pipes)


def ask(process, job):
    print(job, file=process.stdin, flush=True)
    if not process.stdout.readline():
        sys.exit(f"{job} failed")


def speed_ups():
    archive = subprocess.run(["git", "archive", EARLIER], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with server(folder) as earlier, server(ROOT) as now:
            for process in (earlier, now):
                ask(process, 'phylink.run("ofdm")')
            for name, job in (JOBS | ON_DATA if SHARED.is_dir() else JOBS).items():
                before, after = seconds(partial(ask, earlier, job), partial(ask, now, job), repeats=1)
                row(f"{name}: {EARLIER} / now", f"{before / after:.1f} ({before:.0f} s / {after:.0f} s)")


def with_workers(count):
    with joblib.parallel_config(n_jobs=count):
        phylink.audit(SlowFit, "office-enrolment", alpha=0.1, attacks="mmse", placements=600, reference=False)


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def main():
    starts = {
        "`import phylink`": python("-c", "import phylink"),
        "The same, with the first use of a name": python("-c", "from phylink import audit"),
        "`phylink --help`": python("-m", "phylink", "--help"),
    }
    bare, *ours = seconds(python("-c", "import numpy, scipy.linalg"), *starts.values())
    for name, taken in zip(starts, ours, strict=True):
        row(f"{name} / `import numpy, scipy.linalg`", f"{taken / bare:.1f}")
    speed_ups()
    phylink.link_frames("office-enrolment", 1)
    one, two = seconds(partial(with_workers, 1), partial(with_workers, 2), repeats=1)
    row("A model that takes 50 ms to fit: one worker / two", f"{one / two:.2f}")


if __name__ == "__main__":
    main()
