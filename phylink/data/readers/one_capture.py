"""One device's packets, from a raw log, a file of arrays, or arrays in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

from phylink.data.checks.streams import doubts_on_axes, streams_in_rows
from phylink.data.packets import Capture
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


def read_capture(given: Given, x: str | None, options: ReadingOptions, senders: Senders | None = None) -> Capture:
    """The variable `x`, or else the largest array. `senders` picks among the MAC addresses of a raw log."""
    if is_path(given) and (raw := read_raw_capture(given, options, senders)):
        return raw
    if senders:
        raise PhylinkError("only a raw log has MAC addresses; give the impostor's own file")
    if is_path(given):
        with opened(given, frames=True) as variables:
            assert isinstance(variables, Variables)
            return capture_among(variables, x, options)
    arrays = given if isinstance(given, Mapping) else {x or "x": given}
    return capture_among(Variables(from_values(arrays), "the dictionary"), x, options)


def capture_among(variables: Variables, x: str | None, options: ReadingOptions, labels: Sequence[str] = ()) -> Capture:
    """The same in a file's variables, of which some may be `labels`."""
    chosen = variables.require(x) if x else variables.largest_array()
    read, grid, notes = read_packets({"x": chosen}, options)
    doubts = [*variables.left_out([chosen], labels), *on_the_axes(read["x"], chosen, options, 1)]
    return Capture(read["x"], grid, notes, doubts)


def on_the_axes(packets: Array, variable: Variable, options: ReadingOptions, lag: int) -> list[Finding]:
    """Whether axes that nobody named may be others. Streams that take turns have a finding of their own."""
    named = (options.axes, options.frames_axis, variable.frames_axis) != (None, None, None)
    return [] if named or streams_in_rows(packets, lag) else doubts_on_axes(packets, lag)
