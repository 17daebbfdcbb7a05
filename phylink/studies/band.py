"""The band between the limit and the guarantee, in which the best detector's worst case lies."""

from collections.abc import Sequence

from phylink.findings.validity import GuaranteeStatus
from phylink.report.records import Record
from phylink.sources.source import Source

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


def band_of(source: Source, alphas: Sequence[float]) -> Band:
    """The band at these α."""
    theory = source.theory
    limits = [theory.limit(alpha).beta for alpha in alphas]
    guarantees = [theory.guarantee(alpha, _TIGHT_ENOUGH * limit) for alpha, limit in zip(alphas, limits, strict=True)]
    return Band(
        alpha=tuple(alphas),
        limit=tuple(limits),
        guarantee=tuple(guarantees),
        status=source.validity.guarantee,
        detector=theory.guaranteed_detector,
    )
