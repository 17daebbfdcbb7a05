"""One pass over frames that counts, for many senders and detectors at once, what Bob accepts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

import numpy as np

from phylink.attacks.simple import Attack
from phylink.detectors.protocol import Score
from phylink.theory.frames import Frames
from phylink.theory.intervals import clopper_pearson
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator

if TYPE_CHECKING:
    from phylink.link.transmitter import LinkFrames

_POWER_EDGES_DB = np.linspace(-100, 200, 30_001)


class Alice:
    """The legitimate sender."""

    def send(self, batch: Frames) -> Array:
        """Bob's estimates of this sender's frames."""
        return batch.y


class Forger:
    """Eve with one attack, or with None for plain transmission. On a link she records her power."""

    def __init__(self, attack: Attack | None, seed: int, *, ideal: bool = False) -> None:
        self.attack, self._rng, self._ideal = attack, generator(seed), ideal
        self._power_counts, self._power_sum = np.zeros(len(_POWER_EDGES_DB) - 1, int), 0.0

    def target(self, batch: Frames) -> Array | None:
        """What she aims at in these frames."""
        return None if self.attack is None else self.attack(batch.z, self._rng)

    def send(self, batch: Frames) -> Array:
        """Bob's estimates of this sender's frames."""
        target = self.target(batch)
        if not hasattr(batch, "transmit"):
            assert target is not None
            return batch.forge(target)
        link = cast("LinkFrames", batch)
        u, power = (link.with_ideal_eve() if self._ideal else link).transmit(target)
        self._power_counts += np.histogram(10 * np.log10(np.clip(power, 1e-10, 1e20)), _POWER_EDGES_DB)[0]
        self._power_sum += float(power.sum())
        return u

    def power_db(self) -> tuple[float, float, float]:
        """Her mean, median and 99th percentile power per frame relative to Alice's, to 0.01 dB."""
        cumulative = np.cumsum(self._power_counts)
        median, high = _POWER_EDGES_DB[np.searchsorted(cumulative, np.array([0.5, 0.99]) * cumulative[-1])]
        mean = 10 * np.log10(max(self._power_sum / cumulative[-1], 1e-10))
        return round(float(mean), 2), round(float(median), 2), round(float(high), 2)


@dataclass(eq=False)
class Tally:
    """How many of one sender's frames one score accepts, at each of some thresholds."""

    sender: Alice | Forger
    score: Score
    thresholds: Array
    frames: int = 0
    accepted: Array = field(init=False)

    def __post_init__(self) -> None:
        self.accepted = np.zeros(len(self.thresholds), int)


def count(batches: Iterable[Frames], tallies: Sequence[Tally]) -> None:
    """Add the batches to the tallies. Each sender sends once, and each score scores her once."""
    plan: dict[Alice | Forger, dict[int, list[Tally]]] = {}
    for tally in tallies:
        plan.setdefault(tally.sender, {}).setdefault(id(tally.score), []).append(tally)
    for batch in batches:
        for sender, by_score in plan.items():
            u = sender.send(batch)
            for sharing in by_score.values():
                scores = sharing[0].score(batch.x, u)
                for tally in sharing:
                    tally.accepted += accepted(scores, tally.thresholds)
                    tally.frames += len(scores)


def accepted(scores: Array, thresholds: Array) -> Array:
    """The number of scores at or below each threshold: a tie is accepted."""
    counts: Array = (scores <= thresholds[:, None]).sum(axis=1)
    return counts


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
