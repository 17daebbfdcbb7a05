"""Eve simply transmits."""

from phylink.attacks.definition import BuiltinAttack

BUILTIN = BuiltinAttack(
    name="plain",
    summary="None: she transmits like Alice, with no precoding. Scenarios only.",
    plan=lambda eve: None,
    position=13,
    adapts_to="model",
    possible=lambda abilities: abilities.transmits,
    needs="Eve's transmitter, and so a scenario",
)
