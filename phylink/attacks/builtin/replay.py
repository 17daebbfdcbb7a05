"""Eve shows Bob what she measured herself."""

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.theory.gaussian.attack import noiseless


def _plan(eve: EvesKnowledge) -> Attack:
    if eve.abilities.replay_gain is None:
        return eve.abilities.guesses["replay"]()[0]
    return noiseless(eve.model.cov, eve.abilities.replay_gain(), eve.model.floor)


BUILTIN = BuiltinAttack(
    name="replay",
    summary="What she measured: on a link her estimate of Alice's channel to her, and on recorded frames z.",
    plan=_plan,
    position=12,
    adapts_to="model",
    informed=False,
    made_from="",
    possible=lambda abilities: abilities.replay_gain is not None or "replay" in abilities.guesses,
    needs="a scenario, or recorded frames whose z has the shape of x",
)
