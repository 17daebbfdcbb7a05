"""Predicting the channel of one place of a survey from those of the places around it."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import j0

from phylink.data.survey.recordings import Survey
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array

_NEIGHBOURS = 8
_PHASES = np.geomspace(0.15, 2.4, 5)
"""Values of 2π d / λ at the usual distance d between neighbours. A file does not say λ, so the search chooses."""
_NUGGET = 0.01
"""The share of a recording's power that is taken for noise."""


def predicted_places(survey: Survey, averages: Array, alignment: Alignment) -> tuple[Array, Array]:
    """For each visit and place: the nearest other place, and for each of the `_PHASES` the kriging of its channel.

    The channels are taken to correlate by J0(2π d / λ). Places without positions are taken to stand in a row, in their
    order. No prediction uses the place's own recordings.
    """
    places = np.arange(len(survey.places))
    positions = places[:, None] if survey.positions is None else survey.positions
    nearest = np.zeros(survey.counts.shape, int)
    tables = np.zeros((len(_PHASES), *averages.shape), complex)
    for visit, present in enumerate(map(np.flatnonzero, survey.counts)):
        if len(present) < 2:
            continue
        count = min(_NEIGHBOURS, len(present) - 1)
        found = present[KDTree(positions[present]).query(positions, k=count + 1)[1]]
        others = np.take_along_axis(found, np.argsort(found == places[:, None], kind="stable"), axis=1)[:, :count]
        nearest[visit] = others[:, 0]
        around = positions[others]
        away = np.linalg.norm(around - positions[:, None], axis=2)
        apart = np.linalg.norm(around[:, :, None] - around[:, None], axis=3)
        rows = averages[visit, others.ravel()]
        turned = alignment.without_gain().rows(rows, averages[visit, others[:, 0].repeat(count)])
        for table, wavenumber in zip(tables, _PHASES / (np.median(away[:, 0]) or 1.0), strict=True):
            among = j0(wavenumber * apart) + _NUGGET * np.eye(count)
            weights = np.linalg.solve(among, j0(wavenumber * away)[..., None])
            table[visit] = np.sum(weights * turned.reshape(len(places), count, -1), axis=1)
    return nearest, tables
