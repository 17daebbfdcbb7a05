"""What Bob does to each packet when the user asks for it: removing its phase, slope and gain, and the mean of all.

A packet is aligned to one template for the whole file, never to the packet that it is compared
with: that would make the two look more alike than they are.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from phylink.data.packets import Grid
from phylink.theory.frames import spans
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power
from phylink.theory.rows import flat

STEPS = ("phase", "slope", "gain", "mean")


@dataclass(frozen=True)
class Aligner:
    """Aligns packets to one template."""

    alignment: Alignment
    template: Array

    def __call__(self, packets: Array) -> Array:
        aligned = np.empty(packets.shape, np.result_type(packets, np.complex64))
        for span in spans(len(packets), packets[0].size):
            aligned[span] = self.alignment(packets[span].astype(complex), self.template)
        return aligned


def fit_aligner(packets: Array, steps: Collection[str], grid: Grid, groups: Array) -> Aligner:
    """The aligner whose template, and whose order of subcarriers, make the packets most alike."""
    best: Aligner | None = None
    for positions in grid.orderings():
        alignment = Alignment(positions, groups, frozenset(steps) - {"mean"}, np.ones(len(positions), bool))
        template = alignment.template(packets)
        if best is None or power(template).sum() > 1.001 * power(best.template).sum():
            best = Aligner(alignment, template)
    assert best is not None
    return best


@dataclass(frozen=True)
class Cleaning:
    """All that was done to y. Call it on Eve's targets, to do the same to them."""

    aligner: Aligner | None = None
    mean: Array | float = 0.0
    """The row that was subtracted from y. Targets are given without it, like the rows that a detector sees."""
    real: bool = False
    """Whether the receiver reports real numbers only."""

    def __call__(self, targets: Array) -> Array:
        rows = targets.real + 0j if self.real else targets
        if self.aligner is None:
            return rows
        return flat(self.aligner(self.aligner.alignment.packets(rows + self.mean))) - self.mean

    def without(self, mean: Array) -> "Cleaning":
        """The same, and then this mean is removed."""
        return replace(self, mean=mean.ravel())
