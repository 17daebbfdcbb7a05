"""Finding the built-in detectors and attacks, so that one new file adds one."""

import importlib
import pkgutil
from typing import Any


def collect_builtins(package: str) -> dict[str, Any]:
    """The `BUILTIN`, or the `BUILTINS`, of every module in a package, by name and in the order of `position`."""
    names = (module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__))
    modules = [importlib.import_module(f"{package}.{name}") for name in names]
    found = [builtin for module in modules for builtin in getattr(module, "BUILTINS", None) or [module.BUILTIN]]
    return {builtin.name: builtin for builtin in sorted(found, key=lambda builtin: builtin.position)}
