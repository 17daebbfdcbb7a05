"""The built-in detectors. Each module here defines one, as `BUILTIN`."""

from phylink.catalogue import collect_builtins
from phylink.detectors.definition import BuiltinDetector

DETECTORS: dict[str, BuiltinDetector] = collect_builtins(__name__)
