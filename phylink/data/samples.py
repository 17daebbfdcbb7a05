"""From arrays of packets to checked frames and their covariance."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from phylink.data.channel_data import ChannelData
from phylink.data.cleaning import STEPS, fit_aligner
from phylink.data.layout import as_ranges
from phylink.data.model_checks import Packets, examine
from phylink.errors import PhylinkError
from phylink.theory.covariance import canonical
from phylink.theory.estimation import SampleCovariance, shared_mean
from phylink.theory.frames import Frames, in_batches
from phylink.theory.linalg import Array, complex_normal, psd_factor


def from_packets(
    name: str, packets: Packets, remove: Collection[str], rho: float | None, notes: list[str]
) -> ChannelData:
    """Drop what is empty, remove what was asked for, check the model and sum the covariance."""
    packets = _without_zeros(packets, notes)
    frames, antennas, _ = packets.x.shape
    size = 2 * packets.x[0].size + packets.z.shape[1]
    if frames < size:
        raise PhylinkError(
            f"{frames} frames are fewer than the 2n + m = {size} dimensions; record more, or select fewer subcarriers"
        )
    if remove:
        packets = _cleaned(packets, remove)
        knows = ", and an Eve who knows the mean" if "mean" in remove else ""
        notes.append(
            f"Removed as asked: {', '.join(step for step in STEPS if step in remove)}. "
            f"The numbers hold for a Bob who does the same{knows}."
        )
    findings = examine(packets, remove)
    rows = Frames(packets.x.reshape(frames, -1), packets.y.reshape(frames, -1), packets.z)
    extend = None if rho is None else partial(_with_eve, rho=rho)
    mean = shared_mean(rows, findings.independent) if findings.mean_share else None
    if mean is not None and rho is not None:
        mean = np.append(mean, rho * mean[: rows.x.shape[1]])
    if mean is not None and not any((part != part[0]).any() for part in (rows.x, rows.y)):
        raise PhylinkError("all packets are the same, so there is no channel to learn")
    notes += findings.notes
    sample = SampleCovariance(in_batches(rows, frames), frames, findings.independent, extend, mean)
    cov = sample.covariance
    if rho is not None:
        factor = psd_factor(cov.block("x", "x"))
        own = complex_normal(np.random.default_rng(0), frames, factor.shape[1]) @ factor.T
        rows = replace(rows, z=rho * rows.x + np.sqrt(1 - rho**2) * own)
        notes.append(f"Eve is assumed, not measured: her estimate is like x, and correlates with it by {rho:g}.")
    elif not cov.m:
        notes.append("Eve knows nothing: there is no z. An Eve with a correlated channel does better.")
    if (rank := len(canonical(cov).from_x)) < cov.n:
        notes.append(
            f"The covariance is singular: x spans {rank} of its {cov.n} dimensions, and the rest are left out."
        )
    shortage = sample.shortage()
    return ChannelData(
        name,
        cov,
        tuple(notes),
        (*findings.warnings, *([shortage] if shortage else [])),
        rows,
        findings.independent,
        columns=(np.arange(antennas)[:, None] * packets.count + packets.indices).ravel(),
        fits_model=not findings.warnings,
        _sample=sample,
    )


def _with_eve(K: Array, rho: float) -> Array:
    """The covariance of (x, y) extended by z = ρ x + sqrt(1 − ρ²) w, with w like x and independent."""
    n = len(K) // 2
    return np.block([[K, rho * K[:, :n]], [rho * K[:n], K[:n, :n]]])


def _without_zeros(packets: Packets, notes: list[str]) -> Packets:
    x, y, z = packets.x, packets.y, packets.z
    rows = x.any(axis=(1, 2)) & y.any(axis=(1, 2)) & (z.any(axis=1) | ~z.any())
    if not rows.any():
        raise PhylinkError("every frame has an x, y or z that is all zeros")
    if not rows.all():
        notes.append(f"Dropped {np.sum(~rows)} rows in which x, y or z is all zeros.")
        x, y, z = x[rows], y[rows], z[rows]
    heard, used = z.any(axis=0), x.any(axis=(0, 1)) | y.any(axis=(0, 1))
    if not heard.all():
        notes.append(f"Entries of z that are all zeros: {np.sum(~heard)}. They add nothing.")
    packets = replace(packets, x=x, y=y, z=z)
    if not used.all():
        notes.append(f"Dropped the subcarriers that are all zeros: {as_ranges(packets.indices[~used])}.")
        packets = packets.keep(np.flatnonzero(used))
    return packets


def _cleaned(packets: Packets, remove: Collection[str]) -> Packets:
    x, y, z = packets.x, packets.y, packets.z
    if set(remove) - {"mean"}:
        align = fit_aligner(x, remove, packets.indices, packets.count)
        x, y = align(x), align(y)
    if "mean" in remove:
        x, y, z = (part - part.mean(axis=0, dtype=complex) for part in (x, y, z))
    if not (x.any() and y.any()):
        raise PhylinkError("nothing is left once the mean is removed: all packets are the same")
    return replace(packets, x=x, y=y, z=z)
