"""A detector with its threshold set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.surrogate import QuadraticSurrogate, Surrogates
from phylink.theory.linalg import Array

_HIGHEST = 1e300
_MOST_APART = 10.01
"""An attack that was searched for at one α serves at others within this factor."""


@dataclass(frozen=True, eq=False)
class CalibratedDetector:
    """A score, and the threshold that gives it the false alarm rate `alpha`."""

    name: str
    score: Authenticator
    alpha: float
    thresholds: Array
    """The low end of the threshold's 95% interval, the threshold, and the high end."""
    surrogates: Surrogates
    by_formula: bool = False
    """Whether a formula gave the threshold. Otherwise frames did."""
    guide: "CalibratedDetector | None" = None
    """The same detector at a nearby α. What was found by searching against that one serves here too."""
    by_visit: Array | None = None
    """In a survey, the threshold of each visit, from the visits before it. `threshold` is the last."""
    is_own: bool = False
    """Whether the user gave the threshold. `alpha` is then only what attacks are planned for."""

    @property
    def threshold(self) -> float:
        """Scores above it are rejected."""
        return float(self.thresholds[1])

    def excess(self, scores: Array) -> Array:
        """The scores less the threshold, as finite numbers. Those of at most 0 pass."""
        return np.asarray(scores.clip(-_HIGHEST, _HIGHEST) - min(self.threshold, _HIGHEST))

    def thresholds_at(self, visits: Array | None) -> Array:
        """For rows that are tested in these visits, of shape (3, rows). Without visits, the one set of three."""
        if self.by_visit is None or visits is None:
            return self.thresholds
        return np.broadcast_to(self.by_visit[visits.clip(max=len(self.by_visit) - 1)], (3, len(visits)))

    @property
    def is_quadratic(self) -> bool:
        """Whether it is a quadratic form of one pair, but for a constant."""
        return self.surrogates.exact is not None

    @cached_property
    def surrogate(self) -> QuadraticSurrogate:
        """The quadratic detector that a score of one pair resembles most."""
        return self.surrogates.at(self.threshold)


def guiding_alphas(alphas: Sequence[float]) -> dict[float, float]:
    """For each α, the one of them at which attacks are searched for. It is at most ten times off."""
    falling = sorted(alphas, reverse=True)
    middle = math.sqrt(falling[0] * falling[-1])
    guide = min(falling, key=lambda alpha: round(abs(math.log(alpha / middle)), 6))
    if max(falling[0] / guide, guide / falling[-1]) < _MOST_APART:
        return dict.fromkeys(falling, guide)
    return guiding_alphas([a for a in falling if a > middle]) | guiding_alphas([a for a in falling if a <= middle])


def with_guides(detectors: Sequence[CalibratedDetector]) -> list[CalibratedDetector]:
    """Detectors at the same several α. Each gets a guide, unless it is one."""
    by_key = {(detector.name, detector.alpha): detector for detector in detectors}
    guides = guiding_alphas(list({detector.alpha for detector in detectors}))
    return [
        detector if guides[alpha] == alpha else replace(detector, guide=by_key[name, guides[alpha]])
        for (name, alpha), detector in by_key.items()
    ]
