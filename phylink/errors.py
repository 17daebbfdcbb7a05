"""The one exception and the one warning that phylink raises on purpose."""

import contextlib
import difflib
import importlib
import inspect
import sysconfig
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType


class PhylinkError(ValueError):
    """Raised for input that phylink cannot use. It is a `ValueError`, and its message names the cause.

    Examples:
        >>> try:
        ...     phylink.Scenario(bob={"antenas": 2})
        ... except phylink.PhylinkError as error:
        ...     print(error)
        unknown key 'bob.antenas'; did you mean 'bob.antennas'?
    """


class PhylinkWarning(UserWarning):
    """Issued when a result stands, but there is a reason to doubt it. The result lists the same text in `warnings`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     result = phylink.bound(phylink.Scenario(channel={"carrier_ghz": 900}))
        >>> issubclass(caught[0].category, phylink.PhylinkWarning), str(caught[0].message) in result.warnings
        (True, True)
    """


class ResultWarning(PhylinkWarning):
    """One that the result lists too, so that the command line need not print it twice."""


def warn(message: str, category: type[PhylinkWarning] = PhylinkWarning) -> None:
    """Issue a `PhylinkWarning` that points at the first caller outside the package."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    ours = Path(__file__).parent, Path(contextlib.__file__)  # the latter wraps our decorated functions
    while frame is not None and any(map(Path(frame.f_code.co_filename).is_relative_to, ours)):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def what_it_raised(error: BaseException) -> str:
    """To follow the name of a user's code: the error, and the last line of theirs that it passed."""
    what = "called sys.exit" if isinstance(error, SystemExit) else f"raised {type(error).__name__}: {error}"
    libraries = str(Path(__file__).parent), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(libraries)]
    return f"{what} (line {own[-1].lineno} of {Path(own[-1].filename).name})" if own else what


def unknown(kind: str, name: str, known: Iterable[str], *, always_nearest: bool = False) -> str:
    """A message for a name that is not among the known ones, with the nearest of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.0 if always_nearest else 0.6)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}; {hint}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PhylinkError(
            f'{purpose} needs the "{extra}" extra: run pip install ".[{extra}]" in a clone of phylink'
        ) from error
