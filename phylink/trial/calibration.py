"""Setting thresholds: by a formula where that is exact, and otherwise on Alice's frames, with an interval."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.surrogate import Surrogates
from phylink.detectors.user_scores import CheckedScore
from phylink.errors import PhylinkError
from phylink.progress import tracked
from phylink.sources.source import Clusters, Source
from phylink.theory.episodes import Episodes
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson, wilson
from phylink.trial.requirements import MIN_ALPHA
from phylink.trial.statistics.independence import independence
from phylink.trial.tracking.closed_loop import ClosedLoop, Streams, streams_of

_FEWEST_ALARMS = 20
"""The calibration frames hold at least so many false alarms."""
_AMPLE_ALARMS = 10_000
"""So many fix α to ±2%. They are drawn where frames are cheap."""
_MOST_CHEAP_FRAMES = 1_000_000
"""Even cheap frames stop here."""
_COUNTABLE = 10
"""With so many false alarms among the test frames, any α can be counted."""
_HIGHEST_ALPHA = 0.99
_TOLERANCE = 2.5
"""The frames bear a formula out if it lies within so many 95% margins of their threshold: about five deviations."""


class Candidate(NamedTuple):
    """A detector that needs a threshold."""

    name: str
    score: Authenticator
    alpha: float
    surrogates: Surrogates
    own: float | None = None
    """Its threshold, if it brings one."""


class Calibration:
    """The thresholds of some detectors on a source, for a trial of `test_frames`."""

    def __init__(self, source: Source, candidates: Sequence[Candidate], test_frames: int) -> None:
        self._source = source
        self._all = candidates
        self._candidates = candidates = [each for each in candidates if each.own is None]
        self._test_frames = test_frames
        self._formulas = [self._formula(candidate) for candidate in candidates]
        # A function only seems to be quadratic, so frames check its formula.
        self._counted = [
            index
            for index, candidate in enumerate(candidates)
            if self._formulas[index] is None or not isinstance(candidate.score.pair, QuadraticDetector)
        ]
        self.frames = self._frames_needed() if self._counted else 0
        """How many of Alice's frames `detectors` needs."""

    def detectors(self, batches: Iterable[Episodes]) -> list[CalibratedDetector]:
        """The candidates with their thresholds."""
        calibrated = iter(self._calibrated(batches) if self._candidates else ())
        return [
            next(calibrated)
            if own is None
            else CalibratedDetector(name, score.at_threshold(own), alpha, np.full(3, own), surrogates, is_own=True)
            for name, score, alpha, surrogates, own in self._all
        ]

    def _calibrated(self, batches: Iterable[Episodes]) -> list[CalibratedDetector]:
        clusters = self._source.clusters("calibration", self.frames)
        if self._source.protocol.tracked:
            return self._in_closed_loop(streams_of(batches, clusters))
        if clusters.visits is not None and self._counted:
            return self._rolling(batches, clusters.visits)
        wanted = [(self._candidates[index].score, self._candidates[index].alpha) for index in self._counted]
        on_frames = {}
        if wanted:
            thresholds = counted_thresholds(batches, self.frames, wanted, clusters)
            on_frames = dict(zip(self._counted, thresholds, strict=True))
        detectors = []
        for index, (name, score, alpha, surrogates, _) in enumerate(self._candidates):
            formula = self._formulas[index]
            by_formula = formula is not None and (index not in on_frames or _bear_out(on_frames[index], formula))
            chosen = np.full(3, formula) if by_formula else on_frames[index]
            detectors.append(CalibratedDetector(name, score, alpha, chosen, surrogates, by_formula))
        return detectors

    def _in_closed_loop(self, streams: Streams) -> list[CalibratedDetector]:
        loops: dict[Authenticator, ClosedLoop] = {}
        detectors = []
        for name, score, alpha, surrogates, _ in self._candidates:
            if score not in loops:
                loops[score] = ClosedLoop(score, streams)
            thresholds = loops[score].thresholds(alpha)
            detectors.append(CalibratedDetector(name, score.at_threshold(thresholds[1]), alpha, thresholds, surrogates))
        return detectors

    def _rolling(self, batches: Iterable[Episodes], visits: Array) -> list[CalibratedDetector]:
        """Each visit of a survey gets a threshold from the rows before it. Rates are those of these very thresholds."""
        distinct = dict.fromkeys(candidate.score for candidate in self._candidates)
        scored = np.hstack([[score(batch, batch.y) for score in distinct] for batch in batches])
        scores = dict(zip(distinct, scored, strict=True))
        detectors = []
        for name, score, alpha, surrogates, _ in self._candidates:
            earlier = (scores[score][visits <= max(last, visits.min())] for last in range(-1, visits.max() + 1))
            by_visit = np.concatenate([_at_ranks(each, [max(int(alpha * (len(each) + 1)), 1)]) for each in earlier])
            detector = CalibratedDetector(name, score, alpha, np.full(3, by_visit[-1]), surrogates, by_visit=by_visit)
            detectors.append(detector)
        return detectors

    def _formula(self, candidate: Candidate) -> float | None:
        """The threshold of a quadratic score on exactly Gaussian frames; or on any, where α is too small to count."""
        source = self._source
        _, score, alpha, surrogates, _ = candidate
        countable = alpha >= MIN_ALPHA or alpha * self._test_frames >= _COUNTABLE
        if source.impairments or source.protocol.tracked or (countable and source.exact_model is None):
            return None
        if isinstance(score.pair, QuadraticDetector):
            return score.pair.threshold(surrogates.cov, alpha)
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
        if any(isinstance(candidate.score.pair, CheckedScore) for candidate in self._candidates):
            return min(10 * self._test_frames, _MOST_CHEAP_FRAMES)
        return _MOST_CHEAP_FRAMES


def alpha_at(threshold: float, score: Authenticator, source: Source, test_frames: int) -> float:
    """The false alarm rate of a threshold on the calibration frames, to two digits. It is never 0 or 1."""
    frames = source.frames_for("calibration", test_frames)
    batches = tracked("Calibration frames", source.batches("calibration", frames), frames)
    if source.protocol.tracked:
        alices = streams_of(batches, source.clusters("calibration", frames)).alices
        scores = np.concatenate(list(map(score.at_threshold(threshold).history, alices)))
    else:
        scores = np.concatenate([score(batch, batch.y) for batch in batches])
    return float(f"{np.clip(np.mean(scores > threshold), 1.1 / min(frames, len(scores)), _HIGHEST_ALPHA):.2g}")


def counted_thresholds(
    batches: Iterable[Episodes], frames: int, wanted: Sequence[tuple[Authenticator, float]], clusters: Clusters
) -> list[Array]:
    """For each score and α, the threshold from Alice's frames between the ends of its 95% interval.

    Thresholds are order statistics, so ties can only lower α. Unless the frames come in groups, only the highest
    scores are kept.
    """
    ranks = [_ranks(alpha, frames, clusters.share) for _, alpha in wanted]
    depth = frames if clusters.families else max(low for low, _, _ in ranks)
    kept = {score: np.zeros(0) for score, _ in wanted}
    for batch in batches:
        for score in kept:
            merged = np.append(kept[score], score(batch, batch.y))
            kept[score] = np.partition(merged, -depth)[-depth:] if len(merged) > 2 * depth else merged
    if clusters.families:
        ranks = [_ranks_among_groups(kept[score], alpha, clusters) for score, alpha in wanted]
    return [_at_ranks(kept[score], rank) for (score, _), rank in zip(wanted, ranks, strict=True)]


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
    return np.append(np.inf, np.sort(scores)[::-1])[ranks]
