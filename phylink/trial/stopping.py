"""Stopping a run once β is known well enough, without spoiling its interval."""

import math
from collections.abc import Iterable, Iterator, Sequence

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.frames import Frames
from phylink.theory.rates import clopper_pearson
from phylink.trial.counting import AcceptanceCount
from phylink.trial.measuring import Measured

_FIRST_LOOK = 2000


class StoppingRule:
    """Looks at the counts each time the frames have doubled, and splits the 5% risk evenly among the looks.

    The intervals of all looks then hold together with at least 95%, and so does that of whichever
    look ends the run. Without a precision there is one look, at the end. Of each set of `rivals`, only
    the highest count has to be precise.
    """

    def __init__(self, budget: int, precision: float | None, rivals: Sequence[Sequence[AcceptanceCount]]) -> None:
        self._precision, self._rivals = precision, rivals
        self._early_looks = max(math.ceil(math.log2(budget / _FIRST_LOOK)), 0) if precision else 0
        self.risk = 0.05 / (self._early_looks + 1)

    def until_met(self, batches: Iterable[Frames]) -> Iterator[Frames]:
        """The batches up to the first look at which the precision is met. The caller counts each."""
        seen, looks = 0, 0
        for batch in batches:
            yield batch
            seen += len(batch.x)
            if looks < self._early_looks and seen >= _FIRST_LOOK * 2**looks:
                looks += 1
                if self._met():
                    return

    def _met(self) -> bool:
        highest = (max(counts, key=lambda c: c.accepted[0]) for counts in self._rivals)
        return self._precise(
            Measured(c.accepted[0] / c.frames, clopper_pearson(c.accepted[0], c.frames, self.risk)) for c in highest
        )

    def _precise(self, betas: Iterable[Measured]) -> bool:
        share = self._precision or 0.0
        return all(max(beta - low, high - beta) <= share * beta for beta, (low, high), *_ in betas)

    def findings(self, reported: Iterable[Measured]) -> Iterator[Finding]:
        """What the rule did to the intervals, and a warning if the budget ran out first."""
        if not self._precision:
            return
        yield codes.METHOD(
            f"The run had {self._early_looks + 1} chances to stop once β was precise enough. Its intervals are "
            "widened, so that they still hold 95% of the time."
        )
        if not self._precise(reported):
            yield codes.IMPRECISE_BETA(
                f"Not every β is within ±{self._precision:.0%} after all of simulation.test_frames; raise that."
            )
