"""A capture of Alice, alone or with one of an impostor, as a survey in which stretches of time stand for visits."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from phylink.data.channel_data import ChannelData
from phylink.data.checks.streams import streams_in_rows
from phylink.data.packets import Capture
from phylink.data.readers.one_capture import Given, read_capture
from phylink.data.readers.reading import ReadingOptions
from phylink.data.survey.building import LabelledPackets, from_labelled
from phylink.data.survey.matching import joined_captures
from phylink.data.survey.recordings import Survey
from phylink.errors import PhylinkError
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array

_MOST_STRETCHES = 20
_FEWEST_STRETCHES = 6
_USUAL_PACKETS = 50
_FEWEST_PACKETS = 5
"""In one stretch of the shorter capture."""


def _mac_address(given: str) -> bytes | None:
    """The address that a text like "aa:bb:cc:00:11:22" names. None for anything else."""
    if re.fullmatch(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", given.strip().lower()):
        return bytes.fromhex(re.sub("[:-]", "", given))
    return None


def both_captures(alice: Given, impostor: Given, x: str | None, options: ReadingOptions) -> tuple[Capture, Capture]:
    """The impostor is a file or arrays; a MAC address in Alice's log; or one in another log, as in FILE@ADDRESS."""
    file, _, last = impostor.rpartition("@") if isinstance(impostor, str) else ("", "", "")
    address = _mac_address(last)
    if address and not file:
        return read_capture(alice, x, options, address.__ne__), read_capture(alice, x, options, address.__eq__)
    own = read_capture(alice, x, options)
    try:
        other = read_capture(file, x, options, address.__eq__) if address else read_capture(impostor, x, options)
    except PhylinkError as error:
        raise PhylinkError(f"its impostor cannot be read: {error}") from None
    often = [sender for sender, count in other.senders.items() if count >= _FEWEST_STRETCHES * _FEWEST_PACKETS]
    if not address and len(often) > 1 and often[0] == next(iter(own.senders), None):
        raise PhylinkError(
            f"most packets in the impostor's log come from Alice's own address {often[0].hex(':')}, and others from "
            f"{often[1].hex(':')}; say which is the impostor, as in --impostor {impostor}@{often[1].hex(':')}"
        )
    return own, other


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
    whole, used = joined_captures({"Alice's capture": alice, "the impostor's capture": impostor})
    if len(used) < 2:
        own, other = (" × ".join(map(str, each.packets.shape[1:])) for each in (alice, impostor))
        raise PhylinkError(
            f"Alice's packets have {own} antennas × subcarriers, but the impostor's have {other}, and they are not "
            "known to share any; record both on one channel, or cut both arrays to the same entries"
        )
    if any(streams_in_rows(each.packets, 1) for each in (alice, impostor)):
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
    labelled = LabelledPackets(replace(whole, notes=notes, doubts=[*whole.doubts, *doubts]), places, visits)
    return from_labelled(name, labelled, lag, remove, lambda names, numbers: None, impostor=True)
