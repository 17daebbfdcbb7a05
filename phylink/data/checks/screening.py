"""Setting apart what holds no channel: lost packets, odd packets, and empty antennas and subcarriers."""

from dataclasses import replace

import numpy as np

from phylink.data.packets import Packets
from phylink.data.readers.layout import as_ranges
from phylink.errors import PhylinkError
from phylink.theory.linalg import Array


def screened(packets: Packets, notes: list[str]) -> tuple[Packets, Array]:
    """What remains, and which rows those are. A note is added for everything that is dropped."""
    (x, lost_x), (y, lost_y), (z, lost_z) = map(_without_nan, (packets.x, packets.y, packets.z))
    heard = [np.asarray(part.any(axis=2)) for part in (x, y)]
    lost = lost_x | lost_y | lost_z
    empty = ~(heard[0].any(axis=1) & heard[1].any(axis=1) & (z.any(axis=(1, 2)) | ~z.any())) & ~lost
    if (lost | empty).all():
        raise PhylinkError("every frame has an x, y or z that is all zeros or has NaN")
    antennas = _usual_antennas(heard[0][~(lost | empty)])
    odd = ((heard[0] != antennas) | (heard[1] != antennas)).any(axis=1) & ~(lost | empty)
    if x.shape[2] == 1 or (lost | empty | odd).all():  # one entry can be zero by chance
        antennas = np.asarray((heard[0] | heard[1]).any(axis=0))
        odd = np.zeros(len(x), bool)
    for dropped, reason in (
        (empty, "x, y or z is all zeros"),
        (lost, "x, y or z has NaN, as a lost packet does"),
        (odd, "a packet has other antennas than most"),
    ):
        if dropped.any():
            notes.append(f"Dropped {dropped.sum()} row{'s' * int(dropped.sum() > 1)} in which {reason}.")
    kept = ~(lost | empty | odd)
    x, y, z = (part if kept.all() else part[kept] for part in (x, y, z))
    if silent := np.sum(~z.any(axis=0)):
        notes.append(f"Entries of z that are all zeros: {silent}. They add nothing.")
    packets = replace(packets, x=x, y=y, z=z)
    used = np.asarray(x.any(axis=(0, 1)) | y.any(axis=(0, 1)))
    if not used.all():
        notes.append(f"Dropped the subcarriers that are all zeros: {as_ranges(packets.grid.subcarriers[~used])}.")
        packets = packets.with_subcarriers(used)
    if not antennas.all():
        notes.append(f"Dropped {np.sum(~antennas)} of {len(antennas)} antennas, which are empty.")
        packets = packets.with_antennas(antennas)
    return packets, kept


def _without_nan(packets: Array) -> tuple[Array, Array]:
    """The packets with 0 for NaN, and those that are lost. An entry that is nearly always NaN is merely unused."""
    missing = np.isnan(packets)
    if not missing.any():
        return packets, np.zeros(len(packets), bool)
    unused = missing.mean(axis=0) > 0.99
    return np.where(missing, 0, packets), (missing & ~unused).any(axis=(1, 2))


def _usual_antennas(heard: Array) -> Array:
    patterns, counts = np.unique(np.packbits(heard, axis=1), axis=0, return_counts=True)
    return np.unpackbits(patterns[counts.argmax()])[: heard.shape[1]].astype(bool)
