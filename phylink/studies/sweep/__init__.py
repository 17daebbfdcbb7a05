"""`sweep`: a grid of scenarios, computed here or on Dask, and stored point by point."""

from phylink.studies.sweep.charts import QUANTITIES, check_quantity
from phylink.studies.sweep.result import Sweep
from phylink.studies.sweep.study import sweep

__all__ = ["QUANTITIES", "Sweep", "check_quantity", "sweep"]
