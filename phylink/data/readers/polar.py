"""Channels that were saved as amplitudes and phases."""

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.linalg import Array

AMPLITUDES = ("mag", "magnitude", "amp", "amplitude", "abs")
PHASES = ("phase", "angle", "arg")
"""What such parts are named."""
_ROUNDING = 1.01


def from_polar(amplitudes: Array, phases: Array) -> Array:
    """The complex values. The phases are in radians, or in degrees if they fill the circle as degrees do."""
    turn = _filled_turn(phases) or 2 * np.pi
    if (amplitudes < 0).any() or (np.abs(phases) > _ROUNDING * turn).any():
        raise PhylinkError(
            "it holds amplitudes and phases in unclear units; save the complex values, amplitude × exp(j phase), "
            "with linear amplitudes and phases in radians"
        )
    return amplitudes * np.exp(2j * np.pi / turn * phases)


def joined_if_polar(array: Array, frame_axis: int) -> Array:
    """The array, with an axis of amplitudes and phases joined to one entry if it has such an axis."""
    for axis, length in enumerate(array.shape):
        if length == 2 and axis != frame_axis and array.dtype.kind == "f":
            parts = np.split(array, 2, axis)
            first, second = map(_filled_turn, parts)
            turn = None if first and second else first or second
            amplitudes, phases = parts if second else parts[::-1]
            # A Gaussian part may reach the ends by chance, but does not spread evenly between them.
            if turn and (np.nanmin(amplitudes) >= 0 or np.nanstd(phases) > 0.26 * turn):
                return from_polar(amplitudes, phases)
    return array


def _filled_turn(values: Array) -> float | None:
    """2π or 360, if the values spread over just one turn and reach both of its ends."""
    values = values[np.isfinite(values)]
    if not values.size:
        return None
    ends = np.quantile(values, [0, 0.01, 0.99, 1])
    for turn in (2 * np.pi, 360.0):
        for start in (0.0, -0.5):
            if (np.abs(ends / turn - start - [0, 0, 1, 1]) < [0.01, 0.08, 0.08, 0.01]).all():
                return turn
    return None
