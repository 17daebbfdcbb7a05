"""Turning packets until they match a reference, so that a radio's own phase, timing and gain drop out.

Packets have shape (packets, antennas, subcarriers). Rows are the same, flattened.
"""

from dataclasses import dataclass, replace

import numpy as np

from phylink.theory.frames import spans
from phylink.theory.linalg import Array, power

_TEMPLATE_PACKETS = 1000


def best_slopes(products: Array, positions: Array, exponent: int = 1) -> Array:
    """For each packet, the s that maximises Σ_g |Σ_k products_gk exp(−j s positions_k)| ** exponent."""
    size = 8 * 2 ** int(np.ceil(np.log2(np.ptp(positions) + 1)))
    slopes = np.empty(len(products))
    for span in spans(len(products), size * products.shape[1]):
        grid = np.zeros((span.stop - span.start, products.shape[1], size), np.complex128)
        grid[..., positions % size] = products[span]
        spectrum = (np.abs(np.fft.fft(grid)) ** exponent).sum(axis=1)
        peak = spectrum.argmax(axis=1)
        left, top, right = (spectrum[np.arange(len(peak)), (peak + shift) % size] for shift in (-1, 0, 1))
        bend = 2 * top - left - right
        offset = np.divide(right - left, 2 * bend, out=np.zeros(len(peak)), where=bend > 1e-12 * top)
        slopes[span] = 2 * np.pi * (peak + offset) / size
    return (slopes + np.pi) % (2 * np.pi) - np.pi


def unit_power(packets: Array) -> Array:
    """Each packet scaled to a mean power of 1."""
    scaled: Array = packets / np.sqrt(power(packets).mean(axis=(1, 2), keepdims=True).clip(1e-300))
    return scaled


@dataclass(frozen=True, eq=False)
class Alignment:
    """Which of a packet's phase, phase slope and gain to take out.

    Args:
        positions: Each subcarrier's frequency, in subcarrier spacings.
        groups: For each antenna, a number from 0. Antennas with one number share their phase.
        steps: Any of "phase", "slope" and "gain".
        used: The subcarriers that count when packets are compared.
    """

    positions: Array
    groups: Array
    steps: frozenset[str]
    used: Array

    def with_steps(self, *steps: str) -> "Alignment":
        """The same radio, with these steps in place of its own."""
        return replace(self, steps=frozenset(steps))

    def without_gain(self) -> "Alignment":
        """The same radio, for turning packets while they keep their strength."""
        return replace(self, steps=self.steps - {"gain"})

    def packets(self, rows: Array) -> Array:
        """Rows as packets."""
        return rows.reshape(len(rows), len(self.groups), len(self.positions))

    def products(self, packets: Array, reference: Array) -> Array:
        """conj(reference) · packet, summed within each group of antennas, at the best slope if that is a step."""
        return self._compared(packets, reference)[0]

    def _compared(self, packets: Array, reference: Array) -> tuple[Array, Array | float]:
        members = (np.arange(self.groups.max() + 1)[:, None] == self.groups).astype(complex)
        products = members @ (packets * (reference.conj() * self.used))
        if "slope" not in self.steps:
            return products.sum(axis=2), 1.0
        turn = np.exp(-1j * np.outer(best_slopes(products, self.positions), self.positions))[:, None]
        return (products * turn).sum(axis=2), turn

    def __call__(self, packets: Array, reference: Array) -> Array:
        """The packets, aligned to one reference or each to its own."""
        if self.steps - {"gain"}:
            products, turn = self._compared(packets, reference)
            packets = packets * turn
            if "phase" in self.steps:
                packets = packets * np.exp(-1j * np.angle(products))[:, self.groups, None]
        return unit_power(packets) if "gain" in self.steps else packets

    def rows(self, rows: Array, reference: Array) -> Array:
        """The same for rows, and for one row or several as the reference."""
        if not self.steps:
            return rows
        return self(self.packets(rows), self.packets(np.atleast_2d(reference))).reshape(rows.shape)

    def template(self, packets: Array, rounds: int = 5) -> Array:
        """The packet that these resemble most, at a power of 1 if they are all alike."""
        sample = unit_power(packets[:: 1 + len(packets) // _TEMPLATE_PACKETS].astype(complex))
        magnitudes = np.abs(sample) * self.used
        turning = self.with_steps("phase", *self.steps)
        template: Array = sample[np.argmax((magnitudes * magnitudes.mean(axis=0)).sum(axis=(1, 2)))]
        for _ in range(rounds):
            template = turning(sample, template).mean(axis=0)
        return template

    def mean(self, rows: Array, rounds: int = 5) -> Array:
        """The average of rows once their phases and slopes agree, as a row."""
        packets = self.packets(rows[:: 1 + len(rows) // (10 * _TEMPLATE_PACKETS)].astype(complex))
        if turning := self.steps - {"gain"}:
            packets = self.with_steps(*turning)(packets, self.template(packets, rounds))
        return np.asarray(packets.mean(axis=0).ravel())

    def means(self, windows: Array) -> Array:
        """The same for each row of an array of shape (rows, packets, n), all at once."""
        _, count, n = windows.shape
        if not (count and self.steps - {"gain"}):
            return np.asarray(windows.sum(axis=1, dtype=complex) / max(count, 1))
        mean = windows[:, 0]
        for _ in range(2):
            turned = self.without_gain().rows(windows.reshape(-1, n), np.repeat(mean, count, axis=0))
            mean = turned.reshape(windows.shape).mean(axis=1, dtype=complex)
        return mean
