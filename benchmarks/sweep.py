"""Two workers against one, and an analytic sweep against a plain loop."""

import itertools
import logging
import os
import subprocess
import sys
import tempfile

import numpy as np
from distributed import Client, LocalCluster

import phylink
from benchmarks.common import row, seconds
from phylink.sources.link import LinkSource
from phylink.studies.band import band_of


def on_single_threads(workers):
    """Seconds for 24 default runs, with the start of the cluster and of TensorFlow included."""

    def sweep():
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        threads = {"TF_NUM_INTRAOP_THREADS": "1", "TF_NUM_INTEROP_THREADS": "1"}
        cluster = LocalCluster(n_workers=workers, env=threads, silence_logs=logging.CRITICAL, **options)
        with cluster, Client(cluster) as client:
            phylink.sweep("ofdm", {"bob.snr_db": range(24)}, scheduler=client)

    return seconds(sweep, repeats=1)[0]


def in_processes(count):
    """The same runs, shared among plain processes that know nothing of each other, and reuse memory as workers do."""
    code = "import phylink.memory; phylink.memory.keep_freed_memory(); "
    code += "phylink.sweep('ofdm', {{'bob.snr_db': range({}, 24, {})}})"
    threads = dict.fromkeys(["TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "OPENBLAS_NUM_THREADS"], "1")

    def sweep():
        commands = ([sys.executable, "-c", code.format(i, count)] for i in range(count))
        for process in [subprocess.Popen(command, env=os.environ | threads) for command in commands]:
            process.wait()

    return seconds(sweep, repeats=1)[0]


def analytic():
    base, grid = phylink.load_scenario("ofdm"), {"bob.snr_db": range(0, 40, 4), "eve.rho_ae": np.linspace(0, 0.96, 20)}

    def loop(with_band):
        for values in itertools.product(*grid.values()):
            link = LinkSource(base.replace(dict(zip(grid, values, strict=True))))
            region = phylink.error_region(link.model.cov, link.model.optimal)
            region.exact(base.simulation.alphas), region.kl_bound(base.simulation.alphas)
            if with_band:
                band_of(link, base.simulation.alphas)

    def sweep():
        with tempfile.TemporaryDirectory() as folder:
            phylink.sweep(base, grid, analytic=True, out=folder)

    bare, plain, swept = seconds(lambda: loop(False), lambda: loop(True), sweep, repeats=1)
    row("200 analytic points, stored and reported / a plain loop", f"{swept / plain:.2f}")
    row("A plain loop with the limit and the guarantee / one with only the paper's curves", f"{plain / bare:.1f}")


def main():
    analytic()
    one, two = on_single_threads(1), on_single_threads(2)
    row("Speed of two single-thread workers / one, 24 runs", f"{one / two:.2f}")
    row("Their speed / that of two independent processes", f"{in_processes(2) / two:.2f}")


if __name__ == "__main__":
    main()
