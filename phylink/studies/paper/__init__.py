"""`paper`: the tables and figures of Ferrante et al., computed anew."""

from phylink.studies.paper.study import reproduce_paper

__all__ = ["reproduce_paper"]
