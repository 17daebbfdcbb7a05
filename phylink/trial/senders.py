"""Alice and Eve, who turn a batch of frames into the estimates that Bob scores."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylink.attacks.observation import Attack, aim, precoding_of
from phylink.theory.episodes import Episodes, EveView
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator

_POWER_EDGES_DB = np.linspace(-100, 200, 30_001)


class Alice:
    """The legitimate sender."""

    mode = ""

    def send(self, batch: Episodes) -> Array:
        """Bob's estimates of this sender's frames."""
        return batch.y


@dataclass(eq=False)
class Eve:
    """Eve with one attack, or with None for plain transmission. She records her power where frames give it."""

    attack: Attack | None
    seed: int
    informed: bool = False
    """Whether she also knows her own channel to Bob."""
    hears: bool = True
    """Whether she knows z."""
    mode: str = ""
    """Switches her radio, as in `EvesRadio.switched`; or "outsider", for a place that is not enrolled."""
    ceiling: float = math.inf
    """As in `Episodes`."""

    def __post_init__(self) -> None:
        self._rng = generator(self.seed)
        self._power_counts = np.zeros(len(_POWER_EDGES_DB) - 1, int)
        self._power_sum = 0.0

    def anew(self) -> "Eve":
        """The same Eve before her first frame, who sends the same again."""
        return replace(self)

    def view(self, batch: Episodes) -> EveView:
        """All that her attack is given."""
        return batch.seen.knowing(self.informed) if self.hears else batch.seen.deaf()

    def at_her_radio(self, batch: Episodes) -> Episodes:
        """The batch as she meets it."""
        radio = batch.radio.switched(self.mode) if self.mode else batch.radio
        return replace(batch, radio=radio, ceiling=self.ceiling).with_precoding(precoding_of(self.attack))

    def target(self, batch: Episodes) -> Array | None:
        """What she aims at in these frames."""
        return None if self.attack is None else aim(self.attack, self.view(batch), self._rng)

    def send(self, batch: Episodes) -> Array:
        """Bob's estimates of this sender's frames."""
        batch = self.at_her_radio(batch)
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
