"""What the scores of Alice and of a forger say at every threshold: the ROC, its area and its equal error rate.

Each figure comes with every frame's influence on it. That gives its interval, also where frames come in groups, and
the interval of a difference between two detectors that met the same frames.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phylink.sources.source import Clusters
from phylink.theory.linalg import Array
from phylink.theory.rates import Z_95, Interval, clopper_pearson, wilson
from phylink.trial.statistics.independence import effective_frames, variance_of_mean
from phylink.trial.statistics.tally import with_thresholds_error


class Merit(NamedTuple):
    """A figure from 0 to 1. Its error is about the mean of `influence`, which has one number for each frame."""

    value: float
    influence: Array
    clusters: Clusters

    @property
    def interval(self) -> Interval:
        """The 95% interval of the value."""
        frames = effective_frames(self.clusters, self.value, self.influence)
        return clopper_pearson(self.value * frames, frames)

    def minus(self, other: "Merit") -> tuple[float, Interval]:
        """The difference from a figure on the same frames, with its 95% interval."""
        difference = self.value - other.value
        variance = variance_of_mean(self.clusters, (self.value + other.value) / 2, self.influence - other.influence)
        margin = Z_95 * float(np.sqrt(variance))
        return difference, (max(difference - margin, -1.0), min(difference + margin, 1.0))


class Scores:
    """One sender's, with one for each frame."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.order = np.argsort(values)
        self.rising = values[self.order]

    def share_below(self, thresholds: Array) -> Array:
        """A score that equals a threshold counts half."""
        return _halves_below(self.rising, thresholds) / (2 * len(self.values))


class Roc:
    """Alice against one attack, on the same frames. Tied scores are joined by a straight line."""

    def __init__(self, alice: Scores, eve: Scores, clusters: Clusters) -> None:
        self._alice = alice
        self._eve = eve
        self._clusters = clusters
        self._thresholds = np.append(-np.inf, np.sort(np.append(alice.rising, eve.rising), kind="stable"))

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """α and β at each threshold. The first rejects everything."""
        alice, eve = (
            np.append(0, np.searchsorted(scores.rising, self._thresholds[1:], "right"))
            for scores in (self._alice, self._eve)
        )
        # Counts are subtracted before they are divided, since 1 − 0.9 < 0.1.
        return (alice[-1] - alice) / alice[-1], eve / eve[-1]

    def beta(self, alphas: ArrayLike) -> Array:
        """At these α. Where one α has several β, it is the largest."""
        alpha, beta = self._corners
        return np.asarray(np.interp(-np.asarray(alphas), -alpha, beta))

    def beta_at(self, alpha: float) -> Merit:
        """β at the threshold that gives exactly this α on these very frames."""
        return Merit(float(self.beta(alpha)), self._influence(alpha)[0], self._clusters)

    def interval_at(self, alpha: float) -> Interval:
        """Of that β. A bad visit can move the threshold far, so β is followed along the curve itself."""
        alarms, misses = self._errors(alpha)
        low, high = Merit(alpha, alarms, self._clusters).interval
        betas = self.beta([high, alpha, low])
        return with_thresholds_error(betas, Merit(float(betas[1]), misses, self._clusters).interval)

    def eer(self) -> Merit:
        """The rate at which α and β are equal."""
        alpha, beta = self._corners
        rate = float(np.interp(0.0, beta - alpha, alpha))
        on_beta, slope = self._influence(rate)
        return Merit(rate, on_beta / (1 + slope), self._clusters)

    def _influence(self, alpha: float) -> tuple[Array, float]:
        """On β at this α, and the slope −dβ/dα that turns an error of α into one of β.

        The slope is that of the chord over α's interval.
        """
        alarms, misses = self._errors(alpha)
        low, high = wilson(alpha, effective_frames(self._clusters, alpha, alarms))
        slope = float(self.beta(low) - self.beta(high)) / (high - low)
        return misses + slope * alarms, slope

    def _errors(self, alpha: float) -> tuple[Array, Array]:
        """Each frame's false alarm and miss at the threshold for this α, less their means."""
        threshold = self._thresholds[np.searchsorted(-self._corners[0], -alpha, "right") - 1]
        alarms = self._alice.values > threshold
        misses = self._eve.values <= threshold
        return alarms - alarms.mean(), misses - misses.mean()


def area(alice: Scores, attacks: Sequence[Scores], clusters: Clusters) -> Merit:
    """The AUC: how often a forgery scores above Alice. With several attacks, Eve takes the best at each α."""
    frames = len(alice.values)
    betas = np.array([eve.share_below(alice.rising) for eve in attacks])
    strongest = betas.argmax(axis=0)
    passes = np.empty(frames)
    passes[alice.order] = betas.max(axis=0)
    value = 1 - float(passes.mean())
    for index in np.unique(strongest):
        eve = attacks[index]
        thresholds = alice.rising[strongest == index]
        passes[eve.order] += (len(thresholds) - _halves_below(thresholds, eve.rising) / 2) / frames
    return Merit(value, passes.mean() - passes, clusters)


def _halves_below(rising: Array, thresholds: Array) -> Array:
    return np.searchsorted(rising, thresholds, "left") + np.searchsorted(rising, thresholds, "right")
