"""The guarantee of a detector on a source, or the reason why it has none."""

from typing import NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.builtin.correlation import correlation
from phylink.detectors.builtin.phase_invariant import phase_invariant
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.fitted import AlignedDetector
from phylink.detectors.quadratic import QuadraticDetector, proof_for
from phylink.detectors.stacked import StackedDetector, exact_form_of
from phylink.findings import codes
from phylink.sources.source import Source
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.guarantee.impaired import FittedTest, fitted_guarantee, why_not_covered
from phylink.theory.guarantee.reach import Scored
from phylink.trial.operating_point import OperatingPoint

_NOT_PROBED = "x predicts a part of y without error, where a function cannot be examined; pass a QuadraticDetector"
_IMPAIRED = "the proof for a receiver with impairments covers only aligned, correlation and phase-invariant"
_TRAINED = "a trained model is not known to be a quadratic form of the packets"
_REASONS = {
    "flooded": "it can be flooded: a loud enough forgery passes half the time or more",
    "unproved": "the proof gives nothing below 1, as is usual when β is above about 0.8",
}


class Guarantee(NamedTuple):
    """`beta` is None for a score that is not quadratic, and 1 if there is another `reason` to give none."""

    beta: float | None
    reason: str = ""
    detector: str = ""
    """The built-in detector that it is for, if that is not the one in question."""


def guarantee_on(source: Source, detector: CalibratedDetector) -> Guarantee:
    """The guarantee against an Eve who has all that the source lets her know.

    That of a quadratic score is at its target α, and that of a fitted one at the threshold in use.
    """
    if source.protocol.tracked:
        return Guarantee(None, codes.TRACKED.reason)
    if not detector.score.pair and detector.is_own:
        return Guarantee(None, _TRAINED)
    if not detector.score.pair:
        return _of_a_model(source, detector.score, detector.alpha)
    if test := _fitted_test(detector):
        if reason := source.validity.why_no_guarantee or why_not_covered(source.impairments):
            return Guarantee(1.0, reason)
        beta, basis = fitted_guarantee(source.informed_model.cov, test, source.impairments)
        return Guarantee(beta, _REASONS.get(basis, ""))
    exact = detector.surrogates.exact
    if source.impairments:
        return Guarantee(None if exact is None else 1.0, source.validity.why_no_guarantee or _IMPAIRED)
    if exact is None:
        centred = " less their mean" if detector.surrogates.cov.mean.any() else ""
        return Guarantee(None, f"its score is not a quadratic form of (x, u){centred}")
    if source.validity.why_no_guarantee:
        return Guarantee(1.0, source.validity.why_no_guarantee)
    model = source.informed_model
    if canonical(model.cov).to_fixed.size and not isinstance(detector.score.pair, QuadraticDetector):
        return Guarantee(1.0, _NOT_PROBED)
    threshold = detector.surrogate.threshold if detector.is_own else exact.detector.threshold(model.cov, detector.alpha)
    beta, basis = proof_for(model.cov, exact.detector, model.floor).at(threshold)
    within = source.within_her_reach(Scored(model.cov, exact.detector.matrix, threshold, model.floor))
    return Guarantee(within) if within < beta else Guarantee(beta, _REASONS.get(basis, ""))


def _fitted_test(detector: CalibratedDetector) -> FittedTest | None:
    """For the built-in scores that ignore a packet's phase: a test that accepts all that they do."""
    score = detector.score.pair
    identity = np.eye(detector.surrogates.cov.n)
    if isinstance(score, AlignedDetector):
        return score.test_at(detector.threshold)
    if score is phase_invariant:  # a fit of the gain too can only lower the score
        return FittedTest(np.kron([[1, -1], [-1, 1]], identity), detector.threshold)
    if score is correlation:  # it accepts if |x* u|² ≥ least ‖x‖² ‖u‖²
        least = max(1 - detector.threshold, 0.0) ** 2
        return FittedTest(np.kron([[least, -1], [-1, 1]], identity), 0.0)
    return None


def guarantee_of_the_theory(source: Source, alpha: float) -> Guarantee:
    """That of the built-in detector that has one here. It needs no trial."""
    beta = source.theory.guarantee(alpha)
    reason = source.theory.why_no_guarantee(alpha) or (_REASONS["unproved"] if beta == 1 else "")
    return Guarantee(beta, reason, source.theory.guaranteed_detector.replace("chernoff", ""))


def _of_a_model(source: Source, score: Authenticator, alpha: float) -> Guarantee:
    form = exact_form_of(score)
    if form is None and isinstance(getattr(score, "detector", None), StackedDetector):
        return Guarantee(1.0, source.validity.why_no_guarantee)
    if form is None:
        return Guarantee(None, _TRAINED)
    if reason := source.validity.why_no_guarantee or form.why_no_guarantee:
        return Guarantee(1.0, reason)
    beta = min(form.guarantee(alpha), source.within_her_reach(form.scored(alpha), form))
    return Guarantee(beta, _REASONS["unproved"] if beta == 1 else "")


def unless_refuted(guarantee: Guarantee, point: OperatingPoint) -> Guarantee:
    """The guarantee, or none if an attack passes it by twice the margin of its β, which chance does not explain."""
    for attack, beta in point.betas.items():
        low = beta.interval[0]
        if (
            guarantee.beta is not None
            and not guarantee.detector
            and max(2 * low - beta.value, low / 2) > guarantee.beta
        ):
            reason = (
                f"the {attack} attack passes more often than the {guarantee.beta:.3g} that the model allows, so the "
                "model does not hold for these frames or this score"
            )
            return Guarantee(1.0, reason)
    return guarantee
