"""Setting thresholds: by a formula where that is exact, and otherwise on Alice's frames, with an interval."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.definition import Score
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.surrogate import Surrogates
from phylink.detectors.tracking import at_threshold
from phylink.detectors.user_scores import CheckedScore
from phylink.errors import PhylinkError
from phylink.sources.source import Clusters, Source
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson, wilson
from phylink.trial.requirements import MAX_SEARCH_SIZE, MIN_ALPHA
from phylink.trial.statistics.independence import independence
from phylink.trial.tracking.closed_loop import ClosedLoop, Streams, streams_of

_FEWEST_ALARMS = 20
_AMPLE_ALARMS = 10_000
"""Among the calibration frames. The latter fix α to ±2%, and are drawn where they are cheap."""
_MOST_CHEAP_FRAMES = 1_000_000
_COUNTABLE = 10
"""With so many false alarms among the test frames, any α can be counted."""
_TOLERANCE = 2.5
"""The frames bear a formula out if it lies within so many 95% margins of their threshold: about five deviations."""


class Candidate(NamedTuple):
    """A detector that needs a threshold."""

    name: str
    score: Score
    alpha: float
    surrogates: Surrogates


class Calibration:
    """The thresholds of some detectors on a source, for a trial of `test_frames`."""

    def __init__(self, source: Source, candidates: Sequence[Candidate], test_frames: int) -> None:
        self._source = source
        self._candidates = candidates
        self._test_frames = test_frames
        self._formulas = [self._formula(candidate) for candidate in candidates]
        # A function only seems to be quadratic, so frames check its formula.
        self._counted = [
            index
            for index, candidate in enumerate(candidates)
            if self._formulas[index] is None or not isinstance(candidate.score, QuadraticDetector)
        ]
        self.frames = self._frames_needed() if self._counted else 0
        """How many of Alice's frames `detectors` needs."""

    def detectors(self, batches: Iterable[Frames]) -> list[CalibratedDetector]:
        """The candidates with their thresholds."""
        clusters = self._source.clusters("calibration", self.frames)
        if self._source.tracked:
            return self._in_closed_loop(streams_of(np.concatenate([batch.x for batch in batches]), clusters))
        if clusters.visits is not None and self._counted:
            return self._rolling(batches, clusters.visits)
        wanted = [(self._candidates[index].score, self._candidates[index].alpha) for index in self._counted]
        on_frames = {}
        if wanted:
            thresholds = counted_thresholds(batches, self.frames, wanted, clusters)
            on_frames = dict(zip(self._counted, thresholds, strict=True))
        detectors = []
        for index, (name, score, alpha, surrogates) in enumerate(self._candidates):
            formula = self._formulas[index]
            by_formula = formula is not None and (index not in on_frames or _bear_out(on_frames[index], formula))
            chosen = np.full(3, formula) if by_formula else on_frames[index]
            detectors.append(CalibratedDetector(name, score, alpha, chosen, surrogates, by_formula))
        return detectors

    def _in_closed_loop(self, streams: Streams) -> list[CalibratedDetector]:
        loops: dict[int, ClosedLoop] = {}
        detectors = []
        for name, score, alpha, surrogates in self._candidates:
            if id(score) not in loops:
                loops[id(score)] = ClosedLoop(name, score, streams)
            thresholds = loops[id(score)].thresholds(alpha)
            detectors.append(
                CalibratedDetector(name, at_threshold(score, thresholds[1]), alpha, thresholds, surrogates)
            )
        return detectors

    def _rolling(self, batches: Iterable[Frames], visits: Array) -> list[CalibratedDetector]:
        """Each visit of a survey gets a threshold from the rows before it. Rates are those of these very thresholds."""
        distinct = {id(candidate.score): candidate.score for candidate in self._candidates}
        scored = np.hstack([[score(batch.x, batch.y) for score in distinct.values()] for batch in batches])
        scores = dict(zip(distinct, scored, strict=True))
        detectors = []
        for name, score, alpha, surrogates in self._candidates:
            earlier = (scores[id(score)][visits <= max(last, visits.min())] for last in range(-1, visits.max() + 1))
            by_visit = np.concatenate([_at_ranks(each, [max(int(alpha * (len(each) + 1)), 1)]) for each in earlier])
            detector = CalibratedDetector(name, score, alpha, np.full(3, by_visit[-1]), surrogates, by_visit=by_visit)
            detectors.append(detector)
        return detectors

    def _formula(self, candidate: Candidate) -> float | None:
        """The threshold of a quadratic score on exactly Gaussian frames; or on any, where α is too small to count."""
        source = self._source
        _, score, alpha, surrogates = candidate
        countable = alpha >= MIN_ALPHA or alpha * self._test_frames >= _COUNTABLE
        if source.impairments or source.tracked or (countable and source.exact_model is None):
            return None
        if isinstance(score, QuadraticDetector):
            return score.threshold(surrogates.cov, alpha)
        if source.search_size <= MAX_SEARCH_SIZE and surrogates.exact:
            return surrogates.exact.detector.threshold(surrogates.cov, alpha) + surrogates.exact.offset
        return None

    def _frames_needed(self) -> int:
        alpha = min(self._candidates[index].alpha for index in self._counted)
        wanted = max(self._test_frames, _FEWEST_ALARMS / alpha, min(_AMPLE_ALARMS / alpha, self._affordable()))
        frames = self._source.frames_for("calibration", math.ceil(wanted))
        if alpha * (frames + 1) < 1:
            raise PhylinkError(
                f"{frames} calibration rows cannot set a threshold for alpha = {alpha:g}; record more, or choose a "
                "larger alpha"
            )
        return frames

    def _affordable(self) -> int:
        """The frames that a better threshold is worth. They are cheap only for our own scores on a Gaussian model."""
        if all(self._formulas[index] is not None for index in self._counted):
            return 0
        if self._source.impairments or not self._source.draws_from_model:
            return 2 * self._test_frames
        if any(isinstance(candidate.score, CheckedScore) for candidate in self._candidates):
            return min(10 * self._test_frames, _MOST_CHEAP_FRAMES)
        return _MOST_CHEAP_FRAMES


def counted_thresholds(
    batches: Iterable[Frames], frames: int, wanted: Sequence[tuple[Score, float]], clusters: Clusters
) -> list[Array]:
    """For each score and α, the threshold from Alice's frames between the ends of its 95% interval.

    Thresholds are order statistics, so ties can only lower α. Unless the frames come in groups, only the highest
    scores are kept.
    """
    ranks = [_ranks(alpha, frames, clusters.share) for _, alpha in wanted]
    depth = frames if clusters.families else max(low for low, _, _ in ranks)
    scores = {id(score): score for score, _ in wanted}
    kept = dict.fromkeys(scores, np.zeros(0))
    for batch in batches:
        for key, score in scores.items():
            merged = np.append(kept[key], score(batch.x, batch.y))
            kept[key] = np.partition(merged, -depth)[-depth:] if len(merged) > 2 * depth else merged
    if clusters.families:
        ranks = [_ranks_among_groups(kept[id(score)], alpha, clusters) for score, alpha in wanted]
    return [_at_ranks(kept[id(score)], rank) for (score, _), rank in zip(wanted, ranks, strict=True)]


def _bear_out(counted: Array, formula: float) -> bool:
    low, middle, high = counted
    return bool(_TOLERANCE * (low - middle) <= formula - middle <= _TOLERANCE * (high - middle))


def _ranks(alpha: float, frames: int, share: float) -> list[int]:
    """Of the three thresholds. A fresh score lies above that of rank k with the probability k / (frames + 1)."""
    low, high = clopper_pearson(alpha * frames * share, frames * share)
    return [min(math.ceil(high * frames), frames), int(alpha * (frames + 1)), int(low * frames)]


def _ranks_among_groups(scores: Array, alpha: float, clusters: Clusters) -> list[int]:
    """With so few groups an exact interval would reach to thresholds that accept everything. Wilson's does not."""
    frames = len(scores)
    middle = _ranks(alpha, frames, 1.0)[1]
    alarms = scores > _at_ranks(scores, [middle])
    low, high = wilson(alpha, independence(clusters, alarms) * frames)
    return [max(int(high * frames), middle), middle, min(max(int(low * frames), 1), middle)]


def _at_ranks(scores: Array, ranks: list[int]) -> Array:
    """The highest score has the rank 1. Rank 0 accepts everything."""
    return np.asarray(np.append(np.inf, np.sort(scores)[::-1])[ranks])
