"""The paper's attack."""

from phylink.attacks.definition import BuiltinAttack

BUILTIN = BuiltinAttack(
    name="optimal",
    summary="The paper's attack: the forgery with the least divergence from Alice.",
    plan=lambda eve: eve.problem.optimal,
    position=1,
    adapts_to="model",
    informed=False,
)
