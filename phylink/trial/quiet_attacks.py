"""The worst attack that a check on the received power would let through."""

from dataclasses import replace

import numpy as np

from phylink.progress import tracked
from phylink.theory.linalg import power
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.selection import is_named
from phylink.trial.statistics.tally import Rate, Tally, count
from phylink.trial.trial import Trial

_ALICES_SHARE = 0.95
"""Of her packets, which are no louder than the check allows."""
_EFFORT = 0.3
"""Of the second search, beside the first."""
_KEPT_ATTACKS = 4


def worst_at_alices_power(trial: Trial, point: OperatingPoint) -> tuple[str, Rate]:
    """The strongest attacks are turned down to Alice's power, and the worst is searched for again at that power."""
    source = trial.source
    detector = replace(point.detector, guide=None)
    frames = trial.planner.search_frames
    ceiling = float(np.quantile(np.vstack([power(batch.y).mean(axis=2) for batch in frames]), _ALICES_SHARE))
    planner = AttackPlanner(source, trial.plan.frames, _EFFORT * trial.planner.effort)
    planner.search_frames = [replace(batch, ceiling=ceiling) for batch in frames]
    attacks = trial.attacks_on(point.detector)
    senders = [(label, point.senders[label]) for label in point.ranked(point.betas)[:_KEPT_ATTACKS]]
    searched = [label for label, _ in senders if not is_named(attacks[label], "flood", "posterior", "gradient")]
    senders += [(label, planner.sender(label, attacks[label], detector)) for label in searched[:1]]
    clusters = source.clusters("test", point.frames)
    thresholds = detector.thresholds_at(clusters.visits)
    tallies = [Tally(replace(eve, ceiling=ceiling), detector.score, thresholds, clusters) for _, eve in senders]
    count(tracked("Frames at Alice's power", trial.batches("test", point.frames), point.frames), tallies)
    betas = [(label, tally.beta()) for (label, _), tally in zip(senders, tallies, strict=True)]
    return max(betas, key=lambda each: each[1].value)
