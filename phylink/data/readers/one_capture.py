"""One device's packets, from a raw log, a file of arrays, or arrays in memory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from phylink.data.checks.streams import doubts_on_axes, streams_in_rows
from phylink.data.packets import Grid
from phylink.data.readers.captures import read_raw_capture
from phylink.data.readers.captures.records import Senders
from phylink.data.readers.containers.variable import Variable, from_values
from phylink.data.readers.opening import opened
from phylink.data.readers.reading import ReadingOptions, read_packets
from phylink.data.readers.variables import Variables
from phylink.errors import PhylinkError
from phylink.files import PathLike, is_path
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array

Given = PathLike | Mapping[str, Any] | Array


class Capture(NamedTuple):
    """Packets of shape (packets, antennas, subcarriers), in time order. The first note says how they were read."""

    packets: Array
    grid: Grid
    notes: list[str]
    doubts: list[Finding]


def read_capture(given: Given, x: str | None, options: ReadingOptions, senders: Senders | None = None) -> Capture:
    """The variable `x`, or else the largest array. `senders` picks among the MAC addresses of a raw log."""
    if is_path(given) and (raw := read_raw_capture(given, options, senders)):
        return Capture(*raw, [])
    if senders:
        raise PhylinkError("only a raw log has MAC addresses; give the impostor's own file")
    if is_path(given):
        with opened(given, frames=True) as variables:
            assert isinstance(variables, Variables)
            return _among(variables, x, options)
    arrays = given if isinstance(given, Mapping) else {x or "x": given}
    return _among(Variables(from_values(arrays), "the dictionary"), x, options)


def _among(variables: Variables, x: str | None, options: ReadingOptions) -> Capture:
    chosen = variables.require(x) if x else variables.largest_array()
    read, grid, notes = read_packets({"x": chosen}, options)
    doubts = [*variables.left_out([chosen]), *on_the_layout(read["x"], chosen, options, 1)]
    return Capture(read["x"], grid, [" ".join(notes)], doubts)


def on_the_layout(packets: Array, variable: Variable, options: ReadingOptions, lag: int) -> list[Finding]:
    """Whether several streams take turns in the rows; or else whether axes that nobody named may be others."""
    streams = streams_in_rows(packets, lag)
    named = (options.axes, options.frames_axis, variable.frames_axis) != (None, None, None)
    return streams if streams or named else doubts_on_axes(packets, lag)
