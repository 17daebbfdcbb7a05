"""Simple attacks that are made from recorded packets, and not from a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from phylink.attacks.observation import Attack, ObservingAttack
from phylink.attacks.predictions import predictions
from phylink.theory.episodes import EveView
from phylink.theory.frames import Frames
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, adjoint, complex_normal, power
from phylink.theory.rows import flat, rms, thinned

_TRIED_PACKETS = 16
_KEPT_PACKETS = 2000
_RUNNING = 12
_RANKS = (1, 2, 4, 8, 16, 32)
"""Eve takes the noise out of a replay by keeping so many of Alice's strongest directions."""


@dataclass(frozen=True, eq=False)
class OneOf:
    """One of these packets or windows, drawn at random for each frame."""

    rows: Array

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return self.rows[rng.integers(len(self.rows), size=len(z))].astype(complex)


@dataclass(frozen=True, eq=False)
class Changing(ObservingAttack):
    """One of these packets, drawn anew for each packet of a window. That can leave a model undecided."""

    rows: Array

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        drawn = rng.integers(len(self.rows), size=len(seen.z) * seen.window)
        return self.rows[drawn.reshape(-1, seen.window)].astype(complex)


def tones_like(packets: Array) -> Array:
    """For each entry, a packet that has all the power of these there."""
    n = packets.shape[-1]
    return np.asarray(rms(packets) * np.sqrt(n) * np.eye(n))


@dataclass(frozen=True, eq=False)
class PartOfZ:
    """Some columns of z, plus a constant. With `basis`, only the part within its columns' span is kept."""

    columns: Array
    shift: Array | float = 0.0
    basis: Array | None = None
    gain: float = 1.0

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        rows = self.gain * (z[:, self.columns] + self.shift)
        return rows if self.basis is None else rows @ self.basis.conj() @ self.basis.T


@dataclass(frozen=True, eq=False)
class Earlier(ObservingAttack):
    """The row that stands `delay` before the frame's own. Frames without labels are the capture's, from its first."""

    rows: Array
    delay: int

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        own = seen.labels[0] if seen.labels else np.arange(len(seen.z))
        return np.asarray(self.rows[(own - self.delay).clip(0)], complex)


@dataclass(frozen=True, eq=False)
class RandomChannel:
    """Independent Rayleigh taps with these amplitudes, of shape (antennas, taps), plus a constant."""

    amplitudes: Array
    shift: Array | float

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        channels = np.fft.fft(self.amplitudes * complex_normal(rng, len(z), *self.amplitudes.shape))
        return flat(channels) + self.shift


def random_channel(rows: Array, alignment: Alignment, removed_mean: Array | float) -> RandomChannel:
    """A stranger whose channel has the power delay profile of these rows."""
    packets = alignment.packets(_thinned(rows) + removed_mean) * alignment.used
    return RandomChannel(np.sqrt(power(np.fft.ifft(packets)).mean(axis=0)), -removed_mean)


def guesses_from(
    past: Frames,
    alignment: Alignment,
    views: Sequence[Array],
    z_mean: Array,
    removed_mean: Array | float,
    recent: Earlier | None = None,
    z_width: int = 0,
) -> dict[str, Callable[[], Sequence[Attack]]]:
    """What Eve can make of one place's earlier frames.

    Args:
        past: Frames from before any that are measured, in time order.
        alignment: What the radio adds to each packet.
        views: The sets of columns of z that have the shape of x.
        z_mean: What was subtracted from z.
        removed_mean: What was subtracted from y.
        recent: If the frames are a series in time, the attack that sends a recent one.
        z_width: The number of subcarriers in z, if she is to learn a prediction from it. On Gaussian frames the
            model's attacks do that.
    """
    mean = cache(lambda: OneOf(alignment.mean(past.y)[None]))
    old = OneOf(_thinned(past.y))
    predicts = bool(z_width and past.z.any())

    def tuned_mean() -> list[Attack]:
        latest: list[Attack] = [OneOf(alignment.mean(past.y[-1 - len(past) // 10 :])[None])]
        if recent:
            running = _running_mean(recent.rows, alignment, mean().rows)
            latest.insert(0, Earlier(running, recent.delay))
        single = [OneOf(row[None]) for row in past.y[:: -1 - len(past) // _TRIED_PACKETS]]
        return [*latest, old, *single, mean()]

    @cache
    def replays() -> list[PartOfZ]:
        """The most like Alice first."""
        x = alignment.packets(_thinned(past.x) + removed_mean)
        z = _thinned(past.z) + z_mean
        turning = alignment.with_steps("phase")
        likeness = [
            np.abs(turning.products(alignment.packets(z[:, view]), x)).sum() / (np.linalg.norm(z[:, view]) or 1.0)
            for view in views
        ]
        return [PartOfZ(views[i], z_mean[views[i]] - removed_mean) for i in np.argsort(likeness)[::-1]]

    def tuned_replay() -> list[Attack]:
        found = predictions(past.y, past.z, alignment, views, z_width, z_mean, removed_mean) if predicts else []
        if views:
            first = replays()[0]
            rows = _thinned(past.y)
            heard = power(_thinned(past.z)[:, first.columns] + first.shift).mean()
            matched = replace(first, gain=float(np.sqrt(power(rows).mean() / (heard or 1.0))))
            directions = adjoint(np.linalg.svd(rows.conj(), full_matrices=False)[2])
            cleaner = [replace(matched, basis=directions[:, :rank]) for rank in _RANKS if rank < directions.shape[1]]
            found += [matched, *replays(), *cleaner]
        return [*found, mean()]

    guesses: dict[str, Callable[[], Sequence[Attack]]] = {
        "mean": lambda: [mean()],
        "old-packet": lambda: [old],
        "tuned-mean": tuned_mean,
        "random-channel": lambda: [random_channel(past.y, alignment, removed_mean)],
    }
    if recent:
        guesses["recent-packet"] = lambda: [recent]
    if views:
        guesses["replay"] = lambda: replays()[:1]
    if views or predicts:
        guesses["tuned-replay"] = tuned_replay
    return guesses


def _running_mean(rows: Array, alignment: Alignment, template: Array) -> Array:
    """Of each row and the few before it."""
    sums = np.cumsum(alignment.without_gain().rows(rows, template), axis=0, dtype=complex)
    sums[_RUNNING:] = sums[_RUNNING:] - sums[:-_RUNNING]
    return np.asarray(sums / np.arange(1, len(rows) + 1).clip(max=_RUNNING)[:, None])


def _thinned(rows: Array) -> Array:
    return thinned(rows, _KEPT_PACKETS)
