"""The built-in attacks. Each module here defines one, as `BUILTIN`."""

from phylink.attacks.definition import BuiltinAttack
from phylink.catalogue import collect_builtins

ATTACKS: dict[str, BuiltinAttack] = collect_builtins(__name__)
