"""Scales and ticks for error rates."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROBIT_TICKS = (1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
PROBIT_TOP = 0.9996
_FEW_DECADES = 2


def probit_scales(ax: "Axes") -> None:
    """Those of a DET plot, on which Gaussian scores give straight lines."""
    functions = (lambda rates: ndtri(np.clip(rates, 1e-12, 1 - 1e-12)), ndtr)
    ax.set_xscale("function", functions=functions)
    ax.set_yscale("function", functions=functions)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(_PROBIT_TICKS, [f"{tick:g}" for tick in _PROBIT_TICKS])
    ax.set(xlim=(2e-4, 0.95), ylim=(1e-4, 0.9997))


def log_ticks(ax: "Axes") -> None:
    """On a short logarithmic x axis, Matplotlib's own labels would overprint."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = ax.get_xlim()
    if np.log10(high / low) < _FEW_DECADES:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
