"""Alice and Eve, who turn a batch of frames into the estimates that Bob scores."""

from typing import Protocol

import numpy as np

from phylink.attacks.definition import Attack, as_seen
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator

_POWER_EDGES_DB = np.linspace(-100, 200, 30_001)


class View(Protocol):
    """Which z an attack gets, as `BuiltinAttack` describes it."""

    @property
    def informed(self) -> bool: ...

    @property
    def labelled(self) -> bool: ...


class Alice:
    """The legitimate sender."""

    def send(self, batch: Frames) -> Array:
        """Bob's estimates of this sender's frames."""
        return batch.y


class Eve:
    """Eve with one attack, or with None for plain transmission. She records her power where frames give it.

    `view` says which z the attack gets; by default the paper's. An `ideal` Eve is the paper's, whatever the
    scenario says.
    """

    def __init__(self, attack: Attack | None, seed: int, view: View | None = None, *, ideal: bool = False) -> None:
        self.attack, self._rng, self._ideal = attack, generator(seed), ideal
        self.informed, self.labelled = (view.informed, view.labelled) if view else (False, False)
        self._power_counts, self._power_sum = np.zeros(len(_POWER_EDGES_DB) - 1, int), 0.0

    def observation(self, batch: Frames) -> Array:
        """The z that her attack is given."""
        return as_seen(batch, self.informed, self.labelled).z

    def target(self, batch: Frames) -> Array | None:
        """What she aims at in these frames."""
        return None if self.attack is None else self.attack(self.observation(batch), self._rng)

    def send(self, batch: Frames) -> Array:
        """Bob's estimates of this sender's frames."""
        batch = batch.with_ideal_eve() if self._ideal else batch
        u, power = batch.transmit(self.target(batch))
        if power is not None:
            self._power_counts += np.histogram(10 * np.log10(np.clip(power, 1e-10, 1e20)), _POWER_EDGES_DB)[0]
            self._power_sum += float(power.sum())
        return u

    def power_db(self) -> tuple[float, float, float]:
        """Her mean, median and 99th percentile power per frame relative to Alice's, to 0.01 dB."""
        cumulative = np.cumsum(self._power_counts)
        median, high = _POWER_EDGES_DB[np.searchsorted(cumulative, np.array([0.5, 0.99]) * cumulative[-1])]
        mean = 10 * np.log10(max(self._power_sum / cumulative[-1], 1e-10))
        return round(float(mean), 2), round(float(median), 2), round(float(high), 2)
