"""`run`: a scenario simulated from end to end."""

from phylink.studies.run.result import Result
from phylink.studies.run.study import prepared, run, simulate

__all__ = ["Result", "prepared", "run", "simulate"]
