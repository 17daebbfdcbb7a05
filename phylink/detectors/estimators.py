"""scikit-learn's outlier detectors and classifiers, as detectors that are trained for each Alice."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from phylink.detectors.scikit import require_sklearn
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array
from phylink.theory.rows import flat

_LEAST_PROBABILITY = 1e-300


class _Estimator:
    estimator: ClassVar[Any]
    features: ClassVar[Callable[[Array], Array]]

    def _rows(self, packets: Array) -> Array:
        rows = np.asarray(type(self).features(packets))
        if rows.shape[:1] != (len(packets),):
            raise ValueError(f"features gave the shape {rows.shape} for {len(packets)} packets, and not one row each")
        rows = flat(rows)
        return np.hstack([rows.real, rows.imag], dtype=float) if np.iscomplexobj(rows) else rows.astype(float)

    def _fit(self, packets: Array, users: Array | None) -> None:
        self.model = copy.deepcopy(self.estimator)
        with warnings.catch_warnings():
            # It would come once for each of thousands of fits.
            warnings.simplefilter("ignore", require_sklearn("exceptions").ConvergenceWarning)
            self.model.fit(self._rows(packets), users)


class _OutlierDetector(_Estimator):
    def enrol(self, packets: Array) -> None:
        self._fit(packets, None)

    def score(self, packets: Array) -> Array:
        """`decision_function` would subtract an offset that is fitted to each Alice, and so move the threshold."""
        return np.asarray(-self.model.score_samples(self._rows(packets)))


class _Classifier(_Estimator):
    def enrol(self, packets: Array, users: Array) -> None:
        self._fit(packets, users)

    def score(self, packets: Array, claimed: Array) -> Array:
        """The log odds against the claimed user; or, without probabilities, the lead of the best other user."""
        rows = self._rows(packets)
        is_claimed = self.model.classes_ == claimed[:, None]
        if hasattr(self.model, "predict_proba"):
            probabilities = self.model.predict_proba(rows).astype(float)
            others, own = (np.sum(probabilities, axis=1, where=chosen) for chosen in (~is_claimed, is_claimed))
            return np.asarray(np.log(others + _LEAST_PROBABILITY) - np.log(own + _LEAST_PROBABILITY))
        margins = self.model.decision_function(rows)
        if margins.ndim == 1:
            margins = np.column_stack([-margins, margins])
        return np.asarray(np.max(margins, axis=1, where=~is_claimed, initial=-np.inf) - margins[is_claimed])


def enrolled(estimator: Any, *, features: Callable[[Array], Array] | None = None) -> type:
    """A scikit-learn estimator as a detector that is trained anew for each Alice.

    An outlier detector or a density learns one Alice, and its score is `-score_samples`. A classifier learns several
    users, and its score is the log odds against the claimed one. Any `random_state` that is not set becomes 0.

    Args:
        estimator: Such as `OneClassSVM()`, `IsolationForest()` or `MLPClassifier()`, or a pipeline that ends in one.
            Each Alice gets an untrained copy.
        features: A function from complex packets of shape (rows, n) to one row each, such as `np.abs`. By default
            the packets themselves. Complex features are split into real and imaginary parts.

    Returns:
        A class with `enrol` and `score`, which `audit`, `run`, `sweep` and `design` take as a detector.

    Examples:
        >>> from sklearn.svm import OneClassSVM
        >>> model = phylink.enrolled(OneClassSVM(gamma=0.5), features=np.abs)()
        >>> model.enrol(np.ones((20, 4)))
        >>> near, far = model.score(np.array([[1, 1, 1, 1j], [3, 0, 0, 3]]))
        >>> bool(near < far)
        True
    """
    base = require_sklearn()
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        raise PhylinkError(f"enrolled takes a scikit-learn estimator, as in OneClassSVM(), not {estimator!r:.60}")
    if not (features is None or callable(features)):
        raise PhylinkError(f"features must be a function of the packets, such as np.abs, not {features!r:.60}")
    prepared = base.clone(estimator)
    for key, value in prepared.get_params().items():
        setting = key.rpartition("__")[2]
        if setting == "random_state" and value is None:
            prepared.set_params(**{key: 0})
        if setting == "decision_function_shape":  # "ovo" would give a column for each pair of users
            prepared.set_params(**{key: "ovr"})
        if setting == "novelty":  # without it, LocalOutlierFactor scores only the packets that it was trained on
            prepared.set_params(**{key: True})
    name = type(prepared.steps[-1][1] if hasattr(prepared, "steps") else prepared).__name__
    is_classifier = base.is_classifier(prepared)
    if not (is_classifier or hasattr(prepared, "score_samples")):
        raise PhylinkError(
            f"{name} is no classifier and has no score_samples; write a class with enrol(packets) and score(packets)"
        )
    members = {"estimator": prepared, "features": staticmethod(features or np.asarray), "__module__": __name__}
    return type(name, (_Classifier if is_classifier else _OutlierDetector,), members)
