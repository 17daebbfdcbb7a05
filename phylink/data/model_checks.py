"""Whether the theory applies to recorded frames: each finding says what it means and what to do."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phylink.data import dependence, gaussianity
from phylink.data.cleaning import fit_aligner, orderings
from phylink.data.layout import as_ranges
from phylink.theory.covariance import scatter
from phylink.theory.estimation import is_a_mean
from phylink.theory.linalg import Array, power

_SAMPLE_ROWS = 3000


@dataclass(frozen=True)
class Packets:
    """x and y, of shape (frames, antennas, subcarriers), and z, of shape (frames, m)."""

    x: Array
    y: Array
    z: Array
    indices: Array
    """The file's own numbers for these subcarriers."""
    count: int
    """How many subcarriers the file has."""

    def keep(self, chosen: Array) -> "Packets":
        """Some of the subcarriers."""
        return Packets(self.x[..., chosen], self.y[..., chosen], self.z, self.indices[chosen], self.count)


class Findings(NamedTuple):
    """Warnings, the number of independent frames, and the share of the power in a mean, if there is one."""

    warnings: list[str]
    independent: float
    mean_share: float

    @property
    def notes(self) -> list[str]:
        """What was made of a mean."""
        note = (
            f"The estimates have a mean, which holds {100 * self.mean_share:.3g}% of their power: a line of sight or a "
            "static channel. Eve is taken to know it, so only the rest protects Alice."
        )
        return [note] if self.mean_share else []


def examine(packets: Packets, removed: Collection[str]) -> Findings:
    """Run every check. What junk, phase and timing would hide is looked for with those removed."""
    warnings, frames, seen = [], len(packets.x), ""
    step = 1 + frames // _SAMPLE_ROWS
    junk, message = _junk(packets.x[::step].astype(complex), packets.indices)
    if message:
        warnings.append(message)
        packets = packets.keep(~junk)
    x, y = packets.x, packets.y
    independent = frames / dependence.correlation_time(x.reshape(frames, -1))
    if mean_share := _mean_share(x, y, packets.z, independent):
        x, y, z = (part - part.mean(axis=0) for part in (x, y, packets.z))
        packets = replace(packets, x=x, y=y, z=z)
        independent = frames / dependence.correlation_time(x.reshape(frames, -1))
    sample = [part[::step].astype(complex) for part in (x, y)]
    twins = gaussianity.GaussianTwin(sample[0], sample[1], min(independent, len(sample[0])))
    timing = any(twins.timing_offset(positions) for positions in orderings(packets.indices, packets.count))
    phase = twins.random_phase()
    if phase or timing:
        what = "phase and timing offset" if timing else "phase"
        warnings.append(
            f"Each packet has a random {what}. That hides how alike x and y are, so D* does not describe this "
            f"channel. Remove it with --remove {'phase,slope' if timing else 'phase'}, "
            "or audit a detector that ignores it."
        )
    if ratio := twins.tails():
        cause, cure = "gain control or a static channel", "Try --remove gain, and measure rates with an audit."
        if "gain" in removed:
            cause, cure = "the gain removed", "Measure rates with an audit."
        warnings.append(
            f"The tails are not Gaussian: packet power spreads {ratio:.2f} times as widely as the covariance "
            f"implies, as with {cause}. The curves are then no limit, and analytic thresholds miss their α. {cure}"
        )
    if improper := gaussianity.improperness(_joined(*sample, packets.z[::step]), min(independent, len(sample[0]))):
        warnings.append(
            f"The estimates are improper (not circularly symmetric): E[s sᵀ] is {improper:.0%} of E[s s*], as with "
            "real numbers, I/Q imbalance or a removed phase. D* ignores that part, so it is no limit. "
            "Give complex estimates, or measure rates with an audit."
        )
    if phase or timing:
        align = fit_aligner(x, ("phase", "slope", "gain"), packets.indices, packets.count)
        x, y, seen = align(x), align(y), " once phase, slope and gain are removed"
        independent = min(independent, frames / dependence.correlation_time(x.reshape(frames, -1)))
        if share := _mean_share(x, y, packets.z, independent):
            warnings.append(
                f"The estimates have a mean, which holds {share:.0%} of their power{seen}: a line of sight or a static "
                "channel. While the phase hides it, the theory counts it as a secret, so D* is too hopeful."
            )
    return Findings(warnings + _over_time(x, y, independent, seen), independent, mean_share)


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
    flat = [part.reshape(len(part), -1) for part in parts if part.size]
    return np.hstack([dependence.some_columns(part) for part in flat])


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
            "Intervals use that number. Record for longer, or in more places; more packets a second do not help."
        )
    return warnings


def _junk(x: Array, indices: Array) -> tuple[Array, str | None]:
    """Subcarriers that never change, or that stand 10 dB above most others and 6 dB clear of the rest."""
    powers = power(x).mean(axis=(0, 1))
    usual, ordered = np.percentile(powers, 75, method="lower"), np.sort(powers)
    steps = ordered[1:][(ordered[1:] > 10 * usual) & (ordered[1:] > 4 * ordered[:-1])]
    junk = (powers >= steps.min(initial=np.inf)) & (len(powers) >= 8) | (x == x[0]).all(axis=(0, 1))
    if not junk.any() or junk.all():
        return junk, None
    sound = ~junk & (np.median(power(x).mean(axis=1), axis=0) > usual / 100)
    sound &= np.convolve(sound, [1, 0, 1])[1:-1] > 0  # one alone between unused ones is not in use
    return junk, (
        f"Subcarriers {as_ranges(indices[junk])} look like junk in unused subcarriers: they are constant or far "
        f"stronger than the rest, with {powers[junk].sum() / powers.sum():.0%} of the power. They can make D* "
        "anything, even infinite. Select those in use, perhaps with --subcarriers "
        f"{as_ranges(indices[sound if sound.any() else ~junk])}."
    )
