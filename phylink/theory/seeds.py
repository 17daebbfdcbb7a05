"""Independent random streams from one seed."""

import hashlib
from numbers import Integral

import numpy as np

from phylink.errors import PhylinkError


def derive(seed: int, *labels: object) -> int:
    """A 63-bit seed that depends on `seed` and the labels alone. Nearby seeds give unrelated ones."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise PhylinkError(f"seed must be a whole number, 0 or more, not {seed!r}")
    digest = hashlib.sha256("\0".join(map(str, labels)).encode()).digest()
    sequence = np.random.SeedSequence(int(seed), spawn_key=np.frombuffer(digest[:16], "<u4").tolist())
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


def generator(seed: int, *labels: object) -> np.random.Generator:
    """A NumPy generator for the stream with these labels."""
    return np.random.default_rng(derive(seed, *labels))
