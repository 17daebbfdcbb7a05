"""Loads TensorFlow and Sionna quietly, and confines Sionna's global random state."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import tensorflow as tf
    from sionna import phy

__all__ = ["Tensor", "compiled", "phy", "seeded", "tf"]

Tensor = Any

_LOCK = threading.RLock()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as a graph, traced once for each set of shapes and plain arguments."""
    traceable, graphs = tf.function(function, autograph=False), {}

    def call(*arguments: Any) -> Any:
        key = tuple(getattr(argument, "shape", argument) for argument in arguments)
        inputs = [tf.constant(a) if isinstance(a, np.ndarray) else a for a in arguments]
        if key not in graphs:
            graphs[key] = traceable.get_concrete_function(*inputs)
        return graphs[key](*inputs)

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
