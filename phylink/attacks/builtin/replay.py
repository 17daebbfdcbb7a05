"""Eve shows Bob what she measured herself."""

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.theory.gaussian_attack import GaussianAttack, noiseless


def _plan(eve: EvesKnowledge) -> GaussianAttack:
    assert eve.abilities.replay_gain
    return noiseless(eve.model.cov, eve.abilities.replay_gain(), eve.model.floor)


BUILTIN = BuiltinAttack(
    name="replay",
    summary="Her estimate of h_AE. Scenarios only.",
    plan=_plan,
    position=12,
    adapts_to="model",
    informed=False,
    possible=lambda abilities: abilities.replay_gain is not None,
    needs="Eve's transmitter, and so a scenario",
)
