"""The guarantee of a detector on a source, or the reason why it has none."""

from typing import NamedTuple

from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.quadratic import QuadraticDetector, proof_for
from phylink.sources.source import Source
from phylink.theory.covariance import canonical

_NOT_PROBED = "x predicts a part of y without error, where a function cannot be examined; pass a QuadraticDetector"
_REASONS = {
    "flooded": "it can be flooded: a loud enough forgery passes half the time or more",
    "unproved": "the proof gives nothing below 1, as is usual when β is above about 0.8",
}


class SourceGuarantee(NamedTuple):
    """`beta` is None for a score that is not quadratic, and 1 if there is another `reason` to give none."""

    beta: float | None
    reason: str = ""


def guarantee_on(source: Source, detector: CalibratedDetector) -> SourceGuarantee:
    """The guarantee at the detector's target α, against an Eve who has all that the source lets her know."""
    form, _, is_quadratic = detector.stand_in
    if source.distortions and not is_quadratic:
        return SourceGuarantee(None, source.validity.why_no_guarantee)
    if not is_quadratic:
        return SourceGuarantee(
            None,
            "its score is not a quadratic form of (x, u)"
            + " less their mean" * bool(detector.stand_ins.cov.mean.any()),
        )
    if source.validity.why_no_guarantee:
        return SourceGuarantee(1.0, source.validity.why_no_guarantee)
    model = source.informed_model
    if canonical(model.cov).to_fixed.size and not isinstance(detector.score, QuadraticDetector):
        return SourceGuarantee(1.0, _NOT_PROBED)
    beta, basis = proof_for(model.cov, form, model.floor).at(form.threshold(model.cov, detector.alpha))
    return SourceGuarantee(beta, _REASONS.get(basis, ""))
