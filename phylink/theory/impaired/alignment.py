"""Turning packets until they match a reference, so that a radio's own phase, timing and gain drop out.

Packets have shape (packets, antennas, subcarriers). Rows are the same, flattened.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylink.theory.frames import spans
from phylink.theory.linalg import Array, power
from phylink.theory.rows import thinned

_TEMPLATE_PACKETS = 1000


def best_slopes(products: Array, positions: Array, exponent: int = 1, reach: float = np.pi) -> Array:
    """For each packet, the s within ±reach that maximises Σ_g |Σ_k products_gk exp(−j s positions_k)| ** exponent."""
    size = 8 * 2 ** int(np.ceil(np.log2(np.ptp(positions) + 1)))
    step = 2 * np.pi / size
    half = min(math.ceil(reach / step), size // 2)
    tried = np.arange(-half - 1, half + 2)

    def transformed(some: Array) -> Array:
        if reach < np.pi:
            turns = np.exp(-1j * step * np.outer(positions, tried))
            return np.asarray(some.reshape(-1, len(positions)) @ turns).reshape(len(some), -1, len(tried))
        grid = np.zeros((*some.shape[:2], size), np.complex128)
        grid[..., positions % size] = some
        return np.fft.fft(grid).take(tried, axis=2)

    slopes = np.empty(len(products))
    for span in spans(len(products), len(tried) * products.shape[1]):
        spectrum = (np.abs(transformed(products[span])) ** exponent).sum(axis=1)
        peak = 1 + spectrum[:, 1:-1].argmax(axis=1)
        left, top, right = (spectrum[np.arange(len(peak)), peak + shift] for shift in (-1, 0, 1))
        bend = 2 * top - left - right
        offset = np.divide(right - left, 2 * bend, out=np.zeros(len(peak)), where=bend > 1e-12 * top)
        slopes[span] = step * (tried[peak] + offset) * (top > 0)
    return slopes.clip(-reach, reach)


def unit_power(packets: Array) -> Array:
    """Each packet scaled to a mean power of 1."""
    return np.asarray(packets / np.sqrt(power(packets).mean(axis=(1, 2), keepdims=True).clip(1e-300)))


@dataclass(frozen=True, eq=False)
class Alignment:
    """Which of a packet's phase, phase slope and gain to take out.

    Args:
        positions: Each subcarrier's frequency, in subcarrier spacings.
        groups: For each antenna, a number from 0. Antennas with one number share their phase.
        steps: Any of "phase", "slope" and "gain".
        used: The subcarriers that count when packets are compared.
        reach: The largest slope between two packets, in radians per subcarrier spacing.
        gain_reach: The largest gain between them, in nepers. Where it is not known, packets are scaled to unit power.
        sites: So many equal runs of antennas each have a slope and a gain. No group spans two of them.
    """

    positions: Array
    groups: Array
    steps: frozenset[str]
    used: Array
    reach: float = np.pi
    gain_reach: float | None = None
    sites: int = 1

    def with_steps(self, *steps: str) -> "Alignment":
        """The same radio, with these steps in place of its own."""
        return replace(self, steps=frozenset(steps))

    def by_antenna(self) -> "Alignment":
        """With a phase and any slope for each antenna pair."""
        pairs = len(self.groups)
        return Alignment(self.positions, np.arange(pairs), frozenset({"phase", "slope"}), self.used, sites=pairs)

    def without_gain(self) -> "Alignment":
        """The same radio, for turning packets while they keep their strength."""
        return replace(self, steps=self.steps - {"gain"})

    def packets(self, rows: Array) -> Array:
        """Rows as packets. All leading axes are joined."""
        return rows.reshape(-1, len(self.groups), len(self.positions))

    def products(self, packets: Array, reference: Array) -> Array:
        """conj(reference) · packet, summed within each group of antennas, at the best slope if that is a step."""
        return self._compared(packets, reference)[0]

    def _compared(self, packets: Array, reference: Array) -> tuple[Array, Array]:
        """The products, and each packet's slope at each site."""
        members = (np.arange(self.groups.max() + 1)[:, None] == self.groups).astype(complex)
        products = members @ (packets * (reference.conj() * self.used))
        if "slope" not in self.steps:
            return products.sum(axis=2), np.zeros((len(products), self.sites))
        by_site = products.reshape(len(products) * self.sites, -1, len(self.positions))
        slopes = best_slopes(by_site, self.positions, reach=self.reach).reshape(-1, self.sites)
        return (products * self._turns(slopes, products.shape[1])).sum(axis=2), slopes

    def _turns(self, slopes: Array, rows: int) -> Array:
        turns = np.exp(-1j * slopes[..., None] * self.positions) if slopes.any() else np.ones((1, 1, 1))
        return turns if turns.shape[1] == 1 else turns.repeat(rows // self.sites, axis=1)

    def corrections(self, packets: Array, reference: Array, together: int = 0) -> Array:
        """The factors that align the packets. Slopes and gains are centred on zero for so many `together`."""
        products, slopes = self._compared(packets, reference)
        antennas = len(self.groups)
        log_gains = np.zeros(slopes.shape)
        if "gain" in self.steps and self.gain_reach:
            shape = -1, self.sites, antennas * len(self.positions) // self.sites
            strength, wanted = (power(each).reshape(shape).sum(axis=2) for each in (packets, reference))
            ratios = np.divide(strength, wanted, out=np.ones(slopes.shape), where=strength * wanted > 0)
            log_gains = np.clip(np.log(ratios) / 2, -self.gain_reach, self.gain_reach)
        if together:
            by_row = np.reshape([slopes, log_gains], (2, -1, together, self.sites))
            slopes, log_gains = (by_row - by_row.mean(axis=2, keepdims=True)).reshape(2, -1, self.sites)
        phases = np.angle(products)[:, self.groups] if "phase" in self.steps else 0
        factors = np.exp(-log_gains.repeat(antennas // self.sites, axis=1) - 1j * phases)
        return np.asarray(factors[..., None] * self._turns(slopes, antennas))

    def __call__(self, packets: Array, reference: Array) -> Array:
        """The packets, aligned to one reference or each to its own."""
        if self.steps - {"gain"} or self.gain_reach:
            packets = packets * self.corrections(packets, reference)
        return unit_power(packets) if "gain" in self.steps and not self.gain_reach else packets

    def rows(self, rows: Array, reference: Array) -> Array:
        """The same for rows with any leading axes, and for one row or as many as the reference."""
        if not self.steps:
            return rows
        return self(self.packets(rows), self.packets(reference)).reshape(rows.shape)

    def template(self, packets: Array, rounds: int = 5) -> Array:
        """The packet that these resemble most, at a power of 1 if they are all alike."""
        sample = unit_power(thinned(packets, _TEMPLATE_PACKETS))
        magnitudes = np.abs(sample) * self.used
        turning = self.with_steps("phase", *self.steps)
        template: Array = sample[np.argmax((magnitudes * magnitudes.mean(axis=0)).sum(axis=(1, 2)))]
        for _ in range(rounds):
            template = turning(sample, template).mean(axis=0)
        return template

    def mean(self, rows: Array, rounds: int = 5) -> Array:
        """The average of rows once their phases and slopes agree, as a row."""
        packets = self.packets(thinned(rows, (10 * _TEMPLATE_PACKETS)))
        if turning := self.steps - {"gain"}:
            packets = self.with_steps(*turning)(packets, self.template(packets, rounds))
        return np.asarray(packets.mean(axis=0).ravel())

    def means(self, windows: Array) -> Array:
        """The same for each row of an array of shape (rows, packets, n), all at once."""
        return np.asarray(self.without_gain().together(windows).sum(axis=1, dtype=complex) / max(windows.shape[1], 1))

    def together(self, windows: Array) -> Array:
        """Each row's packets, aligned to their mean. With a known reach, that mean has hardly any slope or gain."""
        count = windows.shape[1]
        if count < 2 or not self.steps:
            return windows
        packets = self.packets(windows)
        aligned = windows[:, :1]
        for _ in range(2):
            reference = self.packets(aligned.mean(axis=1, dtype=complex).repeat(count, axis=0))
            factors = self.corrections(packets, reference, count if self.reach < np.pi else 0)
            aligned = (packets * factors).reshape(windows.shape)
        return aligned

    def like(self, windows: Array, reference: Array) -> Array:
        """The packets of each row with one correction, which aligns their mean to a reference."""
        factors = self.corrections(self.packets(windows.mean(axis=1)), self.packets(reference))
        packets = windows.reshape(*windows.shape[:2], len(self.groups), -1)
        return (packets * factors[:, None]).reshape(windows.shape)
