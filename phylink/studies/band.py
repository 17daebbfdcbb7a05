"""The band between the limit and the guarantee, in which the best detector's worst case lies."""

from collections.abc import Sequence

import numpy as np

from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.quadratic import proof_for
from phylink.findings.validity import GuaranteeStatus
from phylink.progress import report_progress
from phylink.sources.source import Source
from phylink.studies.stored import Record
from phylink.theory.model import GaussianModel
from phylink.theory.region import error_region
from phylink.trial.limits import limits_on
from phylink.trial.requirements import MAX_SEARCH_SIZE

_TIGHT_ENOUGH = 1.1


class Band(Record):
    """Both edges at some values of α, for an Eve who has all that the source lets her know."""

    alpha: tuple[float, ...]
    limit: tuple[float, ...]
    """No detector gets β below this."""
    guarantee: tuple[float, ...]
    """Against the `chernoff` detector for that α, no attack gets β above this. 1 if nothing is proved."""
    status: GuaranteeStatus
    """Whether the guarantee is proved, or only predicted because the covariance was estimated."""

    def at(self, alphas: Sequence[float]) -> "Band":
        """The part at these α."""
        limit, guarantee = ([edge[self.alpha.index(a)] for a in alphas] for edge in (self.limit, self.guarantee))
        return Band(alpha=tuple(alphas), limit=tuple(limit), guarantee=tuple(guarantee), status=self.status)


def why_no_band(source: Source) -> str:
    """The reason why a source gets no band, if there is one."""
    if source.model.solution.cause:
        return "D* is infinite"
    if source.search_size > MAX_SEARCH_SIZE:
        return f"it is worked out only up to n = {MAX_SEARCH_SIZE}"
    # Where Eve knows more than z, the limit alone is worth giving.
    return source.validity.why_no_guarantee if source.informed_model is source.model else ""


def band_of(source: Source, alphas: Sequence[float]) -> Band:
    """The band at these α."""
    report_progress("Proving the guarantee")
    model = source.informed_model
    if source.validity.guarantee == "none":
        return Band(
            alpha=tuple(alphas), limit=quick_limits(source, alphas), guarantee=(1.0,) * len(alphas), status="none"
        )
    limit, guarantee = zip(*(_edges(model, alpha) for alpha in alphas), strict=True)
    limit = tuple(np.maximum(limit, error_region(model.cov, model.optimal).exact(alphas)).tolist())
    return Band(alpha=tuple(alphas), limit=limit, guarantee=guarantee, status=source.validity.guarantee)


def quick_limits(source: Source, alphas: Sequence[float]) -> tuple[float, ...]:
    """The lower edge alone, for the attack that is strongest at the middle α."""
    attack = source.informed_model.chernoff(sorted(alphas)[len(alphas) // 2])
    return tuple(limit.beta for limit in limits_on(source, attack, True, alphas))


def quick_guarantee(model: GaussianModel, alpha: float, enough: float) -> float:
    """The upper edge alone. The proof stops once it is down to `enough`."""
    detector = chernoff_detector(model, alpha)
    return proof_for(model.cov, detector, model.floor).at(detector.threshold(model.cov, alpha), enough).beta


def _edges(model: GaussianModel, alpha: float) -> tuple[float, float]:
    """The limit and the guarantee at one α."""
    limit = float(error_region(model.cov, model.chernoff(alpha)).exact(alpha))
    return limit, quick_guarantee(model, alpha, _TIGHT_ENOUGH * limit)
