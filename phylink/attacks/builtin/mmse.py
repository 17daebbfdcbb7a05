"""Eve's best guess at what Bob expects."""

from phylink.attacks.definition import BuiltinAttack
from phylink.theory.gaussian.attack import GaussianAttack, noiseless
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array


def mmse_guess(cov: JointCovariance, floor: Array | None) -> GaussianAttack:
    """v = K_yx K_xx⁻¹ E[x|z]. By Anderson's theorem no strategy does better against the GLRT."""
    return noiseless(cov, canonical(cov).guess(), floor)


BUILTIN = BuiltinAttack(
    name="mmse",
    summary="Her best guess at the estimate that Bob expects. No attack does better against `glrt`.",
    plan=lambda eve: mmse_guess(eve.model.cov, eve.model.floor),
    position=10,
    adapts_to="model",
    knows="z and the statistics",
)
