"""The linear attack that is hardest to detect at one α."""

from phylink.attacks.definition import BuiltinAttack

BUILTIN = BuiltinAttack(
    name="maximin",
    summary="The linear attack that passes most often if Bob uses the best detector against it, at this α.",
    plan=lambda eve: eve.problem.maximin(eve.alpha),
    position=2,
    adapts_to="alpha",
    searches=True,
)
