"""The limit on β, and the exact curve of any one attack. Both allow for the receiver's impairments."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phylink.sources.source import Source
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.region import error_region
from phylink.theory.impaired.limit import impaired_limit
from phylink.theory.rates import Interval
from phylink.trial.requirements import MAX_SEARCH_SIZE

_sampled = lru_cache(maxsize=2)(impaired_limit)
"""An audit asks for the maximin attack's curve twice: as that attack's, and as the limit."""
_CLEARLY = 1.1
"""A β is clearly higher than another if it is so by this factor."""


class BestBeta(NamedTuple):
    """β of the best detector against one attack at one α."""

    beta: float
    interval: Interval | None = None
    """With impairments β is sampled, and this is its 95% interval."""
    coherent: float | None = None
    """With impairments, the same β without them."""


def exact_curve(
    source: Source, model: GaussianModel, attack: GaussianAttack, alphas: Sequence[float]
) -> list[BestBeta]:
    """At each α, for an attack on the z of one of the source's models."""
    coherent = np.ravel(error_region(model.cov, attack).exact(alphas))
    if source.impairments is None:
        return [BestBeta(beta) for beta in coherent.tolist()]
    # Impairments cannot help Bob, so a sample below the coherent curve is there by chance.
    sampled = np.maximum(_sampled(model.cov, attack, source.impairments, tuple(alphas), source.seed), coherent)
    rows = np.vstack([sampled, coherent]).T.tolist()
    return [BestBeta(beta, (low, high), clean) for beta, low, high, clean in rows]


def limiting_attack(source: Source) -> str:
    """The attack behind the limit. None stronger than the paper's is searched for on a large or a shrunk model."""
    if source.stack:
        return "maximin"
    if max(source.search_size, source.model.rank) > MAX_SEARCH_SIZE or source.model.unshrunk is not source.model:
        return "optimal"
    return "maximin"


def limit_on(source: Source, alpha: float) -> BestBeta:
    """The limit: no detector gets β below it. Every study takes it from here."""
    return limit_around(source, alpha, [alpha])[0]


def limit_around(source: Source, alpha: float, alphas: Sequence[float]) -> list[BestBeta]:
    """The exact curve of the attack that sets the limit at `alpha`. At other α it is a weaker limit."""
    if source.stack:
        return [
            BestBeta(beta) for beta in np.ravel(source.stack.region(source.stack.maximin(alpha)).exact(alphas)).tolist()
        ]
    too_large = source.search_size > MAX_SEARCH_SIZE
    model = (source.exact_model or source.model) if too_large else source.informed_model
    attack = model.maximin(alpha) if limiting_attack(source) == "maximin" else model.optimal
    return exact_curve(source, model, attack, alphas)


def papers_curve(source: Source, alpha: float) -> float:
    """A quick lower limit: the exact curve of the paper's attack, with Eve's own channel and without impairments."""
    return (source.stack or source.informed_model).papers_curve(alpha)


def eves_channel_matters(source: Source, alphas: Sequence[float] = (0.01,)) -> bool:
    """Whether Eve does clearly better with her own channel to Bob than with the paper's z alone, at any of these α."""
    informed = source.informed_model
    if informed is source.model:
        return False
    alone = source.stack.papers if source.stack else source.exact_model or informed.with_z_cut_to(source.model.cov.m)
    return any(papers_curve(source, alpha) > _CLEARLY * alone.papers_curve(alpha) for alpha in alphas)
