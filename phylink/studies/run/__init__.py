"""`run`: a scenario simulated from end to end."""

from phylink.studies.run.result import Result
from phylink.studies.run.study import checked_lineup, run, simulate

__all__ = ["Result", "checked_lineup", "run", "simulate"]
