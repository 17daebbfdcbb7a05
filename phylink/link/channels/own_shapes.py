"""Checking what a user's channel returns, and turning paths into frequency responses."""

from typing import Any

import numpy as np

from phylink.errors import PhylinkError
from phylink.link.channels.profiles import steering, summed_paths
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.linalg import Array

_LONGEST_DELAY = 0.01
"""In seconds: 3,000 km."""
_MOST_STEPS = 512


def response(taps: Array, delays: Array, frequencies: Array) -> Array:
    """From taps of shape (frames, phases, rx, tx, paths) and delays of shape (frames, rx or 1, tx or 1, paths)."""
    if (delays == delays[:1, :1, :1]).all():
        return summed_paths(taps, steering(frequencies, delays[0, 0, 0]))
    parts = []
    for rows in np.array_split(np.arange(len(taps)), 1 + delays.size * len(frequencies) // 2**21):
        angles = (2 * np.pi * (-delays[rows, ..., None] * frequencies % 1)).astype(np.float32)
        parts.append(np.moveaxis(np.moveaxis(taps[rows], 1, 3) @ (np.cos(angles) + 1j * np.sin(angles)), 3, 1))
    return np.concatenate(parts)


def time_steps(spec: LinkSpec) -> tuple[list[int], float]:
    """The step of a Sionna model at which each packet is sent, and the sampling frequency."""
    protocol = spec.protocol
    if protocol.one_pair:
        return [0, 1], 1e3 / protocol.delay_ms if protocol.delay_ms else 1e12
    microseconds = np.round(1e3 * (protocol.times_ms - protocol.times_ms[0])).astype(int)
    step = int(np.gcd.reduce(microseconds)) or 1
    if (count := microseconds[-1] // step + 1) > _MOST_STEPS:
        raise PhylinkError(
            f"this enrolment and window take {count:,} time steps of a Sionna model, past the limit of {_MOST_STEPS}; "
            "shorten them, or make protocol.delay_ms a multiple of protocol.interval_ms"
        )
    return (microseconds // step).tolist(), 1e6 / step


def of_a_model(name: str, returned: Any, spec: LinkSpec, notes: dict[str, None]) -> tuple[Array, Array]:
    """Sionna's (a, tau) as the arguments of `response`."""
    bob = spec.bob.all_antennas
    alice = spec.alice.antennas
    expected = (
        f"a of shape (batch, receivers, {bob}, transmitters, {alice}, paths, time steps), for Bob's {bob} and Alice's "
        f"{alice} antennas, and tau of shape (batch, receivers, transmitters, paths)"
    )
    if not isinstance(returned, tuple | list) or len(returned) < 2:
        raise PhylinkError(f"{name} must return (a, tau): {expected}")
    a = _numbers(name, returned[0])
    tau = _numbers(name, returned[1]).real
    fits = a.ndim == 7 and a.size and (a.shape[2], a.shape[4]) == (bob, alice)
    if not fits or tau.shape not in (a.shape[:6], tuple(a.shape[axis] for axis in (0, 1, 3, 5))):
        raise PhylinkError(f"{name} returned the shapes {a.shape} and {tau.shape}, but this link needs {expected}")
    if a.shape[1] * a.shape[3] > 1:
        notes["Its first receiver is Bob and its first transmitter is Alice. The others are not used."] = None
    steps = time_steps(spec)[0]
    if spec.protocol.one_pair:
        steps = [0, -1][: a.shape[6]]
        if a.shape[6] > 2:
            notes[f"It returns {a.shape[6]} time steps of its own. The first is phase I, and the last is phase II."] = (
                None
            )
    elif a.shape[6] != steps[-1] + 1:
        raise PhylinkError(
            f"{name} returned {a.shape[6]} time steps, but this enrolment and window need {steps[-1] + 1}"
        )
    taps = np.moveaxis(a[:, 0, :, 0][..., steps], -1, 1)
    return taps, _in_seconds(name, taps, tau[:, 0, :, 0] if tau.ndim == 6 else tau[:, :1, :1])


def of_a_function(name: str, given: Any, size: tuple[int, int, int], spec: LinkSpec, frequencies: Array) -> Array:
    """One link's response at these frequencies. `size` is its frames, receive antennas and transmit antennas."""
    frames, rx, tx = size
    used = spec.ofdm.frequencies
    as_paths = isinstance(given, tuple) and len(given) == 2
    values = _numbers(name, given[0] if as_paths else given)
    delays = _numbers(name, given[1]).real if as_paths else None
    width = values.shape[-1] if as_paths and values.size else len(used)
    times = len(spec.protocol.times_ms)
    if values.shape not in ((frames, 1, rx, tx, width), (frames, times, rx, tx, width)) or (
        delays is not None and delays.shape not in ((width,), (frames, width), (frames, rx, tx, width))
    ):
        found = f"the shapes {values.shape} and {delays.shape}" if delays is not None else f"the shape {values.shape}"
        raise PhylinkError(
            f"{name} has {found}. It must be a frequency response of shape {frames, times, rx, tx, len(used)}: frames, "
            f"times, receive antennas, transmit antennas and used subcarriers. Or it must be a tuple of path gains "
            f"({frames}, {times}, {rx}, {tx}, paths) and delays ({frames}, paths). A function with a parameter "
            "`times` is given the time of each packet"
        )
    if delays is None:
        return values[..., np.searchsorted(used, frequencies)]
    shared = delays if delays.ndim == 4 else np.broadcast_to(delays, (frames, width))[:, None, None]
    return response(values, _in_seconds(name, values, shared), frequencies)


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.asarray(given, complex)
    except (TypeError, ValueError, RuntimeError):
        raise PhylinkError(f"{name} is not made of arrays of numbers; give paths as a tuple (gains, delays)") from None
    if not np.isfinite(values).all():
        raise PhylinkError(f"{name} has NaN or infinity; give a missing path the gain 0")
    return values


def _in_seconds(name: str, taps: Array, delays: Array) -> Array:
    """A path without gain may have any delay: Sionna's UMi pads with delays of seconds, and its ray tracer with −1."""
    if (longest := np.where(taps.any(axis=1), delays, 0.0).max(initial=0.0)) > _LONGEST_DELAY:
        raise PhylinkError(f"{name} has delays of up to {longest:.3g}, but they must be in seconds")
    return delays
