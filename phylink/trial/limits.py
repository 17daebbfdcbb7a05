"""The limit on β against one attack on a source, with its receiver's impairments allowed for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylink.sources.source import Source
from phylink.theory.distorted_limit import distorted_limit
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.rates import Interval
from phylink.theory.region import error_region

_CLEARLY = 1.1


class Limit(NamedTuple):
    """β of the best detector at one α. The last two are given only for a receiver with impairments."""

    beta: float
    interval: Interval | None = None
    coherent: float | None = None
    """The same without the impairments."""


def limits_on(source: Source, attack: GaussianAttack, informed: bool, alphas: Sequence[float]) -> list[Limit]:
    """The limit at each α, against an attack on the paper's z or on all that Eve knows."""
    cov = source.model_for(informed).cov
    coherent = np.ravel(error_region(cov, attack).exact(alphas))
    if source.distortions is None:
        return [Limit(beta) for beta in coherent.tolist()]
    sampled = np.maximum(distorted_limit(cov, attack, source.distortions, alphas, source.seed), coherent)
    return [Limit(beta, (low, high), clean) for beta, low, high, clean in np.vstack([sampled, coherent]).T.tolist()]


def eves_channel_matters(source: Source, alphas: Sequence[float] = (0.01,)) -> bool:
    """Whether Eve does clearly better with her own channel to Bob than with the paper's z alone, at any of these α."""
    if source.informed_model is source.model:
        return False
    alone = source.informed_model.with_z_cut_to(source.model.cov.m)
    return any(source.informed_model.papers_curve(alpha) > _CLEARLY * alone.papers_curve(alpha) for alpha in alphas)
