"""The band between the limit and the guarantee, in which the best detector's worst case lies."""

from collections.abc import Sequence

from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.quadratic import proof_for
from phylink.detectors.stacked import StackedForm
from phylink.findings.validity import GuaranteeStatus
from phylink.progress import report_progress
from phylink.report.records import Record
from phylink.sources.source import Source
from phylink.trial.guarantees import aligned_guarantee
from phylink.trial.limits import limit_on
from phylink.trial.requirements import MAX_SEARCH_SIZE

_TIGHT_ENOUGH = 1.1


class Band(Record):
    """Both edges at some values of α, for an Eve who has all that the source lets her know."""

    alpha: tuple[float, ...]
    limit: tuple[float, ...]
    """No detector gets β below this. It is the exact curve of the `maximin` attack."""
    guarantee: tuple[float, ...]
    """Against the built-in `detector` for that α, no attack gets β above this. 1 if nothing is proved."""
    status: GuaranteeStatus
    """Whether the guarantee is proved, or only predicted because the covariance was estimated."""
    detector: str = "chernoff"
    """With impairments it is `aligned`."""

    def at(self, alphas: Sequence[float]) -> "Band":
        """The part at these α."""
        limit, guarantee = ([edge[self.alpha.index(a)] for a in alphas] for edge in (self.limit, self.guarantee))
        return self.model_copy(update={"alpha": tuple(alphas), "limit": tuple(limit), "guarantee": tuple(guarantee)})


def why_no_band(source: Source) -> str:
    """The reason why a source gets no band, if there is one."""
    if source.stack:
        return ""
    if source.model.solution.cause:
        return "D* is infinite"
    if source.search_size > MAX_SEARCH_SIZE:
        return f"it is worked out only up to n = {MAX_SEARCH_SIZE}"
    # Where Eve knows more than z, the limit alone is worth giving.
    return source.validity.why_no_guarantee if source.informed_model is source.model else ""


def band_of(source: Source, alphas: Sequence[float]) -> Band:
    """The band at these α."""
    status = source.validity.guarantee
    limits = [limit_on(source, alpha).beta for alpha in alphas]
    report_progress("Proving the guarantee")
    guarantees = [
        1.0 if status == "none" else quick_guarantee(source, alpha, _TIGHT_ENOUGH * limit)
        for alpha, limit in zip(alphas, limits, strict=True)
    ]
    detector = "aligned" if source.impairments and not source.stack else "chernoff"
    return Band(alpha=tuple(alphas), limit=tuple(limits), guarantee=tuple(guarantees), status=status, detector=detector)


def quick_guarantee(source: Source, alpha: float, enough: float) -> float:
    """The upper edge alone. The proof stops once it is down to `enough`."""
    if source.stack:
        form = StackedForm(source.stack, alpha)
        return 1.0 if form.why_no_guarantee else form.guarantee(alpha, enough)
    if source.impairments:
        return aligned_guarantee(source, alpha).beta or 1.0
    model = source.informed_model
    detector = chernoff_detector(model, alpha)
    return proof_for(model.cov, detector, model.floor).at(detector.threshold(model.cov, alpha), enough).beta
