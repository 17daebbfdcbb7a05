"""How many independent frames a count is worth, where its rows come in groups such as visits and places.

The variance of the rate is summed over the groups (a cluster-robust estimate). The count is then worth as many
frames as would give a binomial that variance, fewer still where few groups leave it uncertain (Korn and Graubard).
"""

import numpy as np
from scipy.special import stdtrit

from phylink.sources.source import Units
from phylink.theory.linalg import Array
from phylink.theory.rates import RISK, Z_95

_FEW_GROUPS = 0.7
"""One or two groups cannot show how much groups differ. So one group is taken to have this share of the largest
variance that its rate can have, and that allowance falls with the cube of their number."""


def independence(units: Units, events: Array) -> float:
    """Independent frames per frame, for a count of these events."""
    rate = events.mean()
    variance = sum(_variance_between(labels[: len(events)], events) for labels in units.families)
    unseen = 0.25 / units.fewest  # the binomial variance of a rate that could hide among so few groups
    frames = (rate * (1 - rate) + unseen) / (variance + unseen / units.fewest)
    return float(min(frames / len(events), units.share))


def _variance_between(labels: Array, events: Array) -> float:
    """The part of the rate's variance that one kind of group causes."""
    rate = events.mean()
    errors = events - rate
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
    return float(inflation * squares / len(events) ** 2 + _FEW_GROUPS * rate * (1 - rate) / max(groups, 1) ** 3)
