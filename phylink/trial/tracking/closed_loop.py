"""A tracker's threshold. Its scores depend on that threshold, so it is searched for by running the tracker.

An Alice's run stays the same at every threshold between her highest accepted and her lowest rejected score. So after
one run that accepts everything, only the Alices near the threshold are run again.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.progress import report_progress
from phylink.sources.source import Clusters
from phylink.theory.episodes import Episodes
from phylink.theory.linalg import Array
from phylink.theory.rates import wilson
from phylink.trial.statistics.independence import independence

MOST_PASSES = 6
"""Over the calibration streams, for one α. The first serves all α."""
_FIRST_GUESS = 1 / 8
"""Of α, as the share of the first pass's scores above the threshold. One rejection usually brings several more."""
_CLOSE_ENOUGH = 0.02
_LEEWAY = 0.05
_HIGHEST = 1e300
"""Of thresholds, so that an infinite score is always rejected."""


class Streams(NamedTuple):
    """The Alices of some frames, and how their tracked packets depend on each other."""

    alices: list[Episodes]
    """Each claims one placement."""
    clusters: Clusters


def streams_of(batches: Iterable[Episodes], clusters: Clusters) -> Streams:
    """`clusters` have one row for each frame. An Alice may be in several."""
    frames = [(batch, claim) for batch in batches for claim in batch.claims.tolist()]
    first_rows = {(batch.enrolments.key, claim): row for row, (batch, claim) in reversed(list(enumerate(frames)))}
    rows = sorted(first_rows.values())
    alices = [frames[row][0].claiming(np.array([frames[row][1]])) for row in rows]
    packets = np.repeat(rows, [len(alice.enrolments.tracked[alice.claims[0]]) for alice in alices])
    share = clusters.share * len(frames) / len(packets) if clusters.share < 1 else 1.0
    return Streams(alices, Clusters(share, [labels[packets] for labels in clusters.families], clusters.fewest))


class _Known(NamedTuple):
    """One Alice's false alarms at every threshold from `low` to below `high`."""

    low: float
    high: float | None
    alarms: Array


class ClosedLoop:
    """The search for one score on the calibration streams."""

    def __init__(self, score: Authenticator, streams: Streams) -> None:
        self._score = score
        self._streams = streams
        self._known: list[list[_Known]] = [[] for _ in streams.alices]
        self._falling = np.sort(np.concatenate(self._run(math.inf, range(len(streams.alices)))))[::-1].clip(
            -_HIGHEST, _HIGHEST
        )

    def thresholds(self, alpha: float) -> Array:
        """The one whose α comes nearest to this from below, between the ends of its 95% interval."""
        tried: dict[int, Array] = {}
        runs_left = (MOST_PASSES - 1) * len(self._streams.alices)
        rank = self._within(_FIRST_GUESS * alpha * len(self._falling))
        while rank not in tried and len(unknown := self._unknown(self._falling[rank])) <= runs_left:
            runs_left -= len(unknown)
            self._run(self._falling[rank], unknown)
            tried[rank] = np.concatenate([self._at(each, self._falling[rank])[0] for each in self._known])
            if abs(tried[rank].mean() - alpha) <= _CLOSE_ENOUGH * alpha:
                break
            rank = self._next({each: float(alarms.mean()) for each, alarms in tried.items()}, alpha)
        # A higher α would flatter β.
        rank = min(tried, key=lambda r: (tried[r].mean() > (1 + _LEEWAY) * alpha, abs(tried[r].mean() - alpha)))
        low, high = wilson(alpha, independence(self._streams.clusters, tried[rank]) * len(self._falling))
        return self._falling[[self._within(rank * high / alpha), rank, self._within(math.floor(rank * low / alpha))]]

    def _next(self, alphas: dict[int, float], target: float) -> int:
        """α grows about in proportion to the rank. Between two tries, it is taken to follow a power law."""
        below = max((rank for rank, alpha in alphas.items() if alpha <= target), default=None)
        above = min((rank for rank, alpha in alphas.items() if alpha > target and rank > (below or -1)), default=None)
        if above is None:
            assert below is not None
            return self._within(max(below * target / (alphas[below] or _FIRST_GUESS * target), below + 1))
        if below is None or not alphas[below]:
            return self._within(min(max(above * target / alphas[above], (below or 0) + 1), above - 1))
        share = math.log(target / alphas[below]) / math.log(alphas[above] / alphas[below])
        return self._within(min(max(below ** (1 - share) * above**share, below + 1), above - 1))

    def _within(self, rank: float) -> int:
        return min(max(round(rank), 0), len(self._falling) - 1)

    def _unknown(self, threshold: float) -> list[int]:
        return [index for index, each in enumerate(self._known) if not self._at(each, threshold)]

    @staticmethod
    def _at(known: Sequence[_Known], threshold: float) -> list[Array]:
        """One Alice's false alarms, from each of her runs that holds at this threshold."""
        return [each.alarms for each in known if each.low <= threshold and (each.high is None or threshold < each.high)]

    def _run(self, threshold: float, alices: Sequence[int]) -> list[Array]:
        histories = []
        for done, index in enumerate(alices):
            report_progress(f"Alices for the threshold of {self._score.name}", done, len(alices))
            scores = self._score.at_threshold(threshold).history(self._streams.alices[index])
            alarms = scores > threshold
            high = scores[alarms].min() if alarms.any() else None
            self._known[index].append(_Known(scores[~alarms].max(initial=-math.inf), high, alarms))
            histories.append(scores)
        return histories
