"""Calling a user's code: on arrays or on PyTorch's tensors, and so that what it raises becomes one message.

phylink never imports PyTorch itself.
"""

import copy
import inspect
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from phylink.errors import PhylinkError, what_it_raised
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array

_INTERRUPTED = "Training interrupted by user"
_Result = TypeVar("_Result")


class DetectorError(PhylinkError):
    """The code of the detector with this label failed."""

    detector = ""
    result: Any = None
    """The audit of the other detectors, if there are any."""


@dataclass(frozen=True)
class Caller:
    """Calls the methods of one detector, and gives them all the same kind of input."""

    name: str
    takes: str = "arrays"
    """Or "tensors"; or "either", where each call that fails on arrays is made again on tensors."""
    returned: set[str] = field(default_factory=set, compare=False)
    """NumPy's letters for the kinds of scores so far."""

    def __call__(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """The function gets copies, and may return a tensor."""
        if self.takes == "either":
            with suppress(DetectorError):
                return Caller(self.name)(function, *arrays)
        given = [array.copy() for array in arrays] if self.takes == "arrays" else _as_tensors(arrays)
        try:
            return without_tensor(function(*given))
        except PhylinkError:
            raise
        except (Exception, SystemExit) as error:
            message = f"detector {self.name!r} {what_it_raised(error)}"
            if "graph leaves" in message:
                message = (
                    f"detector {self.name!r} cannot be copied, since its state tracks gradients; store it with "
                    ".detach()"
                )
            if has_two_scores(function):
                message += ". It can be called, so its method score was not used; let the call (x, u) return the score"
            failure = DetectorError(message)
            failure.detector = self.name
            raise failure from error

    def scores(self, score: Callable[..., Any], *arrays: Array) -> Array:
        """What a score returns, as one real number for each row. NaNs are included."""
        rows = len(arrays[0])
        with np.errstate(all="ignore"):
            returned = self(score, *arrays)
        try:
            scores = np.asarray(returned)
        except (TypeError, ValueError) as error:
            raise PhylinkError(f"detector {self.name!r} must return an array of numbers") from error
        if scores.shape not in ((rows,), (rows, 1)):
            raise PhylinkError(
                f"detector {self.name!r} returned shape {scores.shape} for {rows} frames; it must return one score per "
                f"row, of shape ({rows},)"
            )
        if scores.dtype.kind == "c" and not np.any(np.abs(scores.imag) > 1e-9 * np.abs(scores).max()):
            scores = scores.real
        if scores.dtype.kind not in "biuf":
            raise PhylinkError(f"detector {self.name!r} returned {scores.dtype} scores; they must be real numbers")
        self.returned.add(scores.dtype.kind)
        return scores.astype(float).ravel()

    def new_object(self, detector: Any) -> Any:
        """An object of a class, or a deep copy of an object."""
        return self(detector if inspect.isclass(detector) else lambda: copy.deepcopy(detector))


def callers_for(name: str, detector: Any) -> list[Caller]:
    """Those to try, in this order. A detector's `takes` leaves one, and so does a program without PyTorch."""
    takes = getattr(detector, "takes", None)
    if takes not in (None, "arrays", "tensors"):
        raise PhylinkError(f'takes of detector {name!r} must be "arrays" or "tensors", not {takes!r}')
    if takes == "tensors" and "torch" not in sys.modules:
        raise PhylinkError(f"detector {name!r} takes tensors, but has not imported torch")
    kinds = ("arrays", "tensors", "either") if "torch" in sys.modules else ("arrays",)
    return [Caller(name, kind) for kind in ([takes] if takes else kinds)]


def first_that_works(callers: Sequence[Caller], attempt: Callable[[Caller], _Result]) -> _Result:
    """The result of the first attempt that does not fail. Each starts afresh, so no state is of the other kind."""
    failures = []
    for call in callers:
        try:
            return attempt(call)
        except PhylinkError as error:
            failures.append(error)
    on_arrays, *others = failures
    if others and str(others[0]) != str(on_arrays):
        on_arrays.args = (
            f"{on_arrays}. On complex tensors, {others[0]}. Real layers need real features, such as "
            "torch.view_as_real(u).flatten(1) or u.abs()",
        )
    raise on_arrays


def on_a_module(call: Caller, detector: Any) -> Iterator[Finding]:
    """A warning if a PyTorch module that does not say what it takes got arrays."""
    torch = sys.modules.get("torch")
    kind = detector if inspect.isclass(detector) else type(detector)
    if torch and issubclass(kind, torch.nn.Module) and call.takes != "tensors" and not hasattr(detector, "takes"):
        yield codes.UNSTATED_INPUT(
            f"Detector {call.name!r} is a PyTorch module, but got NumPy arrays, on which calls such as max(0) mean "
            'something else. Give it takes = "tensors", or takes = "arrays" if that is right.'
        )


def _as_tensors(arrays: Sequence[Array]) -> list[Any]:
    """Copies in PyTorch's default precision."""
    torch = sys.modules["torch"]
    complex_type = torch.promote_types(torch.get_default_dtype(), torch.complex64)
    return [torch.tensor(array.copy(), dtype=complex_type if array.dtype.kind == "c" else None) for array in arrays]


def without_tensor(value: Any) -> Any:
    """A tensor as a NumPy array, wherever it is and whatever gradients it tracks. Anything else stays as it is."""
    torch = sys.modules.get("torch")
    return value.numpy(force=True) if torch and isinstance(value, torch.Tensor) else value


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
