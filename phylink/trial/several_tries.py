"""Eve's chance of one success in several tries on one channel."""

from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np

from phylink.attacks.several_tries import Guess, Tries, best_cover, candidates, scattered, spread
from phylink.progress import tracked
from phylink.theory.episodes import Episodes, first_rows
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.senders import Eve
from phylink.trial.statistics.tally import Rate, Tally
from phylink.trial.trial import Trial

_FEWEST_SEARCH_FRAMES = 2000
"""On fewer, the choice of the tries would follow chance."""
_POOL = 100
"""The joint tries are picked from so many guesses."""
_POOL_PER_TRY = 12
"""Each try adds so many to those."""


class SeveralTries:
    """Tries that build on the strongest attack of an operating point that aims at a target."""

    def __init__(self, trial: Trial, point: OperatingPoint, count: int) -> None:
        self._trial = trial
        self._source = trial.source
        self._point = point
        self._count = count
        self._score = point.detector.score
        self._search_frames = first_rows(
            self._score.affordable(trial.planner.search_frames), max(point.frames, _FEWEST_SEARCH_FRAMES)
        )
        senders = (point.senders[label] for label in point.ranked(point.betas))
        self._eve = next((eve for eve in senders if eve.attack is not None), None) or Eve(self._source.model.optimal, 0)

    def rates(self) -> dict[str, Rate]:
        """For each way to choose the guesses, tuned on the search frames and counted on the test frames."""
        return {name: self._counted(name, tries) for name, tries in self._plans().items()}

    def _plans(self) -> dict[str, Tries]:
        attack = self._eve.attack
        assert attack is not None
        count = self._count
        cov = self._source.model_for(self._eve.informed).cov
        worst = self._point.senders[self._point.worst]
        single = Guess(plain=True, mode=worst.mode) if worst.attack is None else Guess()
        plans = {"repeated": Tries(attack, [single] * count, redraw=False)}
        if not single.plain:
            plans["independent"] = max((Tries(attack, each) for each in scattered(cov, count)), key=self._successes)
            plans["spread"] = max((Tries(attack, each) for each in spread(cov, count)), key=self._successes)
        leader = max(plans.values(), key=self._successes)
        drawn = candidates(cov, _POOL + _POOL_PER_TRY * count, generator(self._source.seed, "guesses"))
        pool = [*leader.guesses, single, *drawn]
        by_batch = self._scores(Tries(attack, pool), self._search_frames, "pool")
        passes = np.hstack([[row <= self._point.detector.threshold for row in each] for each in by_batch])
        plans["joint"] = Tries(attack, [pool[index] for index in best_cover(passes, range(count))])
        return plans

    def _scores(self, tries: Tries, batches: Iterable[Episodes], stream: str) -> Iterator[Iterator[Array]]:
        """For each batch, the scores of each try."""
        rng = generator(self._source.seed, "tries", stream)
        if self._eve.mode == "outsider":
            batches = map(Episodes.without_the_sender, batches)
        return (tries.scores(self._score, batch, self._eve.view(batch), rng) for batch in batches)

    def _successes(self, tries: Tries) -> int:
        lowest = (reduce(np.minimum, each) for each in self._scores(tries, self._search_frames, "search"))
        return sum(int(np.sum(best <= self._point.detector.threshold)) for best in lowest)

    def _counted(self, name: str, tries: Tries) -> Rate:
        frames = self._point.frames
        batches = tracked(f"{self._count} {name} tries", self._trial.batches("test", frames), frames)
        clusters = self._source.clusters("test", frames)
        tally = Tally(self._eve, self._score, self._point.detector.thresholds_at(clusters.visits), clusters)
        for each in self._scores(tries, batches, name):
            tally.add(reduce(np.minimum, each))
        several = tally.beta()
        once = self._point.betas[self._point.worst]
        if several.value >= once.value:
            return several
        # Eve can always do as well as with one try. A count falls below that only by chance, or if β is too rare.
        return Rate(once.value, (once.interval[0], max(once.interval[1], several.interval[1])))
