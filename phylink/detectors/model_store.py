"""The trained models of a trial, within a budget of memory."""

import pickle
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

from phylink.memory import memory_limit

BUDGET = 2**31
"""In bytes. Where a quarter of the machine's memory is less, that is the budget."""


class ModelStore:
    """The model that was used longest ago makes room first. It is trained again if it is needed again."""

    def __init__(self) -> None:
        self.budget = int(min(BUDGET, memory_limit() / 4))
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable, train: Callable[[], Any], size: Callable[[Any], int]) -> Any:
        """The model of this key. `size` gives its bytes."""
        if key not in self._kept:
            model = train()
            self._kept[key] = model, size(model)
            self._bytes += self._kept[key][1]
            while self._bytes > self.budget:
                self._bytes -= self._kept.popitem(last=False)[1][1]
        self._kept.move_to_end(key)
        return self._kept[key][0]

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def clear(self) -> None:
        """Drop every model."""
        self._kept.clear()
        self._bytes = 0


class _Scales(pickle.Pickler):
    """Adds up the length of a pickle that is never kept. Code is left out, so that a local class can be weighed."""

    def __init__(self) -> None:
        self.weight = 1
        super().__init__(self, protocol=5)

    def write(self, data: Any) -> None:
        self.weight += memoryview(data).nbytes

    def persistent_id(self, value: Any) -> str | None:
        return "code" if isinstance(value, type | FunctionType | ModuleType) else None


def bytes_of(model: Any) -> int:
    """About the memory that an object takes. Of one that cannot be pickled, it is that of the part which can."""
    scales = _Scales()
    with suppress(Exception):
        scales.dump(model)
    return scales.weight
