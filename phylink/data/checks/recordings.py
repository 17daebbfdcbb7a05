"""The checks of every recording, within and between its files: of one capture, of an impostor, and of a survey."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylink.data.checks.impairments import unlikeness
from phylink.data.checks.streams import streams_in_rows
from phylink.data.packets import Grid
from phylink.data.readers.layout import as_ranges
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array

_FEWEST_ENTRIES = 4
"""Shorter packets can be equal by chance."""
_MANY_REPEATS = 0.1
_FEWEST_PACKETS = 4
_FEWEST_TAPS = 16
_COMPARED_PACKETS = 300
_SHOWN = 5


class Recorded(NamedTuple):
    """Sound packets, sorted by the recording that they belong to. One recording is one place in one visit."""

    packets: Array
    grid: Grid
    counts: Array
    """Of each recording."""
    names: Sequence[str]
    lag: int = 1
    """Between the packets of one recording that are compared."""

    @property
    def each(self) -> list[Array]:
        """The packets of each recording."""
        return np.split(self.packets, np.cumsum(self.counts)[:-1])


def on_a_recording(recorded: Recorded) -> list[Finding]:
    """Those that say it was misread. The checks of the Gaussian model add junk subcarriers and real values."""
    checks = _on_streams, _on_labels, _on_copies, _on_impulse_responses
    return [finding for check in checks for finding in check(recorded)]


def _on_streams(recorded: Recorded) -> Iterator[Finding]:
    for name, packets in zip(recorded.names, recorded.each, strict=True):
        for finding in streams_in_rows(packets, recorded.lag):
            yield replace(finding, text=f"In {name}: {finding.text}") if name else finding
            return


def _on_labels(recorded: Recorded) -> Iterator[Finding]:
    """An entry that is constant within each recording, but not over all, is a label or a setting."""
    long = [packets for packets in recorded.each if len(packets) >= _FEWEST_PACKETS]
    steady = np.all([(packets == packets[0]).all(axis=0) for packets in long], axis=0)
    labels = np.any(steady & (recorded.packets != recorded.packets[0]).any(axis=0), axis=0)
    if labels.any() and not steady.all():
        yield codes.LABEL_ENTRY(
            f"Subcarriers {as_ranges(recorded.grid.subcarriers[labels])} never change within a recording, so they seem "
            "to hold a label and no channel. A detector that reads it stops every impostor. Leave them out with "
            f"--subcarriers {as_ranges(recorded.grid.subcarriers[~labels])}."
        )


def _on_copies(recorded: Recorded) -> Iterator[Finding]:
    if recorded.packets[0].size < _FEWEST_ENTRIES:
        return
    hashes = [hash(packet.tobytes()) for packet in recorded.packets]
    _, first, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    owners = np.repeat(np.arange(len(recorded.counts)), recorded.counts)
    origins = owners[first[kinds]]
    copies = np.flatnonzero(np.bincount(owners, origins != owners) > recorded.counts / 2)
    if len(copies):
        named = [
            f"{recorded.names[copy]} of {recorded.names[origins[owners == copy].min()]}" for copy in copies[:_SHOWN]
        ]
        yield codes.COPIED_PACKETS(
            f"{len(copies)} of {len(recorded.counts)} recordings are copies: {'; '.join(named)}. Alice then seems not "
            "to change, so the threshold is too tight and β too low. Leave the copies out."
        )
    elif (share := 1 - len(first) / len(hashes)) > _MANY_REPEATS:
        yield codes.COPIED_PACKETS(
            f"{share:.0%} of the packets are exact copies of earlier ones. Where a packet is compared with its copy, "
            "the threshold is too tight and β too low. Keep one of each."
        )


def _on_impulse_responses(recorded: Recorded) -> Iterator[Finding]:
    """A timing error turns a spectrum, but shifts an impulse response. So there the spectra are far more alike."""
    packets = max(recorded.each, key=len)[:_COMPARED_PACKETS].astype(complex)
    _, antennas, taps = packets.shape
    if taps < _FEWEST_TAPS or len(packets) < _FEWEST_PACKETS or not packets.imag.any():
        return
    turning = Alignment(np.arange(taps), np.arange(antennas), frozenset({"phase", "slope"}), np.ones(taps, bool))
    spectra = np.fft.fftshift(np.fft.fft(packets), axes=2)
    as_given, transformed = (np.median(unlikeness(turning, each[:-1], each[1:])) for each in (packets, spectra))
    if transformed < as_given / 2:
        yield codes.IMPULSE_RESPONSES(
            "The packets seem to be impulse responses whose first path wanders. They are taken as subcarriers, so "
            "Alice does not match herself and β is too high. Pass their FFT along the taps."
        )
