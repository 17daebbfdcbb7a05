"""Every kind of detector as one thing that scores the windows of a batch."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phylink.detectors.definition import Score
from phylink.detectors.user_scores import refusing_nan
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.episodes import Episodes, Protocol
from phylink.theory.frames import BATCH_VALUES
from phylink.theory.linalg import Array


class Authenticator(ABC):
    """Call it with a batch and with windows for its rows. Several sets of windows may stand one after the other."""

    name: str
    pair: Score | None = None
    """The score of (x, u) behind it, if it is one."""
    several_users = False

    @property
    def decides(self) -> bool:
        """Whether it has returned booleans, of which True rejects."""
        call = getattr(self.pair, "call", None)
        return bool(call and call.returned == {"b"})

    @abstractmethod
    def _scores(self, batch: Episodes, windows: Array) -> Array:
        """One score for each window, which may be NaN."""

    def __call__(self, batch: Episodes, windows: Array) -> Array:
        return refusing_nan(self.name, self._scores(batch, windows), windows)

    def probe(self, batch: Episodes, windows: Array) -> Array:
        """The scores for a search, which tries odd inputs: there a NaN only means a rejection."""
        scores = self._scores(batch, windows)
        return np.where(np.isnan(scores), np.inf, scores)

    def probe_each(self, batch: Episodes, forgeries: Iterable[Array]) -> Array:
        """Shape (forgeries, rows). They are scored in few large calls, since each call of a model costs time."""
        waiting = iter(forgeries)
        at_once = (BATCH_VALUES if self.pair else 16 * BATCH_VALUES) // batch.y.size
        scores = []
        while some := list(itertools.islice(waiting, at_once or 1)):
            scores.append(self.probe(batch, np.concatenate(some)))
        return np.concatenate(scores).reshape(-1, len(batch))

    def history(self, alice: Episodes) -> Array:
        """The scores of one Alice's tracked packets. A detector that does not track meets them as it was enrolled."""
        return self(alice, alice.enrolments.tracked[alice.claims[0]][:, None])

    def at_threshold(self, threshold: float) -> "Authenticator":
        """Only a tracker's scores depend on it."""
        return self

    def affordable(self, batches: Sequence[Episodes]) -> Sequence[Episodes]:
        """The rows whose models can all be kept in memory at once."""
        return batches

    def remarks(self, protocol: Protocol) -> Iterator[Finding]:
        """How it was fitted to the protocol."""
        yield from ()


@dataclass(eq=False)
class PairAuthenticator(Authenticator):
    """A score of one pair. Its x is the mean of the enrolment, and its u the mean of the window."""

    name: str
    pair: Score

    def __call__(self, batch: Episodes, windows: Array) -> Array:
        return self.pair(*self._means(batch, windows))

    def _scores(self, batch: Episodes, windows: Array) -> Array:
        unchecked: Score = getattr(self.pair, "unchecked", self.pair)
        return unchecked(*self._means(batch, windows))

    @staticmethod
    def _means(batch: Episodes, windows: Array) -> tuple[Array, Array]:
        enrolments = batch.enrolments
        return enrolments.means.take(np.resize(batch.claims, len(windows)), axis=0), enrolments.mean_of(windows)

    def remarks(self, protocol: Protocol) -> Iterator[Finding]:
        if not protocol.enrolled or self.name == "recommended":
            return
        window = ", and the mean of the window as u" if protocol.window > 1 else ""
        yield codes.ADAPTED_SCORE(
            f"Detector {self.name!r} scores one pair, so it got the aligned mean of the enrolment as x{window}. With "
            "the last packet as x it may do far worse; the manual's page on enrolments has the lines for that."
        )
