"""Turning what a user passes as a detector into a score whose output is checked."""

import inspect
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from phylink.detectors.definition import Score
from phylink.detectors.tensors import as_tensors, without_tensor
from phylink.errors import PhylinkError
from phylink.signatures import asks_for
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

_INTERRUPTED = "Training interrupted by user"


class CheckedScore:
    """A user's score of one pair. It gets copies of the frames, and what it returns is checked."""

    def __init__(self, name: str, score: Score, gradient: Score | None = None) -> None:
        self.name = name
        self._score = score
        self.gradient = gradient
        """The user's d score / d Re u + j d score / d Im u."""

    def gradient_at(self, x: Array, u: Array) -> Array:
        """Of the shape of u. It is 0 where it is not defined."""
        assert self.gradient
        with np.errstate(all="ignore"):
            gradient = np.asarray(call_users(self.name, self.gradient, x, u))
        if gradient.shape != u.shape or gradient.dtype.kind not in "fc":
            raise PhylinkError(f"it returned {gradient.dtype} of shape {gradient.shape} for u of shape {u.shape}")
        return np.where(np.isfinite(gradient), gradient, 0).astype(complex)

    def unchecked(self, x: Array, u: Array) -> Array:
        """The scores, NaNs included."""
        return users_scores(self.name, self._score, x, u)

    def __call__(self, x: Array, u: Array) -> Array:
        return refusing_nan(self.name, self.unchecked(x, u), u)


def users_scores(name: str, score: Callable[..., Any], *arrays: Array) -> Array:
    """What the user's code returns for some arrays, as one real number for each row. NaNs are included."""
    rows = len(arrays[0])
    with np.errstate(all="ignore"):
        returned = call_users(name, score, *arrays)
    try:
        scores = np.asarray(returned)
    except (TypeError, ValueError) as error:
        raise PhylinkError(f"detector {name!r} must return an array of numbers") from error
    if scores.shape not in ((rows,), (rows, 1)):
        raise PhylinkError(
            f"detector {name!r} returned shape {scores.shape} for {rows} frames; it must return one score per row, of "
            f"shape ({rows},)"
        )
    if scores.dtype.kind == "c" and not np.any(np.abs(scores.imag) > 1e-9 * np.abs(scores).max()):
        scores = scores.real
    if scores.dtype.kind not in "biuf":
        raise PhylinkError(f"detector {name!r} returned {scores.dtype} scores; they must be real numbers")
    return scores.astype(float).ravel()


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
    if inspect.isclass(detector):
        detector = call_users(name, detector)
    score = detector if callable(detector) else getattr(detector, "score", None)
    if not callable(score):
        raise PhylinkError(f"detector {name!r} is a class whose objects have no score(x, u) and cannot be called")
    if hasattr(detector, "fit"):
        frames = training()
        wants_z = asks_for(detector.fit, "z")
        with interruptible():
            call_users(name, detector.fit, *(frames.x, frames.y, frames.z)[: 3 if wants_z else 2])
    return CheckedScore(name, score, detector.gradient if has_gradient(detector) else None)


def has_gradient(detector: Any) -> bool:
    """Whether a function, an object or a class offers one."""
    return callable(getattr(detector, "gradient", None))


def has_two_scores(detector: Any) -> bool:
    """Whether a class's objects, or an object, can be called and also have a method `score`."""
    kind = detector if inspect.isclass(detector) else type(detector)
    return any("__call__" in vars(base) for base in kind.__mro__) and callable(getattr(detector, "score", None))


@contextmanager
def interruptible() -> Iterator[None]:
    """scikit-learn catches Ctrl-C, and returns a half-trained model. This raises it again."""
    pressed: list[int] = []

    def note(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    watching = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if watching:
        signal.signal(signal.SIGINT, note)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", _INTERRUPTED)
            yield
    except PhylinkError as error:
        if pressed or _INTERRUPTED in str(error):
            raise KeyboardInterrupt from None
        raise
    finally:
        if watching:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def call_users(name: str, function: Callable[..., Any], *arrays: Array) -> Any:
    """Call the user's code on copies of the arrays, or else on tensors. What it raises becomes one message."""
    try:
        return without_tensor(function(*(array.copy() for array in arrays)))
    except PhylinkError:
        raise
    except Exception as error:
        message = f"detector {name!r} raised {_described(error)}"
        if has_two_scores(function):
            message += ". It can be called, so its method score was not used; let the call (x, u) return the score"
        if "graph leaves" in message:
            message = f"detector {name!r} cannot be copied, since its state tracks gradients; store it with .detach()"
        tensors = as_tensors(arrays) if isinstance(error, TypeError | AttributeError) else []
        if not tensors:
            raise PhylinkError(message) from error
        try:
            return without_tensor(function(*tensors))
        except Exception as again:
            if _described(again) != _described(error):
                message += (
                    f". On {tensors[0].dtype} tensors it raised {_described(again)}. Real layers need real features, "
                    "such as torch.view_as_real(u).flatten(1) or u.abs()"
                )
            raise PhylinkError(message) from error


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
