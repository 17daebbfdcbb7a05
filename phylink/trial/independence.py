"""How many independent frames a count is worth, where its rows come in groups such as visits and places.

The variance of the rate is summed over the groups (a cluster-robust estimate). The count is then worth as many
frames as would give a binomial that variance, fewer still where few groups leave it uncertain (Korn and Graubard).
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from phylink.sources.source import Role, Source, Units
from phylink.theory.linalg import Array


def independence(units: Units, events: Array) -> float:
    """Independent frames per frame, for a count of these events."""
    rate, variance = events.mean(), 0.0
    for labels in units.families:
        first = np.column_stack([(labels[:, [k]] != labels[:, :k]).all(axis=1) for k in range(labels.shape[1])])
        touching = np.bincount(labels[first], np.broadcast_to((events - rate)[:, None], labels.shape)[first])
        alike = np.bincount(np.unique(labels, axis=0, return_inverse=True)[1].ravel(), events - rate)
        # Rows with the same two groups are counted under both, so they are taken off once.
        squares = max(np.sum(touching**2) - (labels.shape[1] - 1) * np.sum(alike**2), np.sum(alike**2))
        freedom = max(len(np.unique(labels)) - labels.shape[1], 1)
        inflation = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2 * (freedom + 1) / freedom
        # One or two groups cannot show how much groups differ, so they are taken to differ a lot.
        groups = max(len(np.unique(labels)) - labels.shape[1] + 1, 1)
        variance += inflation * squares / len(events) ** 2 + 0.7 * rate * (1 - rate) / groups**3
    unseen = 0.25 / units.fewest  # a rate that could hide among so few groups
    frames = (rate * (1 - rate) + unseen) / (variance + unseen / units.fewest)
    return float(min(frames, units.most) / len(events))


def independence_on(source: Source, role: Role, events: Array | None) -> float:
    """The same for the frames of one role. `events` may be None if the source has no units."""
    units = None if events is None else source.units(role, len(events))
    return source.independence if units is None or events is None else independence(units, events)
