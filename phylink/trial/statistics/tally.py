"""Counting what Bob accepts, and the intervals of the counts."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.sources.source import Clusters
from phylink.theory.episodes import Episodes
from phylink.theory.linalg import Array
from phylink.theory.rates import RISK, Interval, clopper_pearson
from phylink.trial.senders import Alice, Eve
from phylink.trial.statistics.independence import independence

Method = Literal["count", "importance", "splitting"]


class Rate(NamedTuple):
    """A measured α or β, and how it was obtained."""

    value: float
    interval: Interval
    method: Method = "count"
    effective_samples: float | None = None
    """Of importance sampling, if it was tried. With another method, it was not to be trusted."""
    unresolved: bool = False
    """Whether it is too rare to count well, and sampling it failed."""


class Tally:
    """How many of one sender's frames one score accepts.

    Args:
        sender: Whose frames.
        score: Bob's.
        thresholds: The low end of the threshold's interval, the threshold, and the high end. If they differ from
            frame to frame, they have the shape (3, frames).
        clusters: How the frames depend on each other. By default they do not.
        stride: If given, the score of every so many frames is kept.
    """

    def __init__(
        self,
        sender: Alice | Eve,
        score: Authenticator,
        thresholds: Array,
        clusters: Clusters | None = None,
        stride: int = 0,
    ) -> None:
        self.sender = sender
        self.score = score
        self._thresholds = thresholds
        self._clusters = clusters or Clusters(share=1.0)
        self._passes: list[Array] = []
        self._stride = stride
        self._kept: list[Array] = []
        self.frames = 0
        self.accepted = np.zeros(3, int)
        """At each of the thresholds."""
        self.tied = 0
        """Scores that equal the threshold. They are accepted."""

    def add(self, scores: Array) -> None:
        """Count one batch."""
        rows = slice(self.frames, self.frames + len(scores))
        thresholds = self._thresholds[:, rows] if self._thresholds.ndim == 2 else self._thresholds[:, None]
        passes = scores <= thresholds
        if self._stride:
            self._kept.append(scores[-self.frames % self._stride :: self._stride].copy())
        self.frames += len(scores)
        self.accepted += passes.sum(axis=1)
        self.tied += int(np.sum(scores == thresholds[1]))
        if self._clusters.families:
            self._passes.append(passes[1])

    @property
    def passes(self) -> Array:
        """Whether each frame was accepted. That is kept only where frames come in groups."""
        return np.concatenate([np.zeros(0, bool), *self._passes])

    @property
    def scores(self) -> Array:
        """The scores that were kept for the ROC."""
        self._kept = [np.concatenate(self._kept or [np.zeros(0)])]
        return self._kept[0]

    def alpha(self, risk: float = RISK) -> Rate:
        """The share that was rejected, at the threshold that was set."""
        rejected = self.frames - self.accepted[1]
        return Rate(float(rejected / self.frames), self.interval(rejected, risk))

    def beta(self, risk: float = RISK) -> Rate:
        """The share that was accepted. Its interval also holds the share at the threshold that was aimed for."""
        if not self.accepted[1]:
            return Rate(0.0, (0.0, self.interval(self.accepted[2], risk)[1]))
        betas = self.accepted / self.frames
        return Rate(float(betas[1]), with_thresholds_error(betas, self.interval(self.accepted[1], risk)))

    def interval(self, events: int, risk: float) -> Interval:
        """Of the share of the frames with an event, if so many have one."""
        share = independence(self._clusters, self.passes) if self._passes else self._clusters.share
        return clopper_pearson(events * share, self.frames * share, risk)


def with_thresholds_error(betas: Array, interval: Interval) -> Interval:
    """β's own interval, widened by how β moves over the threshold's. The two are independent, so squares add."""
    at_low, beta, at_high = map(float, betas)
    below = math.hypot(beta - interval[0], beta - at_low)
    above = math.hypot(interval[1] - beta, at_high - beta)
    return max(beta - below, 0.0), min(beta + above, 1.0)


def count(batches: Iterable[Episodes], tallies: Sequence[Tally]) -> None:
    """Add the batches to the tallies. Each sender sends once, and each score scores her once."""
    plan: dict[Authenticator, dict[Alice | Eve, list[Tally]]] = {}
    for tally in dict.fromkeys(tallies):
        plan.setdefault(tally.score, {}).setdefault(tally.sender, []).append(tally)
    senders = list(dict.fromkeys(tally.sender for tally in tallies))
    # Each Alice has a trained model of her own, and each call of one costs time. So it scores all senders at once.
    insiders = [sender for sender in senders if sender.mode != "outsider"]
    groups = [[sender] for sender in senders if sender not in insiders or all(score.pair for score in plan)]
    if len(groups) < len(senders):
        groups.append(insiders)
    for whole, group in ((batch, group) for batch in batches for group in groups):
        batch = whole if group[0] in insiders else whole.without_the_sender()
        sent = {sender: sender.send(batch) for sender in group}
        for score, by_sender in plan.items():
            if wanted := [sender for sender in group if sender in by_sender]:
                scores = score(batch, np.concatenate([sent[sender] for sender in wanted]))
                for sender, row in zip(wanted, np.split(scores, len(wanted)), strict=True):
                    for tally in by_sender[sender]:
                        tally.add(row)
