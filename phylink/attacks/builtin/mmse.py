"""Eve's best guess at what Bob expects."""

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.attacks.on_streams import BestGuess, Posterior
from phylink.theory.gaussian.attack import GaussianAttack, noiseless
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array


def mmse_guess(cov: JointCovariance, floor: Array | None) -> GaussianAttack:
    """v = K_yx K_xx⁻¹ E[x|z]. By Anderson's theorem no strategy does better against the GLRT."""
    return noiseless(cov, canonical(cov).guess(), floor)


def best_guess(eve: EvesKnowledge) -> Attack:
    """On an enrolment it is her guess of each packet of the window."""
    problem = eve.problem
    return BestGuess() if isinstance(problem, Posterior) else mmse_guess(problem.cov, problem.floor)


BUILTIN = BuiltinAttack(
    name="mmse",
    summary="Her best guess at the estimate that Bob expects. No attack does better against `glrt`.",
    plan=best_guess,
    position=10,
    adapts_to="model",
)
