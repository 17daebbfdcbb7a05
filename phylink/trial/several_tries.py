"""Eve's chance of one success in several tries on one channel."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

import numpy as np

from phylink.attacks.several_tries import RADII, Strategy, Tries
from phylink.detectors.calibrated import CalibratedDetector
from phylink.progress import tracked
from phylink.sources.source import Source
from phylink.theory.frames import Frames
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator
from phylink.trial.counting import accepted
from phylink.trial.measuring import Measured, counted


def measure_tries(
    source: Source, detector: CalibratedDetector, attack: GaussianAttack, count: int, frames: int
) -> dict[str, Measured]:
    """Each way to choose the guesses, with its radius tuned on the search frames and counted on the test frames."""

    def successes(tries: Tries, batches: Iterable[Frames]) -> Array:
        scores = tries.best_scores(detector.score, batches, generator(source.seed, "tries", len(outcomes)))
        return sum((accepted(best, detector.thresholds) for best in scores), np.zeros(3, int))

    outcomes: dict[str, Measured] = {}
    for strategy in get_args(Strategy):
        tries = Tries(source.model.cov, attack, strategy, count)
        if strategy != "repeated":
            options = [replace(tries, radius=radius) for radius in RADII]
            tries = max(options, key=lambda option: successes(option, source.search_frames)[1])
        batches = tracked(f"{count} {strategy} tries", source.batches("test", frames), frames)
        outcomes[strategy] = counted(successes(tries, batches), frames, source.independence)
    return outcomes
