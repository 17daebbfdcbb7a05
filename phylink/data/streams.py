"""Noticing a capture whose rows take turns, as when each antenna or stream has a row of its own."""

import numpy as np

from phylink.data.packets import flat
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array, power

_LONGEST_PERIOD, _ROWS = 16, 4000


def streams_in_rows(capture: Array, lag: int) -> list[Finding]:
    """A warning if rows are clearly more alike a few apart than side by side, and the lag pairs unlike ones."""
    if not lag or len(capture) < 3 * _LONGEST_PERIOD:
        return []
    rows = np.nan_to_num(flat(capture[:_ROWS]).astype(complex))
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    overlaps = [(rows[:-apart].conj() * rows[apart:]).sum(axis=1) for apart in range(1, _LONGEST_PERIOD + 1)]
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
