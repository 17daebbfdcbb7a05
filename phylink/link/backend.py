"""Loads TensorFlow and Sionna quietly, and confines Sionna's global random state."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from phylink.link.installation import silence_tensorflow, sionna_folder

sionna_folder()  # refuses a wrong or mixed Sionna
silence_tensorflow()

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import tensorflow as tf
    from sionna import phy

__all__ = ["Tensor", "compiled", "phy", "seeded", "tf"]

Tensor = Any

_LOCK = threading.RLock()


def compiled(function: Callable[..., Any], free_axes: int = 1) -> Callable[..., Any]:
    """`function` as a graph, from and to NumPy arrays.

    Tracing is slow, so it is done once for all values of the arrays, and all lengths of their first `free_axes` axes.
    """
    traceable = tf.function(function, autograph=False)
    graphs = {}

    def signature(argument: Any) -> Any:
        if not isinstance(argument, np.ndarray):
            return argument
        return tf.TensorSpec([None] * min(free_axes, argument.ndim) + list(argument.shape[free_axes:]), argument.dtype)

    def call(*arguments: Any) -> Any:
        key = tuple((a.shape[free_axes:], a.dtype) if isinstance(a, np.ndarray) else a for a in arguments)
        if key not in graphs:
            graphs[key] = traceable.get_concrete_function(*map(signature, arguments))
        return graphs[key](*(tf.constant(a) if isinstance(a, np.ndarray) else a for a in arguments)).numpy()

    return call


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Run Sionna's blocks from this seed, and leave the caller's own Sionna stream as it was.

    Sionna takes the seed as the start of one long stream, so it must come from `seeds.derive`:
    seed 2 would repeat seed 1, four values later.
    """
    with _LOCK:
        rng = phy.config.tf_rng
        state = rng.state.read_value().numpy()
        rng.reset_from_seed(seed)
        try:
            yield
        finally:
            rng.reset(state)
