"""Removing each packet's phase, phase slope and gain, and the mean of all.

A packet is aligned to one template for the whole file, never to the packet that it is compared
with: that would make the two look more alike than they are. Packets have shape (packets, antennas,
subcarriers).
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from phylink.theory.frames import spans
from phylink.theory.linalg import Array, power

STEPS = ("phase", "slope", "gain", "mean")
_TEMPLATE_PACKETS = 1000


def orderings(indices: Array, count: int) -> list[Array]:
    """The frequencies of these columns if the file has them in rising order, and if in FFT order."""
    return [indices, np.where(indices < count / 2, indices, indices - count)]


def best_slopes(products: Array, positions: Array) -> Array:
    """For each row, the s that maximises |Σ_k products_k exp(−j s positions_k)|."""
    size = 8 * 2 ** int(np.ceil(np.log2(np.ptp(positions) + 1)))
    slopes = np.empty(len(products))
    for span in spans(len(products), size):
        grid = np.zeros((span.stop - span.start, size), np.complex128)
        grid[:, positions % size] = products[span]
        spectrum = np.abs(np.fft.fft(grid))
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


@dataclass(frozen=True)
class Aligner:
    """Removes some of phase, slope and gain from packets, by comparing each with a template."""

    steps: Collection[str]
    positions: Array
    template: Array

    def __call__(self, packets: Array) -> Array:
        return np.concatenate(
            [self._align(packets[span].astype(complex)) for span in spans(len(packets), packets[0].size)]
        )

    def _align(self, packets: Array) -> Array:
        if "slope" in self.steps:
            slopes = best_slopes((packets * self.template.conj()).sum(axis=1), self.positions)
            packets = packets * np.exp(-1j * np.outer(slopes, self.positions))[:, None]
        if "phase" in self.steps:
            packets = packets * np.exp(-1j * np.angle((packets * self.template.conj()).sum(axis=(1, 2))))[:, None, None]
        return unit_power(packets) if "gain" in self.steps else packets


def fit_aligner(packets: Array, steps: Collection[str], indices: Array, count: int) -> Aligner:
    """The aligner whose template, and whose order of subcarriers, make the packets most alike."""
    sample = unit_power(packets[:: 1 + len(packets) // _TEMPLATE_PACKETS].astype(complex))
    magnitudes = np.abs(sample)
    typical = sample[np.argmax((magnitudes * magnitudes.mean(axis=0)).sum(axis=(1, 2)))]

    def fitted(positions: Array) -> Aligner:
        template = typical
        for _ in range(5):
            template = Aligner({"phase", *steps}, positions, template)(sample).mean(axis=0)
        return Aligner(steps, positions, template)

    rising, fft = map(fitted, orderings(indices, count))
    return fft if power(fft.template).sum() > 1.001 * power(rising.template).sum() else rising
