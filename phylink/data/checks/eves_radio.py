"""Eve's radio has a phase, a timing and a gain of its own. They must not hide what she knows.

z is never aligned to the x of its row. That would hand her the phase of x, which she cannot know.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phylink.data.checks.gaussianity import GaussianTwin
from phylink.data.cleaning import Aligner, fit_aligner
from phylink.data.packets import Packets, whole_grid
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array, power
from phylink.theory.rows import flat, thinned

_SAMPLE_ROWS = 3000
_COLUMNS = 128
_DIRECTIONS = 32


def own_alignment(x: Array, z: Array, independent: float) -> str | None:
    """What z seems to have of its own, in words, if a Gaussian model of (x, z) would miss what it tells."""
    if not z.any():
        return None
    x, z = (thinned(flat(thinned(part, _SAMPLE_ROWS)).T, _COLUMNS).T[:, None] for part in (x, z))
    twin = GaussianTwin(x, z, independent)
    half = len(x) // 2

    def powers(packets: Array) -> Array:
        """Of each entry, standardised. No phase and no timing offset changes them."""
        values = power(flat(packets))
        return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9))

    # Half of the rows show which powers go together more than in the twin. The other half test that.
    data, drawn = (powers(first[:half]).T @ powers(second[:half]) / half for first, second in (twin.data, twin.twin))
    excess = np.maximum(data - drawn, 0.0) ** 3
    weights = excess / (excess.sum() or 1.0)
    means = twin.compare(lambda x, z: (powers(x[half:]) @ weights * powers(z[half:])).sum(axis=1))
    if means and means[0] > means[1] + 0.03:
        return "phase or timing"
    return "phase or gain" if twin.spread_of_power(lambda _, z: flat(z)) else None


def with_best_z(packets: Packets, bobs: Aligner | None, independent: float, notes: list[str]) -> Packets:
    """The packets with z as it is, cleaned as Bob cleans x, or aligned to itself: whichever tells most about x."""
    packets = _conjugated_where_it_helps(packets, independent, notes)
    z = packets.z
    views = packets.views_of_z()
    if not z.any() or not (bobs or own_alignment(packets.x, z, independent)):
        return packets
    options = []
    if bobs and views:
        cleaned = np.hstack([bobs(bobs.alignment.packets(flat(z)[:, view])) for view in views])
        if cleaned.size < z.size:  # the entries that x lacks stay as they are
            whole = flat(z).astype(complex)
            whole[:, np.concatenate(views)] = flat(cleaned)
            cleaned = whole
        options.append(("was cleaned in the same way", cleaned.reshape(z.shape), 0.0))
    own = [("phase",), ("gain",), ("phase", "slope", "gain")]
    groups = {tuple(groups): groups for groups in (np.zeros(z.shape[1], int), np.arange(z.shape[1]))}.values()
    for steps, grouping in ((steps, grouping) for grouping in groups for steps in own):
        aligned = fit_aligner(z, steps, whole_grid(z), grouping)(z)
        options.append((f"was freed of its own {', '.join(steps)}, without a look at x", aligned, 0.02))
    options.append(("", z, 0.001))
    how, best, _ = max(options, key=lambda option: _explained(packets.x, option[1]) - option[2])
    if how:
        notes.append(f"Eve's z {how}, since it then tells her most.")
    return replace(packets, z=best)


def _conjugated_where_it_helps(packets: Packets, independent: float, notes: list[str]) -> Packets:
    """A radio that swaps I and Q gives the conjugate, which a covariance takes for noise. Eve can undo that."""
    if not packets.z.any():
        return packets
    x = _centred_sample(packets.x)
    z = _centred_sample(packets.z)
    scale = np.outer(power(x).sum(axis=0), power(z).sum(axis=0)).clip(1e-300)
    as_given, conjugated = ((power(x.conj().T @ each) / scale).max(axis=0) for each in (z, z.conj()))
    better = conjugated > 2 * as_given + 20 / min(independent, len(x))
    if not better.any():
        return packets
    notes.append(f"Eve conjugates {better.sum()} of the {len(better)} entries of z, since they then tell her more.")
    return replace(packets, z=np.where(better.reshape(packets.z.shape[1:]), packets.z.conj(), packets.z))


def on_rows_of_z(x: Array, z: Array, independent: float) -> Iterator[Finding]:
    """A caveat if z tells nothing about x, or only at one end of the file. One lost packet in Eve's log does that."""

    def told(rows: slice) -> float:
        """The share beyond what chance could give."""
        count = min(len(x[rows]) * independent / len(x), _SAMPLE_ROWS / 2)
        return _explained(x[rows], z[rows]) - 2 * (min(z[0].size, _DIRECTIONS) + 2) / count

    check = "check that the rows of z line up with those of x."
    first = told(slice(len(x) // 4))
    last = told(slice(-(len(x) // 4), None))
    if max(first, last) > 0.1 and min(first, last) < 0:
        yield codes.MISALIGNED_Z(
            f"z tells Eve about x at only one end of the file, so she may know more than this shows: {check}"
        )
    elif told(slice(None)) < 0:
        yield codes.MISALIGNED_Z(
            f"z tells Eve almost nothing about how x varies from frame to frame. If she should know more, {check}"
        )


def _centred_sample(packets: Array) -> Array:
    rows = flat(thinned(packets, _SAMPLE_ROWS))
    return np.asarray(rows - rows.mean(axis=0))


def _explained(x: Array, z: Array) -> float:
    """The share of the varying power of x that the strongest directions of z predict."""
    x = _centred_sample(x)
    z = _centred_sample(z)
    directions, strengths, _ = np.linalg.svd(z, full_matrices=False)
    kept = directions[:, strengths > 1e-9 * strengths[0]][:, : min(_DIRECTIONS, 1 + len(z) // 20)]
    return float(power(kept.conj().T @ x).sum() / (power(x).sum() or 1.0))
