"""Detectors that update their reference with each packet that they accept, as scores of the claims in a batch."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from phylink.detectors.definition import Score
from phylink.detectors.enrolled import is_enrolled, new_model
from phylink.detectors.tensors import without_tensor
from phylink.detectors.user_scores import CheckedScore, call_users, interruptible
from phylink.errors import PhylinkError
from phylink.theory.claims import Claim, rows_by_claim
from phylink.theory.linalg import Array


def is_tracker(detector: Any) -> bool:
    """Whether it is enrolled, and then follows Alice's packets."""
    return is_enrolled(detector) and hasattr(detector, "update")


class _Run(NamedTuple):
    """One Alice's model after her tracked packets, and what it made of each."""

    model: Any
    scores: Array


class TrackedScore(CheckedScore):
    """The score of each Alice's model, once it has followed her tracked packets at this threshold."""

    def __init__(self, name: str, detector: Any, threshold: float = math.inf) -> None:
        super().__init__(name, self._of_claims)
        self.detector = detector
        self.threshold = threshold
        self._runs: WeakKeyDictionary[Claim, _Run] = WeakKeyDictionary()

    @property
    def counts_time(self) -> bool:
        """Whether it is told of the times at which it accepted nothing."""
        return hasattr(self.detector, "skip")

    def run(self, claim: Claim) -> _Run:
        """It is made when it is first needed, and lives as long as the claim does."""
        if claim not in self._runs:
            self._runs[claim] = self._new_run(claim)
        return self._runs[claim]

    def _new_run(self, claim: Claim) -> _Run:
        assert claim.tracked is not None
        model = new_model(self.name, self.detector)
        call_users(self.name, model.enrol, claim.packets)
        self._skip(model, claim.gap)
        if self.threshold == math.inf:  # the first run; this names a wrong shape or type
            self._scores(model, claim.tracked[:1])
        return _Run(model, self._follow(model, claim.tracked))

    def scores_of_more(self, claim: Claim, packets: Array) -> Array:
        """Of further packets, one after the other. The claim's own model stays as it is."""
        return self._follow(new_model(self.name, self.run(claim).model), packets)

    def _follow(self, model: Any, packets: Array) -> Array:
        scores: list[float] = []
        skip = model.skip if self.counts_time else None

        def follow(judged: Array, kept: Array) -> None:
            for index in range(len(scores), len(judged)):
                score = np.asarray(without_tensor(model.score(judged[index : index + 1]))).item().real
                if score <= self.threshold:
                    model.update(kept[index])
                elif skip:
                    skip()
                scores.append(score)

        with interruptible(), np.errstate(all="ignore"):
            call_users(self.name, follow, packets, packets)
        return np.array(scores, float)

    def _skip(self, model: Any, times: int) -> None:
        for _ in range(times if self.counts_time else 0):
            call_users(self.name, model.skip)

    def _scores(self, model: Any, packets: Array) -> Array:
        return CheckedScore(self.name, lambda _, rows: model.score(rows)).unchecked(packets, packets)

    def _of_claims(self, claims: Array, windows: Array) -> Array:
        scores = np.empty(len(claims))
        for rows in rows_by_claim(claims):
            scores[rows] = self._scores(self.run(claims[rows[0]]).model, windows[rows, 0])
        return scores


class JammedScore(TrackedScore):
    """The same, after so many of Alice's packets have been jammed."""

    def __init__(self, before: TrackedScore, packets: int) -> None:
        super().__init__(before.name, before.detector, before.threshold)
        self._before = before
        self._packets = packets

    def _new_run(self, claim: Claim) -> _Run:
        model, scores = self._before.run(claim)
        jammed = new_model(self.name, model)
        self._skip(jammed, self._packets)
        return _Run(jammed, scores)


def at_threshold(score: Score, threshold: float) -> Score:
    """Only a tracker's scores depend on it."""
    return TrackedScore(score.name, score.detector, threshold) if isinstance(score, TrackedScore) else score


def history(score: Score, claim: Claim) -> Array:
    """The scores of Alice's tracked packets. A detector that does not track meets them all as it was enrolled."""
    assert claim.tracked is not None
    if not isinstance(score, TrackedScore):
        return score(np.full(len(claim.tracked), claim), claim.tracked[:, None])
    scores = score.run(claim).scores
    if np.isnan(scores).any():
        raise PhylinkError(f"detector {score.name!r} returned NaN for Alice's packet {np.isnan(scores).argmax() + 1}")
    return scores
