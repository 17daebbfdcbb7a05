"""Stopping a trial once β is known well enough, without spoiling its interval."""

import math
from collections.abc import Iterable, Iterator, Sequence

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.episodes import Episodes
from phylink.theory.rates import RISK
from phylink.trial.statistics.tally import Rate, Tally

_FIRST_LOOK = 2000


class StoppingRule:
    """Looks at the tallies each time the frames have doubled, and splits the 5% risk evenly among the looks.

    The intervals of all looks then hold together with at least 95%, and so does that of whichever look ends the
    trial. Without a precision there is one look, at the end. A β that is surely below the `target` needs none.
    """

    def __init__(self, budget: int, precision: float | None, target: float = 0.0) -> None:
        self._precision = precision
        self._target = target
        self._early_looks = max(math.ceil(math.log2(budget / _FIRST_LOOK)), 0) if precision else 0
        self.risk = RISK / (self._early_looks + 1)

    def until_met(self, batches: Iterable[Episodes], groups: Sequence[Sequence[Tally]]) -> Iterator[Episodes]:
        """The batches, until the highest β of each group is precise enough at a look. The caller counts each."""
        seen = 0
        looks = 0
        for batch in batches:
            yield batch
            seen += len(batch)
            if looks < self._early_looks and seen >= _FIRST_LOOK * 2**looks:
                looks += 1
                if all(self._is_precise(max(tally.beta(self.risk) for tally in group)) for group in groups):
                    return

    def findings(self, reported: Iterable[Rate], budget: str = "test_frames") -> Iterator[Finding]:
        """What the rule did to the intervals, and a warning if the simulation key `budget` ran out first."""
        if not self._precision:
            return
        yield codes.METHOD(
            f"The run had {self._early_looks + 1} chances to stop once β was precise enough. Its intervals are "
            "widened, so that they still hold 95% of the time."
        )
        if not all(map(self._is_precise, reported)):
            yield codes.IMPRECISE_BETA(
                f"Not every β is within ±{self._precision:.0%} after all of simulation.{budget}; raise that."
            )

    def _is_precise(self, beta: Rate) -> bool:
        assert self._precision
        low, high = beta.interval
        return high < self._target or max(beta.value - low, high - beta.value) <= self._precision * beta.value
