"""Eve's guesses and linear attacks on a link with an enrolment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.attacks.search.family import Guesses
from phylink.theory.episodes import Enrolments, EveView
from phylink.theory.frames import spans
from phylink.theory.gaussian.attack import GaussianAttack, own_noise, with_floor
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.linalg import Array
from phylink.theory.rows import flat
from phylink.theory.seeds import generator
from phylink.theory.separable.stack import ModeAttacks, Stack

_MEMORIES = (1.0, 0.95, 0.85, 0.6)
"""The weight that a running mean leaves to its past."""
_SINGLE_PACKETS = 32
"""So many of the last packets are guessed one by one, and the earlier ones in at most as many stretches."""


class BestGuess(ObservingAttack):
    """The mean of her posterior of each packet of the window."""

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        assert seen.placements
        return seen.placements.expected[seen.labels[0], -seen.window :]


class EarlierPackets(Guesses):
    """Her best guesses of what Bob may keep: the mean of the earlier packets, running means, and single packets."""

    def each(self, seen: EveView) -> Array:
        assert seen.placements
        placements, rows = np.unique(seen.labels[0], return_inverse=True)
        earlier = seen.placements.expected[placements, : -seen.window]
        return (self._weights(earlier.shape[1]) @ earlier)[rows, :, None]

    @staticmethod
    def _weights(packets: int) -> Array:
        """Of a long enrolment, only the last packets stand alone, and the others in stretches."""
        ages = np.arange(packets)[::-1]
        old = max(packets - _SINGLE_PACKETS, 1)
        stretches = np.where(ages < _SINGLE_PACKETS, ages, _SINGLE_PACKETS * (1 + (ages - _SINGLE_PACKETS) / old))
        groups = np.unique(stretches.astype(int))[:, None] == stretches.astype(int)
        weights = np.vstack([np.power.outer(_MEMORIES, ages), groups])
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class StackAttack(ObservingAttack):
    """A Gaussian attack in each mode. `as_targets` turns a window's summary into Bob's estimates."""

    stack: Stack
    attacks: ModeAttacks
    as_targets: Callable[[Array], Array]

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        assert seen.placements
        y, z = self.stack.law.sizes[1:]
        summary = seen.placements.summary[:, :, :z]  # the paper's z lacks the end, which is her own channel
        modes = [self.attacks[power](summary[:, mode], rng)[:, :y] for mode, power in enumerate(self.stack.powers)]
        return self.as_targets(np.stack(modes, axis=1))[seen.labels[0]]

    def noise(self) -> Array:
        """Windows whose sum with white weights is the random part of a target."""
        y = self.stack.law.sizes[1]
        factors = [own_noise(self.attacks[power])[:y] for power in self.stack.powers]
        summaries = block_diag(*factors).T.reshape(-1, len(factors), y)
        return self.as_targets(summaries) - self.as_targets(0 * summaries)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The attacks that follow from her posterior. They take the place of those of a `GaussianModel`."""

    stack: Stack
    as_targets: Callable[[Array], Array]
    drawn_enrolments: Callable[[Array, int, np.random.Generator], Enrolments]
    """Takes her guesses of some Alices' packets and the number of users, and draws an enrolment for each."""
    drawn_forgeries: Callable[[Array, np.random.Generator], Array]
    """Adds Bob's noise and impairments to her targets."""
    view_of: Callable[..., EveView]
    """Her view, from what she heard. Her own channel and the placement of each row may follow."""
    reachable: Callable[[Array], Callable[[Array], Array]]
    """From her channel in one placement, what takes flat windows to the nearest that she can make."""

    @cached_property
    def optimal(self) -> StackAttack:
        """The paper's attack."""
        return StackAttack(self.stack.papers, self.stack.papers.optimal, self.as_targets)

    def maximin(self, alpha: float) -> StackAttack:
        """The strongest linear attack found."""
        return StackAttack(self.stack, self.stack.maximin(alpha), self.as_targets)


def matrices_on_streams(
    attack: Attack, view_of: Callable[..., EveView], shape: tuple[int, int], informed: bool, floor: Array | None
) -> dict[str, Array | None]:
    """A linear attack as v = G z + offset + w, with w ~ CN(0, W). Each column of G is the response to one entry of z.

    z is all that Eve heard, of this `shape`, and v is the whole window. `G_informed` also takes her channel to Bob,
    which G has to estimate. `floor` is that of a window's mean.
    """
    size = math.prod(shape)
    silence = view_of(np.zeros((1, *shape), complex))
    assert silence.placements
    own_shape = silence.placements.own_channel.shape[1:]
    window = silence.window

    def targets(z: Array) -> Array:
        own = z[:, size:].reshape(len(z), *own_shape) if z.shape[1] > size else None
        seen = view_of(z[:, :size].reshape(-1, *shape), own).knowing(informed)
        aimed = aim(_without_noise(attack), seen, generator(0))
        return flat(np.broadcast_to(aimed, (len(z), window, aimed.shape[2])))

    arrays: dict[str, Array | None] = {}
    for suffix, width in {"_informed": size + math.prod(own_shape), "": size}.items():
        offset = targets(np.zeros((1, width), complex))[0]
        units = (np.eye(span.stop - span.start, width, span.start, complex) for span in spans(width, width))
        arrays[f"G{suffix}"] = (np.vstack([targets(rows) for rows in units]) - offset).T
        arrays[f"offset{suffix}"] = offset
    noise = np.zeros((0, len(offset)))
    if isinstance(attack, StackAttack):
        noise = attack.noise().reshape(-1, len(offset))
    if isinstance(attack, GaussianAttack):
        noise = np.tile(own_noise(attack).T, window)
    floor_of_window = None if floor is None else np.kron(np.eye(window), window * floor)
    return arrays | {"W": with_floor(scatter(noise), floor_of_window), "noise_floor": floor_of_window}


def _without_noise(attack: Any) -> Any:
    if isinstance(attack, StackAttack):
        return replace(attack, attacks={power: _without_noise(each) for power, each in attack.attacks.items()})
    if isinstance(attack, GaussianAttack):
        return lambda z, rng: z @ attack.gain.T + attack.offset
    return attack
