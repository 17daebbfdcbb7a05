"""From arrays of packets to checked frames and their covariance."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phylink.data.channel_data import ChannelData, Recording, sample_of, with_findings
from phylink.data.checks.eves_radio import on_rows_of_z, with_best_z
from phylink.data.checks.model import NO_Z, Examination, examine, independent_frames, phase_groups
from phylink.data.checks.screening import screened
from phylink.data.cleaning import STEPS, Cleaning, fit_aligner
from phylink.data.packets import Packets
from phylink.data.readers.layout import check_size
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.frames import Frames, in_batches
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.linalg import Array, psd_factor
from phylink.theory.rows import gaussian_rows

_FEWEST_FRAMES = 40
_STATIC = 0.5
_STATIC_AMPLITUDES = 0.9
"""The share of the power in the mean from which a channel is static. Rayleigh amplitudes already have 79% there."""

_ONE_PLACE = codes.ONE_PLACE(
    "One capture of one place cannot show that the place is secret. At one place the channel is mostly its mean, "
    "and what matters is whether Eve can learn that mean, or match it from elsewhere. To find out, record several "
    "places several times, and read them as a survey with --place and --visit."
)


def from_packets(
    name: str,
    packets: Packets,
    remove: Collection[str],
    rho: float | None,
    notes: list[str],
    lag: int,
    doubts: Sequence[Finding],
) -> ChannelData:
    """Drop what is empty, remove what was asked for, check the model and sum the covariance.

    `notes` say how the file was read, and `doubts` how that may have gone wrong.
    """
    packets = screened(packets, notes)[0]
    frames = len(packets.x)
    n = packets.x[0].size
    m = packets.z[0].size
    check_size(n, m)
    if frames < min(2 * n + m, _FEWEST_FRAMES):
        raise PhylinkError(f"{frames} frames are fewer than the {min(2 * n + m, _FEWEST_FRAMES)} that it takes")
    cleaning = fit_cleaning(packets, remove, notes)
    if align := cleaning.aligner:
        packets = replace(packets, x=align(packets.x), y=align(packets.y))
    packets = with_best_z(packets, cleaning.aligner, independent_frames(packets.x), notes)
    z_mean = np.zeros(m)
    removed_share = 0.0
    if "mean" in remove:
        of_x, of_y, of_z = (part.mean(axis=0, dtype=complex) for part in (packets.x, packets.y, packets.z))
        removed_share = float(np.linalg.norm(of_x) / np.linalg.norm(packets.x.astype(complex))) ** 2 * frames
        packets = replace(packets, x=packets.x - of_x, y=packets.y - of_y, z=packets.z - of_z)
        cleaning = cleaning.without(of_y)
        z_mean = of_z.ravel()
    checked = examine(packets, remove)
    mean_share = max(checked.mean_share, checked.hidden_share, removed_share)
    one_place = lag > 0 or mean_share > (_STATIC_AMPLITUDES if cleaning.real else _STATIC)
    findings = [_ONE_PLACE] if one_place else []
    if m:
        # A random phase hides how z goes with x, but not how their amplitudes do.
        is_hidden = checked.alignment.steps or codes.EVES_OFFSETS.among(checked.faults)
        x, z = (np.abs(part) if is_hidden else part for part in (packets.x, packets.z))
        findings += on_rows_of_z(x, z, checked.independent)
    findings += [*map(codes.READING, notes), *doubts, *checked.faults, *checked.on_the_mean()]
    if not m and rho is None:
        # In one capture Eve has Alice's earlier packets, so the answer does not rest on a z.
        findings.append(codes.READING(NO_Z.text) if one_place else NO_Z)
    data = with_findings(summed(name, packets, checked, rho), findings)
    data = with_findings(data, _on_the_covariance(data, rho))
    if rho is None:
        recording = Recording(checked.alignment, cleaning, packets.views_of_z(), z_mean, z_width=packets.z.shape[2])
    else:
        recording = Recording(checked.alignment, cleaning, [np.arange(n)], np.zeros(n), z_width=packets.x.shape[2])
    return replace(data, lag=lag, _recording=recording)


def fit_cleaning(packets: Packets, remove: Collection[str], notes: list[str]) -> Cleaning:
    """The steps in `remove` but for the mean, fitted to these packets."""
    real = not (np.iscomplex(packets.x).any() or np.iscomplex(packets.y).any())
    if real and {"phase", "slope"} & set(remove):
        raise PhylinkError("the values are real numbers, so they have no phase or slope to remove")
    groups = phase_groups(packets) if {"phase", "slope"} & set(remove) else np.zeros(packets.x.shape[1], int)
    if remove:
        knows = ", and an Eve who knows the mean" if "mean" in remove else ""
        each = ""
        if groups.any() and "phase" in remove:
            each = f" The antennas have {groups.max() + 1} phases between them, and each was removed."
        notes.append(
            f"Removed as asked: {', '.join(step for step in STEPS if step in remove)}. "
            f"The numbers hold for a Bob who does the same to every packet, forged or not{knows}.{each}"
        )
    return Cleaning(fit_aligner(packets.x, remove, packets.grid, groups) if set(remove) - {"mean"} else None, real=real)


def summed(name: str, packets: Packets, checked: Examination, rho: float | None) -> ChannelData:
    """Sum the covariance of packets that are ready."""
    rows = packets.rows()
    if all((part == part[0]).all() for part in (rows.x, rows.y)):
        raise PhylinkError("all packets are the same, so there is no channel to learn")
    extend = None if rho is None else partial(_with_eve, rho=rho)
    mean = shared_mean(rows, checked.independent) if checked.mean_share else None
    if mean is not None and rho is not None:
        mean = np.append(mean, rho * mean[: rows.x.shape[1]])
    sample = SampleCovariance(in_batches(rows, len(rows)), len(rows), checked.independent, extend, mean)
    if rho is not None:
        factor = psd_factor(sample.covariance.block("x", "x"))
        own = gaussian_rows(np.random.default_rng(0), len(rows), factor)
        rows = Frames(rows.x, rows.y, rho * rows.x + np.sqrt(1 - rho**2) * own)
    return ChannelData(
        name,
        sample.covariance,
        frames=rows,
        effective_frames=checked.independent,
        columns=packets.grid.columns,
        _stored=packets.grid.stored,
        _sample=sample,
    )


def _on_the_covariance(data: ChannelData, rho: float | None) -> Iterator[Finding]:
    cov = data.covariance
    sample = sample_of(data)
    assert sample
    assert data.frames
    if rho is not None:
        yield codes.READING(f"Eve is assumed, not measured: her estimate is like x, and correlates with it by {rho:g}.")
    if (rank := len(canonical(cov).from_x)) < min(cov.n, len(data.frames) - 1):
        yield codes.READING(
            f"The covariance is singular: x spans {rank} of its {cov.n} dimensions, and the rest are left out."
        )
    yield from sample.shortage()


def _with_eve(K: Array, rho: float) -> Array:
    """The covariance of (x, y) extended by z = ρ x + sqrt(1 − ρ²) w, with w like x and independent."""
    n = len(K) // 2
    return np.block([[K, rho * K[:, :n]], [rho * K[:n], K[:n, :n]]])
