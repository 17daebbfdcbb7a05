"""Whether the theory applies to recorded frames: each finding says what it means and what to do."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylink.data.checks import dependence, gaussianity
from phylink.data.checks.eves_radio import own_alignment
from phylink.data.checks.impairments import describe, find_alignment
from phylink.data.cleaning import fit_aligner
from phylink.data.packets import Grid, Packets
from phylink.data.readers.layout import as_ranges
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.gaussian.covariance import moment
from phylink.theory.gaussian.estimation import is_a_mean
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power
from phylink.theory.rows import energy, flat, thinned

_SAMPLE_ROWS = 3000

_REAL_VALUES = codes.REAL_VALUES(
    "The values are real numbers, such as amplitudes. With no phase they are not Gaussian channel estimates, and "
    "have no D*; an audit still measures a detector on them. If they are real and imaginary parts, say where those "
    "are, as in --axes frame,subcarrier*complex."
)
NO_Z = codes.NO_Z("Eve knows nothing: there is no z. An Eve with a correlated channel does better.")


class Examination(NamedTuple):
    """What the checks found."""

    faults: list[Finding]
    """The ways in which the frames break the Gaussian model."""
    independent: float
    """The number of independent frames."""
    mean_share: float
    """The share of the power that lies in a mean, if there is one."""
    hidden_share: float
    """The same for a mean that a random phase hides."""
    alignment: Alignment
    """What the radio adds to each packet."""

    def on_the_mean(self) -> list[Finding]:
        """A note that Eve is taken to know the mean, if there is one."""
        if not self.mean_share:
            return []
        cause = "" if codes.REAL_VALUES.among(self.faults) else ": a line of sight or a static channel"
        text = (
            f"The estimates have a mean, which holds {100 * self.mean_share:.3g}% of their power{cause}. Eve is taken "
            "to know it, so only the rest protects Alice."
        )
        return [codes.KNOWN_MEAN(text)]


def phase_groups(packets: Packets) -> Array:
    """For each antenna, the number of the group whose random phase it shares."""
    if packets.x.shape[1] == 1:
        return np.zeros(1, int)
    sound = packets.with_subcarriers(~_junk(packets.x, packets.grid)[0])
    return find_alignment(_twin(sound, independent_frames(sound.x)), sound.grid).groups


def independent_frames(packets: Array) -> float:
    """How many independent frames these are worth."""
    return len(packets) / dependence.correlation_time(flat(packets))


def examine(packets: Packets, removed: Collection[str]) -> Examination:
    """Run every check. What junk, phase and timing would hide is looked for with those removed."""
    whole = packets.grid
    real = not (np.iscomplex(packets.x).any() or np.iscomplex(packets.y).any())
    junk, faults = _junk(packets.x, whole)
    if faults:
        packets = packets.with_subcarriers(~junk)
    uncentred = packets
    independent = independent_frames(packets.x)
    if mean_share := _mean_share(packets.x, packets.y, packets.z, independent):
        x, y, z = (part - part.mean(axis=0) for part in (packets.x, packets.y, packets.z))
        packets = replace(packets, x=x, y=y, z=z)
        independent = independent_frames(x)
    twin = _twin(packets, independent)
    alignment = find_alignment(twin, packets.grid)
    if real:
        faults.append(_REAL_VALUES)
        alignment = alignment.with_steps()
    else:
        faults += _of_bobs_radio(packets, twin, alignment, removed)
        faults += _of_eves_radio(uncentred, independent)
    x = packets.x
    y = packets.y
    seen = ""
    hidden_share = 0.0
    if alignment.steps:
        align = fit_aligner(x, ("phase", "slope", "gain"), packets.grid, alignment.groups)
        x = align(x)
        y = align(y)
        seen = " once phase, slope and gain are removed"
        independent = min(independent, independent_frames(x))
        if _steadier_than_chance(twin, alignment):
            hidden_share = _mean_share(x, y, packets.z[..., :0], independent)
    if hidden_share:
        text = (
            f"The estimates have a mean, which holds {hidden_share:.0%} of their power{seen}: a line of sight or a "
            "static channel. While the phase hides it, the theory counts it as a secret, so D* is too hopeful."
        )
        faults.append(codes.HIDDEN_MEAN(text))
    positions = next(each for each in whole.orderings() if np.array_equal(each[~junk], alignment.positions))
    alignment = replace(alignment, positions=positions, used=~junk)
    faults += _over_time(x, y, independent, seen)
    if not faults and (share := twin.repeats(packets.x)):
        text = (
            f"Channels or packets repeat: one in {1 / share:,.0f} pairs of distant rows is as close as x typically is "
            "to y. An old packet then passes far more often than the Gaussian model says. Go by a measured β."
        )
        faults.append(codes.REPEATED_CHANNELS(text))
    return Examination(faults, independent, mean_share, hidden_share, alignment)


def _of_eves_radio(packets: Packets, independent: float) -> Iterator[Finding]:
    if own := own_alignment(packets.x, packets.z, independent):
        yield codes.EVES_OFFSETS(
            f"Eve's radio seems to have a {own} of its own in each packet, or her channel has. That hides from the "
            "covariance how much z tells her about x, so D* is too hopeful: go by a measured β. An Eve who "
            "calibrates her radio may do better still."
        )


def _steadier_than_chance(twin: gaussianity.GaussianTwin, alignment: Alignment) -> bool:
    """Aligning gives any packets a mean. This says whether it is larger than Gaussian ones would get."""
    shares = [power(alignment.mean(flat(x))).mean() / power(x).mean() for x in (twin.data[0], twin.twin[0])]
    return bool(shares[0] > shares[1] + 0.02)


def _twin(packets: Packets, independent: float) -> gaussianity.GaussianTwin:
    return gaussianity.GaussianTwin(thinned(packets.x, _SAMPLE_ROWS), thinned(packets.y, _SAMPLE_ROWS), independent)


def _of_bobs_radio(
    packets: Packets, twin: gaussianity.GaussianTwin, alignment: Alignment, removed: Collection[str]
) -> Iterator[Finding]:
    if alignment.steps:
        missing = ",".join(sorted(alignment.steps - set(removed)))
        cure = "Audit a detector that ignores it, such as recommended."
        if missing:
            how = f"by removing {missing} too" if removed else f"with --remove {missing}"
            cure = f"Get rid of it {how}, or audit a detector that ignores it, such as recommended."
        yield codes.PACKET_OFFSETS(
            f"Each packet {'' if missing else 'still '}has a random {describe(alignment)}. That hides how alike x and "
            f"y are, so D* does not describe this channel. {cure}"
        )
    if ratio := twin.tails():
        cause = "gain control or a static channel"
        cure = "Try --remove gain, and measure rates with an audit."
        if "gain" in removed:
            cause = "the gain removed"
            cure = "Measure rates with an audit."
        elif removed:
            cure = "Try removing the gain too, and measure rates with an audit."
        yield codes.TAILS(
            f"The tails are not Gaussian: packet power varies {ratio:.2f} times as much as in Gaussian "
            f"fading, as with {cause}. The curves are then no limit, and analytic thresholds miss their α. {cure}"
        )
    z = thinned(packets.z, _SAMPLE_ROWS)
    if improper := gaussianity.improperness(_joined(*twin.data, z), twin.independent):
        yield codes.IMPROPER(
            f"The estimates are improper (not circularly symmetric): E[s sᵀ] is {improper:.0%} of E[s s*], as with "
            "I/Q imbalance or a removed phase. D* ignores that part, so it is no limit. Measure rates with an audit."
        )


def _mean_share(x: Array, y: Array, z: Array, independent: float) -> float:
    """The largest share of the power of x, y or z that lies in a mean; 0 if none is beyond chance."""
    frames = len(x)
    for_mean = independent if independent == frames else independent / 2  # a mean forgets half as fast
    parts = [flat(part) for part in (x, y, z) if part.size]
    if share := max(gaussianity.mean_share(part, for_mean) or 0.0 for part in parts):
        return share
    sample = thinned(parts[0], 10 * _SAMPLE_ROWS)
    mean = sample.mean(axis=0)
    faint = is_a_mean(mean, moment(sample), min(for_mean, len(sample)))
    return float(power(mean).sum() / energy(sample).mean()) if faint else 0.0


def _joined(*parts: Array) -> Array:
    """The parts side by side, each with unit mean power, and thinned to a few hundred columns."""
    return np.hstack([dependence.some_columns(flat(part)) for part in parts if part.size])


def _over_time(x: Array, y: Array, independent: float, seen: str) -> Iterator[Finding]:
    frames = len(x)
    if drifting := dependence.drift(flat(x), flat(y)):
        yield codes.DRIFT(
            f"The statistics drift{seen}: {drifting} differs between the first and the last third of the rows. "
            "One covariance then fits no part, and D* is an average. Analyse shorter stretches apart."
        )
    if independent < frames / 2:
        yield codes.CORRELATED_ROWS(
            f"Successive rows are so correlated that only about {independent:.0f} of {frames} are independent{seen}. "
            "Intervals allow for that. Record for longer, or in more places; more packets a second do not help."
        )


def _junk(x: Array, grid: Grid) -> tuple[Array, list[Finding]]:
    """Subcarriers that never change, or that stand 10 dB above most others and 6 dB clear of the rest."""
    x = thinned(x, _SAMPLE_ROWS)
    indices = grid.subcarriers
    powers = power(x).mean(axis=(0, 1))
    usual = np.percentile(powers, 75, method="lower")
    ordered = np.sort(powers)
    steps = ordered[1:][(ordered[1:] > 10 * usual) & (ordered[1:] > 4 * ordered[:-1])]
    junk = (powers >= steps.min(initial=np.inf)) & (len(powers) >= 8) | (x == x[0]).all(axis=(0, 1))
    if not junk.any() or junk.all():
        return np.zeros_like(junk), []
    sound = ~junk & (np.median(power(x).mean(axis=1), axis=0) > usual / 100)
    sound &= np.convolve(sound, [1, 0, 1])[1:-1] > 0  # one alone between unused ones is not in use
    cure = "Narrow your selection, perhaps to" if grid.selected else "Select those in use, perhaps with --subcarriers"
    text = (
        f"Subcarriers {as_ranges(indices[junk])} look like junk in unused subcarriers: they are constant or far "
        f"stronger than the rest, with {powers[junk].sum() / powers.sum():.0%} of the power. They can make D* "
        f"anything, even infinite. {cure} {as_ranges(indices[sound if sound.any() else ~junk])}."
    )
    return junk, [codes.JUNK_SUBCARRIERS(text)]
