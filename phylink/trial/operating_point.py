"""What a trial finds. Every study's rates are views of this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from phylink.detectors.calibrated import CalibratedDetector
from phylink.sources.source import Clusters
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval
from phylink.trial.senders import Eve
from phylink.trial.statistics.tally import Rate
from phylink.trial.tracking.rates import TrackingRates

_PLAINEST = ("best-reply", "mean")
"""Other attacks fall back on these, so a tie is credited to them."""
_NEARLY_ALWAYS = 0.999


def strength(attack: str, beta: float, interval: Interval) -> tuple[float, float, bool]:
    """The order of attacks, from the weakest to the worst."""
    return beta, interval[1], attack in _PLAINEST


class TestScores(NamedTuple):
    """Those of a fair sample of the test frames, which is the same for every sender and detector."""

    alice: Array
    forged: Mapping[str, Array]
    clusters: Clusters


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One detector at one target α, against every attack. Attacks go by their labels."""

    detector: CalibratedDetector
    frames: int
    alpha: Rate
    tied: int
    """The number of Alice's scores that equal the threshold."""
    passes: Array
    """Where frames come in groups, whether each of Alice's was accepted."""
    betas: Mapping[str, Rate]
    senders: Mapping[str, Eve]
    ideal: Mapping[str, Rate]
    """β of the paper's Eve on the same frames, where that was asked for."""
    scores: TestScores
    """Empty, unless the plan keeps them."""
    tracking: TrackingRates | None = None
    """Given if there are tracked packets. `alpha` is then theirs."""

    @property
    def alpha_at_the_attack(self) -> float:
        """That at which a limit holds. It is measured at a detector's own threshold, and with tracked packets."""
        if not (self.tracking or self.detector.is_own):
            return self.detector.alpha
        last = self.tracking.alphas[-1][1] if self.tracking else self.alpha
        return min(last.value or last.interval[1], _NEARLY_ALWAYS)

    @property
    def worst(self) -> str:
        """The attack with the largest β."""
        return self.ranked(self.betas)[0]

    def ranked(self, attacks: Iterable[str]) -> list[str]:
        """These attacks, with the worst first."""
        return sorted(attacks, key=lambda name: strength(name, *self.betas[name][:2]), reverse=True)
