"""Finding what a radio adds to each packet: a phase, perhaps one for each antenna, and a timing offset."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from phylink.data.checks.gaussianity import GaussianTwin
from phylink.data.packets import Grid
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power

_Statistic = Callable[[Array, Array], Array]


def find_alignment(twin: GaussianTwin, grid: Grid) -> Alignment:
    """What makes the pairs of packets more alike than their covariance allows. Its steps are empty for sound data."""
    x, y = twin.data
    antennas = x.shape[1]
    slope = ("slope",) * (x.shape[2] > 3)
    each = [
        Alignment(positions, np.arange(antennas), frozenset(("phase", *slope)), np.ones(x.shape[2], bool))
        for positions in grid.orderings()
    ]
    finest = min(each, key=lambda alignment: np.log(unlikeness(alignment, x, y)).mean())
    found = replace(finest, groups=_phase_groups(twin, finest))
    if slope and _gains_more(twin, _gain(found.with_steps("phase"), found), 0.1):
        return found
    plain = found.with_steps("phase")
    return plain if found.groups.any() or _random_phase(twin, plain) else found.with_steps()


def describe(alignment: Alignment) -> str:
    """The impairments in words, to follow "a random"."""
    groups = int(alignment.groups.max()) + 1
    antennas = len(alignment.groups)
    where = " on each antenna" if groups == antennas else f" on each of {groups} groups of antennas"
    if "slope" in alignment.steps:
        return f"phase{where}, and a timing offset" if groups > 1 else "phase and timing offset"
    return f"phase{where}" if groups > 1 else "phase"


def unlikeness(alignment: Alignment, x: Array, y: Array) -> Array:
    """1 − cos² between x and y, once y is aligned to x."""
    norms = (power(x).sum(axis=(1, 2)) * power(y).sum(axis=(1, 2))).clip(1e-300)
    return np.asarray((1 - np.abs(alignment.products(y, x)).sum(axis=1) ** 2 / norms).clip(1e-9))


def _gain(coarse: Alignment, fine: Alignment) -> _Statistic:
    return lambda x, y: np.log(unlikeness(coarse, x, y) / unlikeness(fine, x, y))


def _gains_more(twin: GaussianTwin, gain: _Statistic, margin: float) -> bool:
    means = twin.compare(gain)
    return means is not None and means[0] > means[1] + margin


def _random_phase(twin: GaussianTwin, alignment: Alignment) -> bool:
    def of_powers(x: Array, y: Array) -> Array:
        return np.asarray(1 - 2 * np.abs(x * y) / (power(x) + power(y)).clip(1e-300)).ravel()

    def gain_of_turning(x: Array, y: Array) -> Array:
        """A steady phase between x and y is no random one, so it is taken out first."""
        products = alignment.products(y, x)[:, 0]
        powers = (power(x) + power(y)).sum(axis=(1, 2)) * (1 + 1e-9) + 1e-300
        steady = (products * np.exp(-1j * np.angle(products.sum()))).real
        return np.asarray(np.log((powers - 2 * steady) / (powers - 2 * np.abs(products))))

    single = twin.data[0][0].size == 1  # then only the powers can be alike
    means = twin.compare(of_powers if single else lambda x, y: unlikeness(alignment, x, y))
    return means is not None and means[0] < 0.85 * means[1] and _gains_more(twin, gain_of_turning, 0.02)


def _phase_groups(twin: GaussianTwin, finest: Alignment) -> Array:
    """For each antenna, the number of the group whose phase it shares."""
    x, y = twin.data
    common = replace(finest, groups=0 * finest.groups)
    gain = _gain(common, finest)
    if len(finest.groups) == 1 or not _gains_more(twin, gain, 0.3):
        return common.groups
    # A phase common to all antennas also sets the data apart from its twin, so look again without one.
    if not _gains_more(GaussianTwin(x, common(y, x), twin.independent), gain, 0.3):
        return common.groups
    products = finest.products(y, x) / np.sqrt(power(x).sum(axis=(1, 2)) * power(y).sum(axis=(1, 2)))[:, None]
    together = np.abs(products.T @ products.conj()) > 0.6 * np.abs(products).T @ np.abs(products)
    return np.asarray(connected_components(together)[1])
