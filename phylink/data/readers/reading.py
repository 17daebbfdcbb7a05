"""From a file's variables to packets."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from phylink.data.packets import Grid, whole_grid
from phylink.data.readers import layout
from phylink.data.readers.containers.variable import MAX_VALUES, Variable
from phylink.data.readers.polar import joined_if_polar
from phylink.errors import PhylinkError
from phylink.memory import memory_limit
from phylink.theory.linalg import Array
from phylink.theory.rows import thinned

_BYTES_PER_VALUE = 64
"""At the peak, for a capture whose phase and slope are removed. Plain frames take half of it."""
_PADDING = 8
"""Empty antennas and pairs of real numbers make a frame look up to this many times as long as it is."""


@dataclass(frozen=True)
class ReadingOptions:
    """The arguments of `load_data` that say how to read an array."""

    axes: str | Iterable[str] | None = None
    frames_axis: int | None = None
    subcarriers: str | Iterable[int] | None = None


def read_packets(chosen: Mapping[str, Variable], options: ReadingOptions) -> tuple[dict[str, Array], Grid, list[str]]:
    """Each of x, y and z that is given, as packets; the grid of x; and notes on what was read."""
    for variable in chosen.values():
        variable.check()
    first = chosen["x"]
    if options.frames_axis is None and len({variable.frames_axis for variable in chosen.values()}) == 1:
        options = replace(options, frames_axis=first.frames_axis)
    layouts = _layouts({role: variable.shape for role, variable in chosen.items()}, options)
    sizes = {role: (each.length("antenna"), each.length("subcarrier")) for role, each in layouts.items()}
    if sizes["x"] != sizes.get("y", sizes["x"]):
        raise PhylinkError(f"x and y must have the same shape, not {first.shape} and {chosen['y'].shape}")
    selected = len(layout.selection(options.subcarriers, sizes["x"][1]))
    layout.check_size(selected * max(sizes["x"][0] // _PADDING, 1), int(np.prod(sizes.get("z", 0))) // 2)
    _check_memory(sum(variable.size for variable in chosen.values()) * (2 if len(chosen) == 1 else 1))

    packets = {}
    notes = list(dict.fromkeys(variable.about for variable in chosen.values() if variable.about))
    for role, variable in chosen.items():
        values = variable.read()
        if options.axes is None or len(variable.shape) != len(first.shape):
            axis = layouts[role].roles.index("frame")
            values = joined_if_polar(values, axis)
            if values.shape != variable.shape:
                notes.append(f"{variable.name} holds phases, and amplitudes that are taken as linear.")
            layouts[role] = layout.guessed_layout(values.shape, axis, layout.pair_axis(values, axis))
        elif "complex" in layouts[role].roles:
            _refuse_polar(variable.name, values.reshape(layouts[role].shape), layouts[role].roles.index("frame"))
        packets[role] = layouts[role].packets(values)
    if options.subcarriers is not None and options.axes is None:
        layout.check_subcarrier_axis(layouts["x"])
    if packets["x"].shape != packets.get("y", packets["x"]).shape:
        raise PhylinkError(f"x and y must be alike, but x is read as {layouts['x']} and y as {layouts['y']}")
    of_x = layouts["x"]
    whole = whole_grid(
        packets["x"], whole_frame=of_x.stored(first.shape), names=of_x.antenna_names, senders=of_x.senders
    )
    grid = selected_grid(whole, options)
    for role, variable in chosen.items():
        if role != "z" and grid.selected:
            packets[role] = packets[role][..., grid.subcarriers]
        packets[role] = _checked(variable.name, packets[role])
    others = [f"{v.name} {v.shape} as {role}" for role, v in chosen.items() if role != "x"]
    how = f"{first.name} {first.shape} is read as {layouts['x']}"
    if others:
        how += f", with {' and '.join(others)}"
    return packets, grid, [f"{how}.", *notes]


def _refuse_polar(name: str, parts: Array, frame_axis: int) -> None:
    if joined_if_polar(parts, frame_axis).shape != parts.shape:
        raise PhylinkError(
            f"{name} holds amplitudes and phases, and not real and imaginary parts; leave out --axes, or save the "
            "complex values"
        )


def _check_memory(values: int) -> None:
    """Refuse from the headers what could only end in a full memory. A capture counts as both x and y."""
    most = int(min(2 * MAX_VALUES, memory_limit() / _BYTES_PER_VALUE))
    if values > most:
        raise PhylinkError(
            f"x, y and z have {values:,} values together, which would take about {values * _BYTES_PER_VALUE / 1e9:.0f} "
            f"GB to analyse; the limit here is {most:,} values, so save fewer frames"
        )


def selected_grid(grid: Grid, options: ReadingOptions) -> Grid:
    """The grid of the subcarriers that the user chose."""
    indices = layout.selection(options.subcarriers, grid.file_shape[1])
    return replace(grid, subcarriers=indices, selected=options.subcarriers is not None)


def _layouts(shapes: Mapping[str, layout.Shape], options: ReadingOptions) -> dict[str, layout.Layout]:
    """From the shapes alone. Named axes hold for each array with as many axes as x."""
    if options.axes is None:
        axes = layout.frame_axes(shapes, options.frames_axis)
        return {role: layout.guessed_layout(shape, axes[role]) for role, shape in shapes.items()}
    first = layout.named_layout(options.axes, shapes["x"])
    frames = first.length("frame")
    layouts = {}
    for role, shape in shapes.items():
        if len(shape) == len(shapes["x"]):
            layouts[role] = layout.named_layout(options.axes, shape)
        elif frames in shape:
            layouts[role] = layout.guessed_layout(shape, shape.index(frames))
        if role not in layouts or layouts[role].length("frame") != frames:
            raise PhylinkError(f"the arrays hold unequal numbers of frames: x has {frames}, but {role} is {shape}")
    return layouts


def _checked(name: str, packets: Array) -> Array:
    """With NaN for the entries that are never finite, such as unused subcarriers in dB."""
    if np.isinf(packets).any():
        packets = np.where(np.isfinite(packets).mean(axis=0) < 0.01, np.nan, packets)
    if np.isinf(packets).any():
        row = np.argmax(np.isinf(packets).any(axis=(1, 2)))
        raise PhylinkError(f"{name} has an infinite value, first in frame {row} (counted from 0)")
    largest = np.nan_to_num(np.abs(thinned(packets, 1000))).max().item()
    if not 1e-100 < (largest or 1.0) < 1e100:
        raise PhylinkError(f"{name} has values beyond 1e±100, whose powers overflow; rescale it")
    return packets
