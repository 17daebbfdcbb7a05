"""`benchmark`: a detector on the named tasks, beside the baselines."""

from phylink.studies.benchmark.result import Benchmark
from phylink.studies.benchmark.study import benchmark

__all__ = ["Benchmark", "benchmark"]
