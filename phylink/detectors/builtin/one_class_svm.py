"""A one-class support vector machine, which learns from Alice's frames."""

import numpy as np

from phylink.detectors.common_phase import aligned_difference
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.scikit import require_sklearn
from phylink.detectors.user_scores import fitted_score
from phylink.theory.linalg import Array
from phylink.theory.rows import rms


class OneClassSvm:
    """A one-class SVM with a Gaussian kernel on u − x. It sees no forgeries in training."""

    def __init__(self) -> None:
        self._model = require_sklearn("svm").OneClassSVM(nu=0.05)

    def fit(self, x: Array, y: Array) -> None:
        """Learn from at most 2,000 frames, as the cost of scoring grows with them."""
        self._scale = rms(x)
        self._model.fit(self._features(x[:2000], y[:2000]))

    def _features(self, x: Array, u: Array) -> Array:
        difference = aligned_difference(x, u) / self._scale
        return np.hstack([difference.real, difference.imag])

    def __call__(self, x: Array, u: Array) -> Array:
        return np.asarray(-self._model.decision_function(self._features(x, u)))


BUILTIN = BuiltinDetector(
    name="one-class-svm",
    summary="a Gaussian-kernel SVM on u − x, phase removed",
    build=lambda bob: fitted_score("one-class-svm", OneClassSvm(), bob.training_frames),
    reference="Senigagliesi et al.",
    position=8,
    check_installed=require_sklearn,
)
