"""Training users' models on the workers that `joblib.parallel_config` names."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_FEWEST_JOBS = 4


class Workers:
    """Gives no results where there is one worker, or where a job fails. The caller then does the jobs itself."""

    def __init__(self) -> None:
        self._failed = False

    def __call__(self, job: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
        joblib = sys.modules.get("joblib")
        if not joblib or self._failed or len(items) < _FEWEST_JOBS or (count := joblib.effective_n_jobs(None)) < 2:
            return []
        shares = np.array_split(items, min(count, len(items)))
        try:
            done = joblib.Parallel()(joblib.delayed(_each)(job, share.tolist()) for share in shares)
        except Exception:  # such as a class that cannot be pickled; a fault of its own comes again at home
            self._failed = True
            return []
        return [result for results in done for result in results]


def _each(job: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
    return [job(item) for item in items]
