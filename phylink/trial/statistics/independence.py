"""How many independent frames a count is worth, where its rows come in groups such as visits and places.

The variance of the rate is summed over the groups (a cluster-robust estimate). The count is then worth as many
frames as would give a binomial that variance, fewer still where few groups leave it uncertain (Korn and Graubard).
Each kind of group holds the chance of the single rows too, so the larger variance counts, and not the sum.
"""

import numpy as np
from scipy.special import stdtrit

from phylink.sources.source import Clusters
from phylink.theory.linalg import Array
from phylink.theory.rates import RISK, Z_95

_FEW_GROUPS = 0.7
"""One or two groups cannot show how much groups differ. So one group is taken to have this share of the largest
variance that its rate can have, and that allowance falls with the cube of their number."""


def independence(clusters: Clusters, events: Array) -> float:
    """Independent frames per frame, for a count of these events."""
    rate = float(events.mean())
    return effective_frames(clusters, rate, events - rate) / len(events)


def effective_frames(clusters: Clusters, rate: float, errors: Array) -> float:
    """How many independent frames would give a count of this rate the variance of the mean of `errors`."""
    frames = (rate * (1 - rate) + _unseen(clusters, errors)) / variance_of_mean(clusters, rate, errors)
    return min(frames, clusters.share * len(errors)) if clusters.families else frames


def variance_of_mean(clusters: Clusters, rate: float, errors: Array) -> float:
    """Of these errors of a rate, one for each frame. It allows for events that were too rare to be seen."""
    between = (_variance_between(labels[: len(errors)], rate, errors) for labels in clusters.families)
    seen = max(between, default=float(np.mean(errors**2)) / (clusters.share * len(errors)))
    return seen + 4 * _unseen(clusters, errors) ** 2


def _unseen(clusters: Clusters, errors: Array) -> float:
    """The largest variance that a rate can have on the fewest frames that these are worth."""
    return 0.25 / (clusters.fewest or clusters.share * len(errors))


def _variance_between(labels: Array, rate: float, errors: Array) -> float:
    """The part of the rate's variance that one kind of group causes."""
    touched = labels.shape[1]
    first = np.column_stack([(labels[:, [k]] != labels[:, :k]).all(axis=1) for k in range(touched)])
    by_group = np.bincount(labels[first], np.broadcast_to(errors[:, None], labels.shape)[first])
    combinations = np.ravel_multi_index(tuple(labels.T), labels.max(axis=0) + 1)
    by_combination = np.bincount(np.unique(combinations, return_inverse=True)[1], errors)
    # Rows with the same two groups are counted under both, so they are taken off once.
    shared = np.sum(by_combination**2)
    squares = max(np.sum(by_group**2) - (touched - 1) * shared, shared)
    groups = len(np.unique(labels)) - touched + 1
    freedom = max(groups - 1, 1)
    inflation = (stdtrit(freedom, 1 - RISK / 2) / Z_95) ** 2 * (freedom + 1) / freedom
    return float(inflation * squares / len(errors) ** 2 + _FEW_GROUPS * rate * (1 - rate) / max(groups, 1) ** 3)
