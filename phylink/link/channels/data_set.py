"""A Sionna `CIRDataset`, read so that a seed repeats a result."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from phylink.theory.linalg import Array


def is_data_set(given: Any) -> bool:
    """Whether it is a `CIRDataset` that hands out its generator's entries as they are."""
    return type(given).__call__.__qualname__.startswith("CIRDataset.")


class EntriesInOrder:
    """Is called like the data set. That shuffles without a seed, and goes on from wherever it was last read."""

    def __init__(self, data_set: Any) -> None:
        self._generator = data_set._cir_generator
        self._batch_size = data_set.batch_size
        self._entries = self._again_and_again()

    def __call__(self, *_: Any) -> list[Array]:
        entries = list(itertools.islice(self._entries, self._batch_size))
        return [np.array(part) for part in zip(*entries, strict=True)]

    def _again_and_again(self) -> Iterator[tuple[Array, Array]]:
        empty = False
        while not empty:
            empty = True
            for gains, delays in self._generator():
                empty = False
                yield np.array(gains), np.array(delays)
