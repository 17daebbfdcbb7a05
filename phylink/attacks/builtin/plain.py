"""Eve simply transmits."""

from phylink.attacks.definition import BuiltinAttack

BUILTIN = BuiltinAttack(
    name="plain",
    summary="None: she transmits like Alice, with no precoding. Scenarios only.",
    plan=lambda eve: None,
    position=13,
    adapts_to="model",
    informed=False,
    knows="nothing",
    possible=lambda abilities: abilities.plain_gain is not None,
    needs="Eve's transmitter, and so a scenario",
)
