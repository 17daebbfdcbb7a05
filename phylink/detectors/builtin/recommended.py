"""The detector that we recommend: the maximin attack's Neyman–Pearson test, without its blind spots."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from phylink.detectors.builtin.neyman_pearson import neyman_pearson
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.quadratic import QuadraticDetector, whitened_form, with_weight_floor
from phylink.theory.ascent import best_linear_reply, maximin_attack
from phylink.theory.covariance import JointCovariance
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.region import error_region

_SHARES = (1e-4, 1e-3, 1e-2, 3e-2, 0.1, 0.3)
_CLOSE_ENOUGH = 1.002


class Recommendation(NamedTuple):
    """A detector, with the best linear reply found to it and that reply's exact β."""

    beta: float
    detector: QuadraticDetector
    reply: GaussianAttack


def recommend(cov: JointCovariance, maximin: GaussianAttack, alpha: float) -> Recommendation:
    """Strengthen the guard on the Neyman–Pearson test for as long as the best reply gets weaker."""
    test, limit = neyman_pearson(cov, maximin), error_region(cov, maximin).exact(alpha)

    def tried(share: float) -> Recommendation:
        detector = with_weight_floor(cov, test, share)
        threshold = detector.threshold(cov, alpha)
        reply = best_linear_reply(cov, whitened_form(cov, detector), threshold, [maximin])
        return Recommendation(detector.beta(cov, reply, threshold), detector, reply)

    best = tried(_SHARES[0])
    for share in _SHARES[1:]:
        if best.beta <= _CLOSE_ENOUGH * limit or (trial := tried(share)).beta > best.beta * (1 + 1e-6):
            break
        best = trial
    return best


def recommended_detector(
    cov: JointCovariance, alpha: float, *, noise_floor: ArrayLike | None = None
) -> QuadraticDetector:
    """The Neyman–Pearson detector for the maximin attack, with its blind spots closed.

    On correlated channels the bare test can give a direction of u a weight of zero or less. Eve then
    passes by sending loud noise there. Such weights are raised to a small positive value, at a small
    cost in β; a test with no such direction is returned as it is.

    Args:
        cov: The joint covariance of x, y and z.
        alpha: The false alarm rate to design for. `.threshold(cov, alpha)` gives the threshold.
        noise_floor: As in `optimal_attack`.
    """
    return recommend(cov, maximin_attack(cov, alpha, noise_floor=noise_floor), alpha).detector


BUILTIN = BuiltinDetector(
    name="recommended",
    summary="the likelihood ratio for the maximin attack, with its blind spots closed",
    build=lambda bob: recommend(bob.model.cov, bob.model.maximin(bob.alpha), bob.alpha).detector,
    position=2,
    quadratic=True,
    depends_on_alpha=True,
    searches=True,
)
