"""Eve's chance of one success in several tries on one channel."""

from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np

from phylink.attacks.observation import observe
from phylink.attacks.several_tries import Guess, Tries, best_cover, candidates, scattered, spread
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.user_scores import rejecting_nan
from phylink.progress import tracked
from phylink.sources.source import Source
from phylink.theory.frames import Frames, first_rows
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator
from phylink.trial.counting import AcceptanceCount
from phylink.trial.independence import independence_on
from phylink.trial.measuring import Measured, counted
from phylink.trial.senders import Eve


def measure_tries(
    source: Source, detector: CalibratedDetector, eve: Eve, once: Measured, count: int, frames: int, plain: bool
) -> dict[str, Measured]:
    """Each way to choose the guesses, tuned on the search frames and counted on the test frames.

    Args:
        source: The frames.
        detector: Bob's.
        eve: The sender of the strongest attack that aims at a target.
        once: The chance of the strongest single try.
        count: Tries on each channel.
        frames: Test frames.
        plain: Whether the strongest single try is plain transmission.
    """
    attack, cov, score = eve.attack, source.model_for(eve.informed).cov, rejecting_nan(detector.score)
    assert attack is not None
    search_frames = first_rows(source.search_frames, max(frames, 2000))

    def scores(tries: Tries, batches: Iterable[Frames], stream: str) -> Iterator[Iterator[Array]]:
        rng = generator(source.seed, "tries", stream)
        return (tries.scores(score, batch, observe(batch, eve.informed), rng) for batch in batches)

    def successes(tries: Tries) -> int:
        lowest = (reduce(np.minimum, each) for each in scores(tries, search_frames, "search"))
        return sum(int(np.sum(best <= detector.threshold)) for best in lowest)

    def best_of(options: Iterable[Tries]) -> Tries:
        return max(options, key=successes)

    single = Guess(plain=plain)
    plans = {"repeated": Tries(attack, [single] * count, redraw=False)}
    if not plain:
        plans["independent"] = best_of(Tries(attack, guesses) for guesses in scattered(cov, count))
        plans["spread"] = best_of(Tries(attack, guesses) for guesses in spread(cov, count))
    leader = best_of(plans.values())
    pool = [*leader.guesses, single, *candidates(cov, 100 + 12 * count, generator(source.seed, "guesses"))]
    each_batch = scores(Tries(attack, pool), search_frames, "pool")
    passes = np.hstack([[row <= detector.threshold for row in each] for each in each_batch])
    plans["joint"] = Tries(attack, [pool[index] for index in best_cover(passes, range(count))])

    outcomes = {}
    for name, tries in plans.items():
        batches = tracked(f"{count} {name} tries", source.batches("test", frames), frames)
        passed = AcceptanceCount(eve, score, detector.thresholds, keep=source.units("test", frames) is not None)
        for each in scores(tries, batches, name):
            passed.add(reduce(np.minimum, each))
        share = independence_on(source, "test", passed.passes)
        outcomes[name] = _at_least(counted(passed.accepted, frames, share), once)
    return outcomes


def _at_least(several: Measured, once: Measured) -> Measured:
    """Eve can always do as well as with one try. A count falls below that only by chance, or if β is too rare."""
    if several.beta >= once.beta:
        return several
    return Measured(once.beta, (once.interval[0], max(once.interval[1], several.interval[1])))
