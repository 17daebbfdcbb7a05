"""Thresholds from Alice's frames."""

from collections.abc import Iterable, Sequence

import numpy as np

from phylink.detectors.definition import Score
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.rates import clopper_pearson


def calibrate(
    batches: Iterable[Frames], frames: int, wanted: Sequence[tuple[Score, float]], independence: float = 1.0
) -> list[Array]:
    """For each (score, α), the threshold from Alice's frames between the ends of its 95% interval.

    Thresholds are order statistics, so ties can only lower α. Just the highest scores are kept.
    """
    ranks = []
    for _, alpha in wanted:
        low, high = clopper_pearson(alpha * frames * independence, frames * independence)
        ranks.append([min(int(np.ceil(high * frames)), frames), int(alpha * (frames + 1)), int(low * frames)])
    scores = {id(score): score for score, _ in wanted}
    depth = max((rank[0] for rank in ranks), default=0)
    highest = dict.fromkeys(scores, np.zeros(0))
    for batch in batches if wanted else ():
        for key, score in scores.items():
            merged = np.append(highest[key], score(batch.x, batch.y))
            highest[key] = np.partition(merged, -depth)[-depth:] if len(merged) > 2 * depth else merged
    return [
        np.append(np.inf, np.sort(highest[id(score)])[::-1])[rank]
        for (score, _), rank in zip(wanted, ranks, strict=True)
    ]
