import gc
import os

# Tests run two at a time, so each keeps to one thread. This must precede the libraries' import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import numpy as np
import pytest
from hypothesis import settings

import phylink

gc.set_threshold(20_000)  # TensorFlow holds so many objects that the default spends seconds on them
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small():
    """A link that runs in seconds: n = 4."""
    return phylink.Scenario(
        ofdm={"subcarriers": 16, "spacing_khz": 120},
        simulation={"training_frames": 8000, "test_frames": 8000, "alphas": [0.1]},
    )


@pytest.fixture
def rng():
    return np.random.default_rng(0)
