"""`benchmark`: a detector on the named tasks, beside the baselines."""

from phylink.studies.benchmark.result import Benchmark
from phylink.studies.benchmark.study import benchmark
from phylink.studies.benchmark.tasks import TASKS

__all__ = ["TASKS", "Benchmark", "benchmark"]
