"""Eve simply transmits."""

from phylink.attacks.definition import BuiltinAttack

BUILTIN = BuiltinAttack(
    name="plain",
    summary="Ordinary pilots, like Alice's, with no precoding. Scenarios only.",
    plan=lambda eve: None,
    position=13,
    adapts_to="model",
    informed=False,
    transmits=True,
    made_from="",
    possible=lambda abilities: abilities.plain_gain is not None,
    needs="Eve's transmitter, and so a scenario",
)
