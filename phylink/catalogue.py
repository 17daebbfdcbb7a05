"""Finding the built-in detectors and attacks, so that one new file adds one."""

import importlib
import pkgutil
from typing import Any


def collect_builtins(package: str) -> dict[str, Any]:
    """The `BUILTIN` of every module in a package, by its name and in the order of its `position`."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    found = [importlib.import_module(f"{package}.{module.name}").BUILTIN for module in modules]
    return {builtin.name: builtin for builtin in sorted(found, key=lambda builtin: builtin.position)}
