"""Joining the captures of several files on the antennas and the frequencies that they share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phylink.data.packets import Capture
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array

_RARE = 0.1
"""Files of a kind with less than this share are set apart, where they would cost the others some entries."""
_HALF_A_CHANNEL = 32
_EDGE = 4
"""In subcarrier spacings. Fields of one channel differ by less than this at their edges."""


def joined_captures(captures: Mapping[str, Capture]) -> tuple[Capture, list[str]]:
    """The packets of all, and the names of those that are among them. Doubts say what was left out."""
    kinds: dict[str, list[str]] = {}
    for name, each in captures.items():
        grid = each.grid
        kinds.setdefault(f"{grid.file_shape} {grid.names} {grid.positions} {grid.centre}", []).append(name)
    commonest_first = sorted(kinds.values(), key=len, reverse=True)
    usual = captures[commonest_first[0][0]]
    shared = [np.ones(size, bool) for size in usual.packets.shape[1:]]
    doubts: list[Finding] = []
    matches: dict[str, Sequence[Array]] = {}
    for names in commonest_first:
        found = _matches(captures[names[0]], usual, names[0], doubts)
        left = [kept & (places >= 0) for kept, places in zip(shared, found, strict=True)]
        is_free = all(map(np.array_equal, left, shared))
        if is_free or (all(map(np.any, left)) and len(names) >= _RARE * len(captures)):
            shared = left
            matches |= dict.fromkeys(names, found)
    kept = [name for name in captures if name in matches]
    antennas, subcarriers = shared
    packets = [
        captures[name].packets[:, matches[name][0][antennas]][..., matches[name][1][subcarriers]] for name in kept
    ]
    if cut := [name for name, each in zip(kept, packets, strict=True) if each.shape != captures[name].packets.shape]:
        had = " × ".join(map(str, captures[cut[0]].packets.shape[1:]))
        text = (
            f"The files are compared on the {antennas.sum()} × {subcarriers.sum()} antennas × subcarriers that they "
            f"share. That leaves out entries of {len(cut)} of them, such as {Path(cut[0]).name}, which has {had}."
        )
        doubts.append(codes.SHARED_ENTRIES(text))
    grid = replace(usual.grid, antennas=usual.grid.antennas[antennas], subcarriers=usual.grid.subcarriers[subcarriers])
    return Capture(np.concatenate(packets), grid, [], doubts), kept


def _matches(own: Capture, usual: Capture, name: str, doubts: list[Finding]) -> list[Array]:
    """For each antenna and each subcarrier of `usual`, its place in `own`, or −1.

    What a file does not name matches only its like in an array of the same size.
    """
    grids = own.grid, usual.grid
    named = all(grid.names for grid in grids)
    antennas = _places(*(grid.names if named else [(grid.file_shape[0], a) for a in grid.antennas] for grid in grids))
    if own.grid.positions is None or usual.grid.positions is None:
        return [antennas, _places(*([(grid.file_shape[1], k) for k in grid.subcarriers] for grid in grids))]
    mine, theirs = (grid.orderings()[0] for grid in grids)
    if own.grid.centre is not None and usual.grid.centre is not None:
        return [antennas, _places(mine + own.grid.centre - usual.grid.centre, theirs)]
    low, high = sorted(usual.grid.positions[[0, -1]] - own.grid.positions[[0, -1]])
    shifts = _HALF_A_CHANNEL * np.arange(
        math.ceil((low - _EDGE) / _HALF_A_CHANNEL), (high + _EDGE) // _HALF_A_CHANNEL + 1
    )
    options = [[antennas, _places(mine + shift, theirs)] for shift in shifts if len(shifts) > 1]
    if options:
        text = (
            f"The packets of {Path(name).name} have another bandwidth, and the logs do not say which part of the wider "
            "one the narrower fills. They are matched where their amplitudes are most alike."
        )
        doubts.append(codes.SHARED_ENTRIES(text))
    return max(options, key=partial(_likeness, own, usual), default=[antennas, _places(mine, theirs)])


def _places(own: Any, wanted: Any) -> Array:
    places = {label: place for place, label in enumerate(own)}
    return np.array([places.get(label, -1) for label in wanted])


def _likeness(own: Capture, usual: Capture, places: list[Array]) -> float:
    """The cosine between the mean amplitudes of the entries that these places match."""
    shared = [each >= 0 for each in places]
    mine = np.abs(own.packets).mean(axis=0)[np.ix_(*places)][np.ix_(*shared)]
    theirs = np.abs(usual.packets).mean(axis=0)[np.ix_(*shared)]
    return float(np.sum(mine * theirs) / (np.linalg.norm(mine) * np.linalg.norm(theirs) or 1.0))
