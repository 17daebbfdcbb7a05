"""A small neural network, which learns from Alice's frames."""

import warnings

import numpy as np

from phylink.detectors.common_phase import aligned_difference
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.scikit import require_sklearn
from phylink.detectors.user_scores import fitted_score
from phylink.theory.linalg import Array
from phylink.theory.rows import rms


class NeuralNetwork:
    """One hidden layer of 64 units on |x|, |u| and |u − x|.

    Its forgeries are Alice's estimates from other frames: an Eve who just transmits.
    """

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._model = require_sklearn("neural_network").MLPClassifier(
            (64,), max_iter=40, random_state=int(self._rng.integers(2**31))
        )

    def fit(self, x: Array, y: Array) -> None:
        """Train for 40 epochs at most."""
        self._scale = rms(x)
        features = np.vstack([self._features(x, y), self._features(x, self._rng.permutation(y))])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", require_sklearn("exceptions").ConvergenceWarning)
            self._model.fit(features, np.repeat([0, 1], len(x)))

    def _features(self, x: Array, u: Array) -> Array:
        return np.asarray(np.abs(np.hstack([x, u, aligned_difference(x, u)])) / self._scale - 1)

    def __call__(self, x: Array, u: Array) -> Array:
        return np.asarray(self._model.predict_proba(self._features(x, u))[:, 1])


BUILTIN = BuiltinDetector(
    name="neural-network",
    summary="64 hidden units on |x|, |u| and |u − x|, trained against other frames' channels",
    build=lambda bob: fitted_score("neural-network", NeuralNetwork(bob.seed), bob.training_frames),
    reference="Ardizzon and Tomasin",
    position=9,
    check_installed=require_sklearn,
)
