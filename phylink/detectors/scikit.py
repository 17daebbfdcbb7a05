"""scikit-learn, which is an optional dependency."""

from typing import Any

from phylink.errors import import_extra


def require_sklearn(module: str = "base") -> Any:
    """A module of scikit-learn, or an error that says how to install it."""
    return import_extra(f"sklearn.{module}", "learn", "a learned detector")
