"""The built-in attacks. Each module here defines one, as `BUILTIN`."""

from collections.abc import Collection

from phylink.attacks.definition import BuiltinAttack
from phylink.catalogue import collect_builtins

ATTACKS: dict[str, BuiltinAttack] = collect_builtins(__name__)
TRANSMITTING = [name for name, attack in ATTACKS.items() if attack.transmits]
"""Those in which Eve has no target."""


def strangers_among(attacks: Collection[str]) -> list[str]:
    """Those that need no recording of Alice's place. Without transmitting from another place, they would flatter.

    Beside a recorded impostor there is one Alice, so whatever is tuned against the detector was tuned on her packets.
    """
    if {"other-place", "impostor"}.isdisjoint(attacks):
        return []

    def needs_alice(attack: BuiltinAttack) -> bool:
        return not attack.stranger or ("impostor" in attacks and attack.adapts_to == "detector")

    return [name for name in attacks if not (name in ATTACKS and needs_alice(ATTACKS[name]))]
