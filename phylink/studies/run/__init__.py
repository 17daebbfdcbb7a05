"""`run`: a scenario simulated from end to end."""

from phylink.studies.run.result import Result
from phylink.studies.run.study import check_runnable, run, simulate

__all__ = ["Result", "check_runnable", "run", "simulate"]
