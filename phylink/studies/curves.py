"""The error curves as a result stores them."""

import math
from collections.abc import Sequence

import numpy as np

from phylink.report.records import MaybeNumber, Record
from phylink.sources.source import Source
from phylink.theory.rates import Interval


class Curves(Record):
    """The three limits on β against the paper's optimal attack, at some values of α."""

    alpha: tuple[float, ...]
    kl_bound: tuple[MaybeNumber, ...]
    reverse_kl_bound: tuple[MaybeNumber, ...]
    exact: tuple[MaybeNumber, ...]
    """NaN, like the two bounds, where the Gaussian model does not describe recorded frames."""
    exact_interval: tuple[Interval, ...] | None = None
    """With impairments the exact curve is sampled, and these are its 95% intervals."""
    coherent: tuple[float, ...] | None = None
    """With impairments, the exact curve of the same link without them."""

    def only_where(self, backed: Sequence[bool]) -> "Curves":
        """The curves with NaN at the other α."""
        kept = {
            name: [value if keep else math.nan for value, keep in zip(getattr(self, name), backed, strict=True)]
            for name in ("kl_bound", "reverse_kl_bound", "exact")
        }
        return Curves(**self.model_dump() | kept)


def curves_at(source: Source, alphas: tuple[float, ...]) -> Curves:
    """The limits at these α."""
    attack = source.theory.papers_attack
    region = source.theory.region(attack)
    fields = {name: getattr(region, name)(alphas).tolist() for name in ("kl_bound", "reverse_kl_bound")}
    limits = source.theory.exact_curve(attack, alphas)
    if any(limit.interval for limit in limits):
        fields |= {
            "exact_interval": [limit.interval for limit in limits],
            "coherent": [limit.coherent for limit in limits],
        }
    return Curves(alpha=alphas, exact=tuple(limit.beta for limit in limits), **fields)


def curves_around(source: Source, alphas: tuple[float, ...]) -> Curves:
    """The limits on a grid for plotting, from a decade below the smallest of `alphas` up to 1."""
    grid = np.append(np.geomspace(min((*alphas, 1e-3)) / 10, 0.5, 80), np.linspace(0.55, 1, 10))
    return curves_at(source, tuple(grid.tolist()))
