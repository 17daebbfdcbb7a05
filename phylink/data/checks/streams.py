"""Noticing that the rows are not what they were taken for: one packet after another."""

import numpy as np

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.gaussian.covariance import MAX_N
from phylink.theory.linalg import Array, power
from phylink.theory.rows import flat, inner, lengths

_LONGEST_PERIOD = 16
_ROWS = 4000
_FEWEST_SUBCARRIERS = 4
_FLAT_VALUES = 2**16


def doubts_on_axes(packets: Array, lag: int) -> list[Finding]:
    """For axes that nobody named: whether another reading fits the amplitudes better."""
    if packets[0].size == 1:
        return _on_a_flat_array(np.nan_to_num(packets[:_FLAT_VALUES].ravel()).astype(complex)) if lag else []
    if packets.shape[2] < _FEWEST_SUBCARRIERS:
        return []
    amplitudes = np.abs(np.nan_to_num(packets[:_ROWS]).astype(complex))
    amplitudes /= amplitudes.mean(axis=0).clip(1e-300)  # a gain may differ from slot to slot
    smooth = np.mean(np.diff(amplitudes, axis=0) ** 2) < amplitudes.var(axis=0).mean()
    steady = amplitudes.var(axis=2).mean() < 0.1 * amplitudes.var(axis=0).mean()
    if not (smooth and steady):
        return []
    text = (
        f"The channel is the same on all {packets.shape[2]} subcarriers, and changes smoothly over the frames. If the "
        "two axes are the other way round, it is static and Eve passes far more often. Name the axes with --axes, as "
        "in subcarrier,frame or frame,subcarrier."
    )
    return [codes.UNCLEAR_AXES(text)]


def _on_a_flat_array(values: Array) -> list[Finding]:
    """Packets that stand end to end are more alike one packet apart than side by side."""
    amplitudes = np.abs(values)
    widths = range(1, min(MAX_N, len(values) // 8) + 1)
    changes = np.array([np.mean((amplitudes[width:] - amplitudes[:-width]) ** 2) for width in widths])
    if len(values) <= 3 * _LONGEST_PERIOD or changes.min() >= changes[0] / 2:
        text = "Each value is read as a packet. If packets stand end to end, give their width: --axes 'frame*52'."
        return [codes.ONE_ENTRY(text)]
    width = widths[np.argmax(changes <= 1.3 * changes.min())]
    text = (
        f"values repeat after {width}, as if packets stood end to end; give their width, as in "
        f"--axes 'frame*{width}', or --axes frame if each value is a packet"
    )
    if _are_packets(values, width):
        raise PhylinkError(f"its {text}")
    return [codes.UNCLEAR_AXES(f"The {text}.")]


def _are_packets(values: Array, width: int) -> bool:
    """Fading by two paths repeats too. But it has no jump where a packet would end, and only two spectral lines."""
    steps = power(np.diff(values))
    before, at_ends, after = (steps[width + shift :: width].mean() for shift in (-2, -1, 0))
    mean = values[: len(values) // width * width].reshape(-1, width).mean(axis=0)
    weaker_lines = np.sort(power(np.fft.ifft(mean)))[:-2].sum()
    return bool(at_ends > before + after or weaker_lines > 0.05 * power(values).mean())


def streams_in_rows(capture: Array, lag: int) -> list[Finding]:
    """A warning if rows are clearly more alike a few apart than side by side, and the lag pairs unlike ones."""
    if not lag or len(capture) < 3 * _LONGEST_PERIOD:
        return []
    rows = np.nan_to_num(flat(capture[:_ROWS]).astype(complex))
    rows /= lengths(rows)
    overlaps = [inner(rows[:-apart], rows[apart:]) for apart in range(1, _LONGEST_PERIOD + 1)]
    # The first ignores a phase of each packet's own. The second also works on a flat channel.
    for likeness in (np.array([power(o).mean() for o in overlaps]), power(np.array([o.mean() for o in overlaps]))):
        rise = likeness - np.minimum.accumulate(likeness)
        period = 1 + int(np.argmax(rise >= 0.8 * rise.max()))
        if rise.max() > 0.2 + 4 / len(rows) and lag % period:
            text = (
                f"Rows are far more alike {period} apart than {lag} apart, so {period} antennas, streams or senders "
                f"seem to take turns in the rows. D* then compares different channels. If {period} rows make up one "
                f"packet, read them with --axes 'frame*{period}{',antenna' * (capture.shape[1] > 1)},subcarrier'."
            )
            return [codes.INTERLEAVED_ROWS(text)]
    return []
