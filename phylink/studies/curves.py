"""The error curves as a result stores them."""

import numpy as np

from phylink.studies.stored import Record
from phylink.theory.region import ErrorRegion


class Curves(Record):
    """The three limits on β against the paper's optimal attack, at some values of α."""

    alpha: tuple[float, ...]
    kl_bound: tuple[float, ...]
    reverse_kl_bound: tuple[float, ...]
    exact: tuple[float, ...]


def curves_at(region: ErrorRegion, alphas: tuple[float, ...]) -> Curves:
    """The limits at these α."""
    limits = {name: getattr(region, name)(alphas).tolist() for name in ("kl_bound", "reverse_kl_bound", "exact")}
    return Curves(alpha=alphas, **limits)


def curves_around(region: ErrorRegion, alphas: tuple[float, ...]) -> Curves:
    """The limits on a grid for plotting, from a decade below the smallest of `alphas` up to 1."""
    grid = np.append(np.geomspace(min(*alphas, 1e-3) / 10, 0.5, 80), np.linspace(0.55, 1, 10))
    return curves_at(region, tuple(grid.tolist()))
