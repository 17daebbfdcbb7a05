"""What a user's function asks for."""

import inspect
from typing import Any


def asks_for(function: Any, argument: str) -> bool:
    """Whether it has a parameter of this name."""
    try:
        return argument in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some compiled functions have no signature
        return False


def can_take(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments, as far as its signature tells."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # it has no signature
        pass
    return True
