"""A detector with its threshold set."""

from dataclasses import dataclass
from functools import cached_property

from phylink.detectors.definition import Score
from phylink.detectors.stand_in import QuadraticStandIn, quadratic_stand_in
from phylink.theory.covariance import JointCovariance
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator


@dataclass(frozen=True, eq=False)
class CalibratedDetector:
    """A score, and the threshold that gives it the false alarm rate `alpha`."""

    name: str
    score: Score
    alpha: float
    thresholds: Array
    """The low end of the threshold's 95% interval, the threshold, and the high end."""
    cov: JointCovariance
    """The model of the frames that it scores."""
    seed: int

    @property
    def threshold(self) -> float:
        """Scores above it are rejected."""
        return float(self.thresholds[1])

    @cached_property
    def stand_in(self) -> QuadraticStandIn:
        """The quadratic detector that it resembles most."""
        return quadratic_stand_in(self.cov, self.score, self.threshold, generator(self.seed, "surrogate"))
