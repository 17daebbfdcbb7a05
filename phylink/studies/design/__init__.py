"""`design`: the value of one scenario key that meets a target."""

from phylink.studies.design.result import Design
from phylink.studies.design.study import design

__all__ = ["Design", "design"]
