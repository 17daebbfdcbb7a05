"""The guarantee of a detector on a source, or the reason why it has none."""

from typing import NamedTuple

from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.enrolled import EnrolledScore, OnMeans
from phylink.detectors.quadratic import QuadraticDetector, proof_for
from phylink.detectors.stacked import StackedDetector
from phylink.findings import codes
from phylink.sources.source import Source
from phylink.theory.covariance import canonical
from phylink.trial.contest import Contest

_NOT_PROBED = "x predicts a part of y without error, where a function cannot be examined; pass a QuadraticDetector"
_REASONS = {
    "flooded": "it can be flooded: a loud enough forgery passes half the time or more",
    "unproved": "the proof gives nothing below 1, as is usual when β is above about 0.8",
}


class Guarantee(NamedTuple):
    """`beta` is None for a score that is not quadratic, and 1 if there is another `reason` to give none."""

    beta: float | None
    reason: str = ""


def guarantee_on(source: Source, detector: CalibratedDetector) -> Guarantee:
    """The guarantee at the detector's target α, against an Eve who has all that the source lets her know."""
    if source.tracked:
        return Guarantee(None, codes.TRACKED.reason)
    if source.enrolling and not isinstance(detector.score, OnMeans):
        return _on_an_enrolment(source, detector)
    exact = detector.stand_ins.exact
    if exact is None and source.distortions:
        return Guarantee(None, source.validity.why_no_guarantee)
    if exact is None:
        centred = " less their mean" if detector.stand_ins.cov.mean.any() else ""
        return Guarantee(None, f"its score is not a quadratic form of (x, u){centred}")
    if source.validity.why_no_guarantee:
        return Guarantee(1.0, source.validity.why_no_guarantee)
    model = source.informed_model
    if canonical(model.cov).to_fixed.size and not isinstance(detector.score, QuadraticDetector):
        return Guarantee(1.0, _NOT_PROBED)
    threshold = exact.detector.threshold(model.cov, detector.alpha)
    beta, basis = proof_for(model.cov, exact.detector, model.floor).at(threshold)
    return Guarantee(beta, _REASONS.get(basis, ""))


def _on_an_enrolment(source: Source, detector: CalibratedDetector) -> Guarantee:
    built = detector.score.detector if isinstance(detector.score, EnrolledScore) else None
    if not isinstance(built, StackedDetector):
        return Guarantee(None, "a trained model is not known to be a quadratic form of the packets")
    if reason := source.validity.why_no_guarantee or built.form.why_no_guarantee:
        return Guarantee(1.0, reason)
    beta = built.form.guarantee(detector.alpha)
    return Guarantee(beta, _REASONS["unproved"] if beta == 1 else "")


def unless_refuted(guarantee: Guarantee, contest: Contest) -> Guarantee:
    """The guarantee, or none if an attack passes it by twice the margin of its β, which chance does not explain."""
    for attack, beta in contest.betas.items():
        low = beta.interval[0]
        if guarantee.beta is not None and max(2 * low - beta.value, low / 2) > guarantee.beta:
            reason = (
                f"the {attack} attack passes more often than the {guarantee.beta:.3g} that the model allows, so the "
                "model does not hold for these frames or this score"
            )
            return Guarantee(1.0, reason)
    return guarantee
