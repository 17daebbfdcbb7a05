"""Whether the theory applies to recorded frames: each finding says what it means and what to do."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylink.data import dependence, gaussianity
from phylink.data.cleaning import fit_aligner
from phylink.data.eves_radio import own_offsets
from phylink.data.layout import as_ranges
from phylink.data.offsets import describe, find_offsets
from phylink.data.packets import Grid, Packets, flat
from phylink.theory.alignment import Alignment
from phylink.theory.covariance import scatter
from phylink.theory.estimation import is_a_mean
from phylink.theory.linalg import Array, power

_SAMPLE_ROWS = 3000

REAL_VALUES = (
    "The values are real numbers, such as amplitudes. With no phase they are not Gaussian channel estimates, and "
    "have no D*; an audit still measures a detector on them. If they are real and imaginary parts, say where those "
    "are, as in --axes frame,subcarrier*complex."
)
BLIND_EVE = "Eve knows nothing: there is no z. An Eve with a correlated channel does better."


class Findings(NamedTuple):
    """What the checks found."""

    warnings: list[str]
    independent: float
    """The number of independent frames."""
    mean_share: float
    """The share of the power that lies in a mean, if there is one."""
    hidden_share: float
    """The same for a mean that a random phase hides."""
    offsets: Alignment
    """What the radio adds to each packet."""
    junk: str = ""
    """The one of the warnings that is about junk subcarriers."""
    eves_radio: str = ""
    """The one that is about Eve's radio."""

    def notes(self, m: int) -> list[str]:
        """What Eve is taken to know, if z has `m` entries."""
        cause = ": a line of sight or a static channel" * (REAL_VALUES not in self.warnings)
        mean = (
            f"The estimates have a mean, which holds {100 * self.mean_share:.3g}% of their power{cause}. Eve is taken "
            "to know it, so only the rest protects Alice."
        )
        return [mean] * bool(self.mean_share) + [BLIND_EVE] * (not m)


def phase_groups(packets: Packets) -> Array:
    """For each antenna, the number of the group whose random phase it shares."""
    if packets.x.shape[1] == 1:
        return np.zeros(1, int)
    sound = packets.with_subcarriers(~_junk(packets.x, packets.grid)[0])
    return find_offsets(_twin(sound, independent_frames(sound.x)), sound.grid).groups


def independent_frames(packets: Array) -> float:
    """How many independent frames these are worth."""
    return len(packets) / dependence.correlation_time(flat(packets))


def examine(packets: Packets, removed: Collection[str]) -> Findings:
    """Run every check. What junk, phase and timing would hide is looked for with those removed."""
    whole, real = packets.grid, not (np.iscomplex(packets.x).any() or np.iscomplex(packets.y).any())
    junk, about_junk = _junk(packets.x, whole)
    warnings, packets = ([about_junk], packets.with_subcarriers(~junk)) if about_junk else ([], packets)
    independent, uncentred = independent_frames(packets.x), packets
    if mean_share := _mean_share(packets.x, packets.y, packets.z, independent):
        x, y, z = (part - part.mean(axis=0) for part in (packets.x, packets.y, packets.z))
        packets, independent = replace(packets, x=x, y=y, z=z), independent_frames(x)
    twin = _twin(packets, independent)
    offsets = find_offsets(twin, packets.grid)
    x, y, seen, hidden_share, about_eve = packets.x, packets.y, "", 0.0, ""
    if real:
        warnings, offsets = [*warnings, REAL_VALUES], offsets.with_steps()
    else:
        warnings += _of_bobs_radio(packets, twin, offsets, removed)
        if own := own_offsets(uncentred.x, uncentred.z, independent):
            about_eve = (
                f"Eve's radio seems to have a {own} of its own in each packet, or her channel has. That hides from the "
                "covariance how much z tells her about x, so D* is too hopeful: go by a measured β. An Eve who "
                "calibrates her radio may do better still."
            )
            warnings.append(about_eve)
    if offsets.steps:
        align = fit_aligner(x, ("phase", "slope", "gain"), packets.grid, offsets.groups)
        x, y, seen = align(x), align(y), " once phase, slope and gain are removed"
        independent = min(independent, independent_frames(x))
        hidden_share = _mean_share(x, y, packets.z[..., :0], independent) * _steadier_than_chance(twin, offsets)
        if hidden_share:
            warnings.append(
                f"The estimates have a mean, which holds {hidden_share:.0%} of their power{seen}: a line of sight or a "
                "static channel. While the phase hides it, the theory counts it as a secret, so D* is too hopeful."
            )
    positions = next(each for each in whole.orderings() if np.array_equal(each[~junk], offsets.positions))
    offsets = replace(offsets, positions=positions, used=~junk)
    warnings += _over_time(x, y, independent, seen)
    return Findings(warnings, independent, mean_share, hidden_share, offsets, about_junk, about_eve)


def _steadier_than_chance(twin: gaussianity.GaussianTwin, offsets: Alignment) -> bool:
    """Aligning gives any packets a mean. This says whether it is larger than Gaussian ones would get."""
    shares = [power(offsets.mean(flat(x))).mean() / power(x).mean() for x in (twin.data[0], twin.twin[0])]
    return bool(shares[0] > shares[1] + 0.02)


def _twin(packets: Packets, independent: float) -> gaussianity.GaussianTwin:
    step = 1 + len(packets.x) // _SAMPLE_ROWS
    return gaussianity.GaussianTwin(packets.x[::step].astype(complex), packets.y[::step].astype(complex), independent)


def _of_bobs_radio(
    packets: Packets, twin: gaussianity.GaussianTwin, offsets: Alignment, removed: Collection[str]
) -> list[str]:
    warnings = []
    if offsets.steps:
        missing = ",".join(sorted(offsets.steps - set(removed)))
        cure = "Audit a detector that ignores it, such as recommended."
        if missing:
            how = f"by removing {missing} too" if removed else f"with --remove {missing}"
            cure = f"Get rid of it {how}, or audit a detector that ignores it, such as recommended."
        warnings.append(
            f"Each packet {'still ' * (not missing)}has a random {describe(offsets)}. That hides how alike x and y "
            f"are, so D* does not describe this channel. {cure}"
        )
    if ratio := twin.tails():
        cause, cure = "gain control or a static channel", "Try --remove gain, and measure rates with an audit."
        if "gain" in removed:
            cause, cure = "the gain removed", "Measure rates with an audit."
        elif removed:
            cure = "Try removing the gain too, and measure rates with an audit."
        warnings.append(
            f"The tails are not Gaussian: packet power varies {ratio:.2f} times as much as in Gaussian "
            f"fading, as with {cause}. The curves are then no limit, and analytic thresholds miss their α. {cure}"
        )
    z = packets.z[:: 1 + len(packets.z) // _SAMPLE_ROWS]
    if improper := gaussianity.improperness(_joined(*twin.data, z), twin.independent):
        warnings.append(
            f"The estimates are improper (not circularly symmetric): E[s sᵀ] is {improper:.0%} of E[s s*], as with "
            "I/Q imbalance or a removed phase. D* ignores that part, so it is no limit. Measure rates with an audit."
        )
    return warnings


def _mean_share(x: Array, y: Array, z: Array, independent: float) -> float:
    """The largest share of the power of x, y or z that lies in a mean; 0 if none is beyond chance."""
    frames = len(x)
    for_mean = independent if independent == frames else independent / 2  # a mean forgets half as fast
    parts = [part.reshape(frames, -1) for part in (x, y, z) if part.size]
    if share := max(gaussianity.mean_share(part, for_mean) or 0.0 for part in parts):
        return share
    sample = parts[0][:: 1 + frames // (10 * _SAMPLE_ROWS)].astype(complex)
    mean = sample.mean(axis=0)
    faint = is_a_mean(mean, scatter(sample) / len(sample), min(for_mean, len(sample)))
    return float(power(mean).sum() / power(sample).sum(axis=1).mean()) if faint else 0.0


def _joined(*parts: Array) -> Array:
    """The parts side by side, each with unit mean power, and thinned to a few hundred columns."""
    return np.hstack([dependence.some_columns(flat(part)) for part in parts if part.size])


def _over_time(x: Array, y: Array, independent: float, seen: str) -> list[str]:
    warnings, frames = [], len(x)
    x, y = x.reshape(frames, -1), y.reshape(frames, -1)
    if drifting := dependence.drift(x, y):
        warnings.append(
            f"The statistics drift{seen}: {drifting} differs between the first and the last third of the rows. "
            "One covariance then fits no part, and D* is an average. Analyse shorter stretches apart."
        )
    if independent < frames / 2:
        warnings.append(
            f"Successive rows are so correlated that only about {independent:.0f} of {frames} are independent{seen}. "
            "Intervals allow for that. Record for longer, or in more places; more packets a second do not help."
        )
    return warnings


def _junk(x: Array, grid: Grid) -> tuple[Array, str]:
    """Subcarriers that never change, or that stand 10 dB above most others and 6 dB clear of the rest."""
    x, indices = x[:: 1 + len(x) // _SAMPLE_ROWS].astype(complex), grid.subcarriers
    powers = power(x).mean(axis=(0, 1))
    usual, ordered = np.percentile(powers, 75, method="lower"), np.sort(powers)
    steps = ordered[1:][(ordered[1:] > 10 * usual) & (ordered[1:] > 4 * ordered[:-1])]
    junk = (powers >= steps.min(initial=np.inf)) & (len(powers) >= 8) | (x == x[0]).all(axis=(0, 1))
    if not junk.any() or junk.all():
        return np.zeros_like(junk), ""
    sound = ~junk & (np.median(power(x).mean(axis=1), axis=0) > usual / 100)
    sound &= np.convolve(sound, [1, 0, 1])[1:-1] > 0  # one alone between unused ones is not in use
    cure = "Narrow your selection, perhaps to" if grid.selected else "Select those in use, perhaps with --subcarriers"
    return junk, (
        f"Subcarriers {as_ranges(indices[junk])} look like junk in unused subcarriers: they are constant or far "
        f"stronger than the rest, with {powers[junk].sum() / powers.sum():.0%} of the power. They can make D* "
        f"anything, even infinite. {cure} {as_ranges(indices[sound if sound.any() else ~junk])}."
    )
