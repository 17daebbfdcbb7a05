"""One pass over frames that counts, for many senders and detectors at once, what Bob accepts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from phylink.detectors.definition import Score
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.trial.senders import Alice, Eve


@dataclass(eq=False)
class AcceptanceCount:
    """How many of one sender's frames one score accepts, at each of some thresholds."""

    sender: Alice | Eve
    score: Score
    thresholds: Array
    frames: int = 0
    accepted: Array = field(init=False)

    def __post_init__(self) -> None:
        self.accepted = np.zeros(len(self.thresholds), int)


def count(batches: Iterable[Frames], counts: Sequence[AcceptanceCount]) -> None:
    """Add the batches to the counts. Each sender sends once, and each score scores her once."""
    plan: dict[Alice | Eve, dict[int, list[AcceptanceCount]]] = {}
    for counter in dict.fromkeys(counts):
        plan.setdefault(counter.sender, {}).setdefault(id(counter.score), []).append(counter)
    for batch in batches:
        for sender, by_score in plan.items():
            u = sender.send(batch)
            for sharing in by_score.values():
                scores = sharing[0].score(batch.x, u)
                for counter in sharing:
                    counter.accepted += accepted(scores, counter.thresholds)
                    counter.frames += len(scores)


def accepted(scores: Array, thresholds: Array) -> Array:
    """The number of scores at or below each threshold: a tie is accepted."""
    counts: Array = (scores <= thresholds[:, None]).sum(axis=1)
    return counts
