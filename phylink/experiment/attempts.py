"""Eve's chance of one success in several tries on one channel."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

import numpy as np

from phylink.attacks.sequence import RADII, Strategy, Tries
from phylink.experiment.audit_result import Outcome
from phylink.experiment.counting import accepted
from phylink.experiment.measuring import Defence, counted
from phylink.experiment.progress import tracked
from phylink.theory.frames import Frames
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator


def sequences(defence: Defence, attack: GaussianAttack, count: int, frames: int) -> dict[str, Outcome]:
    """Each way to choose the guesses, with its radius tuned on the search frames and counted on the test frames."""
    testbed = defence.testbed

    def successes(tries: Tries, batches: Iterable[Frames]) -> Array:
        scores = tries.best_scores(defence.score, batches, generator(testbed.seed, "tries", len(outcomes)))
        return sum((accepted(best, defence.thresholds) for best in scores), np.zeros(3, int))

    outcomes: dict[str, Outcome] = {}
    for strategy in get_args(Strategy):
        tries = Tries(testbed.cov, attack, strategy, count)
        if strategy != "repeated":
            options = [replace(tries, radius=radius) for radius in RADII]
            tries = max(options, key=lambda option: successes(option, testbed.search_frames)[1])
        batches = tracked(f"{count} {strategy} tries", testbed.batches("test", frames), frames)
        beta, interval, *_ = counted(successes(tries, batches), frames, testbed.independence)
        outcomes[strategy] = Outcome(attack=strategy, beta=beta, beta_interval=interval)
    return outcomes
