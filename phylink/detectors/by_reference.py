"""Built-in detectors that keep one array of each enrolment, and so can score all placements at once."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.definition import Score
from phylink.detectors.model_store import ModelStore, bytes_of
from phylink.theory.episodes import Episodes
from phylink.theory.frames import spans
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array

_STRETCHES = 4


class Referencing(ABC):
    """Such a detector."""

    @abstractmethod
    def references(self, enrolments: Array | list[Array]) -> Array:
        """One for each enrolment."""

    @abstractmethod
    def judged(self, references: Array, windows: Array) -> Array:
        """The score of each window against the reference in its row."""


@dataclass(eq=False)
class ByReference(Authenticator):
    """The references of a batch are kept in the trial's store."""

    name: str
    detector: Referencing
    store: ModelStore

    def _scores(self, batch: Episodes, windows: Array) -> Array:
        key = batch.enrolments.key
        make = partial(self.detector.references, batch.enrolments.packets)
        references = make() if key is None else self.store.get((self, key), make, bytes_of)
        claims = np.resize(batch.claims, len(windows))
        parts = spans(len(windows), references[0].size)
        return np.concatenate([self.detector.judged(references[claims[span]], windows[span]) for span in parts])


@dataclass(frozen=True)
class NearestStretch(Referencing):
    """A score of one pair, against the mean of whichever quarter of the enrolment is nearest."""

    score: Score
    alignment: Alignment

    def references(self, enrolments: Array | list[Array]) -> Array:
        shapes = ((_STRETCHES, math.ceil(len(packets) / _STRETCHES), packets.shape[1]) for packets in enrolments)
        return np.array([self.alignment.means(each) for each in map(np.resize, enrolments, shapes)])

    def judged(self, references: Array, windows: Array) -> Array:
        u = self.alignment.means(windows)
        return np.asarray(np.min([self.score(x, u) for x in references.swapaxes(0, 1)], axis=0))
