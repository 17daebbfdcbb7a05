"""`bound`: what the theory says about a source, with no forging."""

from phylink.studies.bound.result import Bound
from phylink.studies.bound.study import bound, compute_bound

__all__ = ["Bound", "bound", "compute_bound"]
