"""Detectors that learn from Alice's frames with scikit-learn. Both first remove u's common phase."""

import warnings
from typing import Any

import numpy as np

from phylink.detectors.invariant import inner
from phylink.errors import import_extra
from phylink.theory.linalg import Array, power


def require_sklearn(module: str) -> Any:
    """A module of scikit-learn, or an error that says how to install it."""
    return import_extra(f"sklearn.{module}", "learn", "a learned detector")


def _difference(x: Array, u: Array) -> Array:
    aligned: Array = u * np.exp(-1j * np.angle(inner(x, u)))[:, None] - x
    return aligned


class OneClassSvm:
    """A one-class SVM with a Gaussian kernel on u − x. It sees no forgeries in training."""

    def __init__(self) -> None:
        self._model = require_sklearn("svm").OneClassSVM(nu=0.05)

    def fit(self, x: Array, y: Array) -> None:
        """Learn from at most 2,000 frames, as the cost of scoring grows with them."""
        self._scale = np.sqrt(power(x).mean())
        self._model.fit(self._features(x[:2000], y[:2000]))

    def _features(self, x: Array, u: Array) -> Array:
        difference = _difference(x, u) / self._scale
        return np.hstack([difference.real, difference.imag])

    def __call__(self, x: Array, u: Array) -> Array:
        scores: Array = -self._model.decision_function(self._features(x, u))
        return scores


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
        self._scale = np.sqrt(power(x).mean())
        features = np.vstack([self._features(x, y), self._features(x, self._rng.permutation(y))])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", require_sklearn("exceptions").ConvergenceWarning)
            self._model.fit(features, np.repeat([0, 1], len(x)))

    def _features(self, x: Array, u: Array) -> Array:
        features: Array = np.abs(np.hstack([x, u, _difference(x, u)])) / self._scale - 1
        return features

    def __call__(self, x: Array, u: Array) -> Array:
        scores: Array = self._model.predict_proba(self._features(x, u))[:, 1]
        return scores
