"""A capture of Alice, alone or with one of an impostor, as a survey in which stretches of time stand for visits."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from phylink.data.channel_data import ChannelData
from phylink.data.readers.one_capture import Capture
from phylink.data.survey.building import LabelledPackets, from_labelled
from phylink.data.survey.recordings import Survey
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

_MOST_STRETCHES = 20
_FEWEST_STRETCHES = 6
_USUAL_PACKETS = 50
_FEWEST_PACKETS = 5
"""In one stretch of the shorter capture."""


def mac_address(given: object) -> bytes | None:
    """The address that a text like "aa:bb:cc:00:11:22" names. None for anything else."""
    if isinstance(given, str) and re.fullmatch(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", given.strip().lower()):
        return bytes.fromhex(re.sub("[:-]", "", given))
    return None


def _stretches(packets: int, shortest: int) -> Array:
    """The stretch of each packet. Their number follows from the shortest capture."""
    return np.arange(packets) * min(max(shortest // _USUAL_PACKETS, _FEWEST_STRETCHES), _MOST_STRETCHES) // packets


def one_place(rows: Frames) -> Survey:
    """The rows of one capture."""
    counts = np.bincount(_stretches(len(rows), len(rows)))
    visits = tuple(str(1 + number) for number in range(len(counts)))
    return Survey(rows.y, counts[:, None], ("alice",), visits, heard=rows.z)


def with_impostor(name: str, alice: Capture, impostor: Capture, lag: int, remove: Collection[str]) -> ChannelData:
    """Both captures are cut into the same number of stretches."""
    if alice.packets.shape[1:] != impostor.packets.shape[1:]:
        own, other = (" × ".join(map(str, each.packets.shape[1:])) for each in (alice, impostor))
        raise PhylinkError(f"Alice's packets have {own} antennas × subcarriers, but the impostor's have {other}")
    if any(doubt.code == codes.INTERLEAVED_ROWS.name for doubt in (*alice.doubts, *impostor.doubts)):
        raise PhylinkError("several streams take turns in the rows of a capture; give each device's packets alone")
    counts = [len(alice.packets), len(impostor.packets)]
    if min(counts) < _FEWEST_STRETCHES * _FEWEST_PACKETS:
        raise PhylinkError(
            f"Alice has {counts[0]} packets and the impostor {counts[1]}, but each needs at least "
            f"{_FEWEST_STRETCHES * _FEWEST_PACKETS}"
        )
    visits = np.concatenate([1 + _stretches(count, min(counts)) for count in counts])
    places = np.repeat(["alice", "impostor"], counts)
    notes = [*alice.notes, *(f"Of the impostor: {note}" for note in impostor.notes)]
    doubts = [*alice.doubts, *(replace(doubt, text=f"Of the impostor: {doubt.text}") for doubt in impostor.doubts)]
    packets = np.concatenate([alice.packets, impostor.packets])
    labelled = LabelledPackets(packets, alice.grid, places, visits, notes, doubts)
    return from_labelled(name, labelled, lag, remove, lambda names, numbers: None, impostor=True)
