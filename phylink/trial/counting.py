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
    keep: bool = False
    """Whether to keep every score, as a source with units needs."""
    frames: int = 0
    accepted: Array = field(init=False)
    _scores: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.accepted = np.zeros(len(self.thresholds), int)

    def add(self, scores: Array) -> None:
        """Count one batch."""
        self.accepted += accepted(scores, self.thresholds)
        self.frames += len(scores)
        self._scores += [scores] * self.keep

    @property
    def passes(self) -> Array | None:
        """If scores are kept, whether each frame passed the second threshold."""
        return np.concatenate(self._scores) <= self.thresholds[1] if self.keep else None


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
                    counter.add(scores)


def accepted(scores: Array, thresholds: Array) -> Array:
    """The number of scores at or below each threshold: a tie is accepted."""
    counts: Array = (scores <= thresholds[:, None]).sum(axis=1)
    return counts
