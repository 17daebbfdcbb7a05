"""Turning what a user passes as a detector into a score whose output is checked."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from phylink.detectors.calling import Caller, callers_for, first_that_works, interruptible
from phylink.detectors.definition import Score
from phylink.errors import PhylinkError
from phylink.signatures import asks_for
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

_TRIED_FRAMES = 8
_LIBRARIES_WITH_A_FIT = ("keras", "tf_keras", "tensorflow")


class CheckedScore:
    """A user's score of one pair. It gets copies of the frames, and what it returns is checked."""

    def __init__(self, call: Caller, score: Score, gradient: Score | None = None) -> None:
        self.call = call
        self._score = score
        # Autograd needs tensors, also where the score does not.
        self._of_gradient = [call] if call.takes == "tensors" else callers_for(call.name, None)[:2]
        self.gradient = gradient
        """The user's d score / d Re u + j d score / d Im u."""

    def gradient_at(self, x: Array, u: Array) -> Array:
        """Of the shape of u. It is 0 where it is not defined."""
        gradient_of = self.gradient
        assert gradient_of
        with np.errstate(all="ignore"):
            gradient = np.asarray(first_that_works(self._of_gradient, lambda call: call(gradient_of, x, u)))
        if gradient.shape != u.shape or gradient.dtype.kind not in "fc":
            raise PhylinkError(f"it returned {gradient.dtype} of shape {gradient.shape} for u of shape {u.shape}")
        return np.where(np.isfinite(gradient), gradient, 0).astype(complex)

    def unchecked(self, x: Array, u: Array) -> Array:
        """The scores, NaNs included."""
        return self.call.scores(self._score, x, u)

    def __call__(self, x: Array, u: Array) -> Array:
        return refusing_nan(self.call.name, self.unchecked(x, u), u)


def refusing_nan(name: str, scores: Array, u: Array) -> Array:
    """A NaN is an error, except for a u of zeros. A normalised score is undefined there, and that is a rejection."""
    undefined = np.isnan(scores)
    if u[undefined].any():
        raise PhylinkError(f"detector {name!r} returned NaN for {undefined.sum()} of {len(u)} frames")
    return np.where(undefined, np.inf, scores)


def rejecting_nan(score: Score) -> Score:
    """`score` for a search, which probes odd inputs: there a NaN only means a rejection."""
    raw = getattr(score, "unchecked", score)

    def scored(x: Array, u: Array) -> Array:
        scores = raw(x, u)
        return np.where(np.isnan(scores), np.inf, scores)

    return scored


def fitted_score(name: str, detector: Any, training: Callable[[], Frames]) -> CheckedScore:
    """A checked score from a function, or from an object or class with `fit` and a call or `score`.

    `fit(x, y)` gets Alice's training frames, and `fit(x, y, z)` Eve's observations as well.
    """
    callers = callers_for(name, detector)
    frames = cache(training)

    def fitted(call: Caller) -> CheckedScore:
        own = call.new_object(detector) if inspect.isclass(detector) else detector
        score = own if callable(own) else getattr(own, "score", None)
        if not callable(score):
            raise PhylinkError(f"detector {name!r} is a class whose objects have no score(x, u) and cannot be called")
        if has_fit(own):
            with interruptible():
                call(own.fit, frames().x, frames().y, *([frames().z] if asks_for(own.fit, "z") else []))
        if len(callers) > 1:
            call.scores(score, frames().x[:_TRIED_FRAMES], frames().y[:_TRIED_FRAMES])
        return CheckedScore(call, score, own.gradient if has_gradient(own) else None)

    return first_that_works(callers, fitted)


def has_fit(detector: Any) -> bool:
    """Whether it learns from Alice's frames. The `fit` that every Keras model inherits means something else."""
    module = getattr(getattr(detector, "fit", None), "__module__", None) or ""
    return hasattr(detector, "fit") and module.partition(".")[0] not in _LIBRARIES_WITH_A_FIT


def has_gradient(detector: Any) -> bool:
    """Whether a function, an object or a class offers one."""
    return callable(getattr(detector, "gradient", None))
