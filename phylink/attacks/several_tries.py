"""Several tries on one channel. They share x and z, so they succeed or fail together far more than chance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phylink.attacks.observation import Attack, aim, precoding_of
from phylink.detectors.authenticator import Authenticator
from phylink.theory.episodes import Episodes, EveView
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.linalg import Array, adjoint, complex_normal
from phylink.theory.rows import gaussian_rows, phasors

RADII = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5)
"""Sizes of the offsets worth trying, in standard deviations of Eve's uncertainty."""

_MAX_POOL = 2000


class Guess(NamedTuple):
    """One try, as a change to an attack's target: add `offset`, and add `outward` to the moduli."""

    offset: Array | float = 0.0
    outward: Array | None = None
    scatter: Array | None = None
    """A factor of a random offset, new in each frame."""
    plain: bool = False
    """Send no target at all, and just transmit."""
    mode: str = ""
    """The radio that she then takes, as in `EvesRadio.switched`."""

    def target(self, aimed: Array, rng: np.random.Generator) -> Array | None:
        """What Eve aims at in this try."""
        if self.plain:
            return None
        moved: Array = aimed + self.offset
        if self.outward is not None:
            moved += phasors(aimed) * np.maximum(self.outward, -np.abs(aimed))
        if self.scatter is not None:
            moved += complex_normal(rng, len(aimed), 1, self.scatter.shape[1]) @ self.scatter.T
        return moved


@dataclass(frozen=True)
class Tries:
    """Guesses built on one attack. With `redraw`, a random attack is drawn anew for each."""

    attack: Attack
    guesses: Sequence[Guess]
    redraw: bool = True

    def scores(self, score: Authenticator, batch: Episodes, seen: EveView, rng: np.random.Generator) -> Iterator[Array]:
        """Each try's scores on a batch, for which the attack is given `seen`."""
        batch = batch.with_precoding(precoding_of(self.attack))
        unused = rng.bit_generator.state
        aimed = aim(self.attack, seen, rng)
        is_random = rng.bit_generator.state != unused
        for attempt, guess in enumerate(self.guesses):
            if attempt and self.redraw and is_random:
                aimed = aim(self.attack, seen, rng)
            met = replace(batch, radio=batch.radio.switched(guess.mode)) if guess.mode else batch
            yield score.probe(batch, met.forge(guess.target(aimed, rng), attempt))


def scattered(cov: JointCovariance, count: int) -> Iterator[list[Guess]]:
    """For each radius: random offsets within Eve's uncertainty."""
    doubt = _uncertainty(cov)
    return ([Guess(scatter=radius * doubt)] * count for radius in RADII)


def spread(cov: JointCovariance, count: int) -> Iterator[list[Guess]]:
    """For each radius: the corners of a regular simplex in the directions that she knows least."""
    doubt = _uncertainty(cov)
    corners = _corners(count, doubt.shape[1]) @ doubt.T
    return ([Guess(radius * corner) for corner in corners] for radius in RADII)


def candidates(cov: JointCovariance, size: int, rng: np.random.Generator) -> list[Guess]:
    """A pool to choose from: offsets and changes of the moduli, of all sizes, drawn from her uncertainty."""
    doubt = _uncertainty(cov)
    size = min(size, _MAX_POOL)
    # In many dimensions a good guess lies well inside her uncertainty, and in few it may lie at its edge.
    radii = rng.uniform(0, 1, (size, 1)) ** (1 - 1 / max(doubt.shape[1], 1)) * 1.3
    draws = radii * (gaussian_rows(rng, size, doubt))
    on_moduli = canonical(cov).support().shape[1] == cov.n  # otherwise Bob's estimator cannot put them out
    return [Guess(outward=d.real) if on_moduli and i % 4 == 3 else Guess(d) for i, d in enumerate(draws)]


def best_cover(passes: Array, start: Iterable[int]) -> list[int]:
    """Rows of `passes`, as many as in `start`, that together pass in as many columns as can be found.

    Each chosen row in turn is swapped for the one that adds most to the others, until none changes.
    """
    chosen = list(start)
    words = np.packbits(passes, axis=1)
    times = passes[chosen].sum(axis=0)
    for _ in range(10):
        before = list(chosen)
        for place, row in enumerate(chosen):
            times -= passes[row]
            gains = np.bitwise_count(words & np.packbits(times == 0)).sum(axis=1)
            chosen[place] = int(gains.argmax()) if gains.max() > gains[row] + np.sqrt(gains[row]) / 2 else row
            times += passes[chosen[place]]
        if chosen == before:
            break
    return chosen


def _uncertainty(cov: JointCovariance) -> Array:
    """A factor of Cov(E[y|x] | z), with the directions that matter most to the residual first."""
    form = canonical(cov)
    root = np.sqrt(form.hidden)
    return np.asarray((form.predictor * root) @ adjoint(np.linalg.svd(form.H * root)[2]))


def _corners(count: int, size: int) -> Array:
    """`count` points of C^size around zero, evenly spread, with unit power in the directions used."""
    used = min(count - 1, 2 * size)
    harmonics = np.arange(1, used // 2 + used % 2 + 1)
    corners = np.zeros((count, size), complex)
    corners[:, : len(harmonics)] = np.exp(2j * np.pi * np.outer(np.arange(count), harmonics) / count)
    if 2 * len(harmonics) == count:
        corners[:, len(harmonics) - 1] /= np.sqrt(2)  # this harmonic is real, so it spans one dimension
    return corners
