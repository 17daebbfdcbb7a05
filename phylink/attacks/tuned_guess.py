"""Eve's search against a detector that is trained for each Alice.

She never sees the model under test. She trains copies on placements of her own, and tunes a few numbers against those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.direct_search import search_loss
from phylink.attacks.guesses import OneOf
from phylink.attacks.observation import Attack, Observation, ObservingAttack, aim, observe
from phylink.detectors.user_scores import rejecting_nan
from phylink.theory.linalg import Array, complex_normal, power
from phylink.theory.seeds import generator

_GRIDS = {
    "lift": (0.0, 0.5, 0.8, 1.0),
    "scale": (0.0, 0.3, 0.6, 0.8, 0.9, 1.0, 1.1, 1.25, 1.6, 2.5, 5.0, 30.0),
    "stranger": (0.0, 0.5, 1.0),
    "drift": (0.0, 0.5, 1.0),
    "noise": (0.0, 0.5, 1.0),
}
_ROUNDS = 2
_FAINT = 1e-6
_FLOOD_GAINS = (3.0, 10.0, 100.0, 1e4)

_Variant = TypeVar("_Variant", bound=Attack)


class _LikeAlice(NamedTuple):
    """Samples from Eve's own placements."""

    windows: Array
    drifts: Array
    """Each window less the mean of its enrolment."""
    steps: Array
    """Differences of successive packets, scaled to one packet's noise."""


@dataclass(frozen=True, eq=False)
class TunedGuess(ObservingAttack):
    """scale · (a guess with its magnitudes lifted + a stranger's channel + Alice's drift + her noise).

    A best guess is weaker than the channel, by the power `missing` in each entry. `lift` and `stranger` put that back.
    """

    guess: Attack
    missing: Array
    like_alice: _LikeAlice
    lift: float = 0.0
    scale: float = 1.0
    stranger: float = 0.0
    drift: float = 0.0
    noise: float = 0.0

    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        target = aim(self.guess, seen, rng)
        windows, drifts, steps = self.like_alice

        def drawn(samples: Array) -> Array:
            count = target.size // samples[0].size
            return np.asarray(samples[rng.integers(len(samples), size=count)].reshape(target.shape))

        if self.lift:
            target = np.sqrt(power(target) + self.lift * self.missing) * np.exp(1j * np.angle(target))
        if self.stranger:
            share = self.missing / power(windows).mean(axis=(0, 1)).clip(1e-300)
            target = target + self.stranger * np.sqrt(share) * drawn(windows)
        if self.drift:
            target = target + self.drift * drawn(drifts)
        if self.noise:
            target = target + self.noise * drawn(steps)
        target = self.scale * target
        # A receiver never reports pure zeros, and a user's features may divide by a packet's norm.
        return np.where(target.any(axis=1, keepdims=True), target, _FAINT * drawn(windows))


def tuned_guess(guesses: Sequence[Attack], eve: EvesKnowledge) -> Attack:
    """The best of the guesses, with and without lifted magnitudes; then each number of a `TunedGuess` in turn."""
    like_alice = _like_alice(eve)
    plain = [TunedGuess(guess, _missing_power(guess, eve, like_alice), like_alice) for guess in guesses]
    best = _best([*plain, *(replace(each, lift=1.0) for each in plain)], eve)
    for _ in range(_ROUNDS):
        start = best
        for name, values in _GRIDS.items():
            others = [replace(best, **{name: value}) for value in values if value != getattr(best, name)]  # type: ignore[arg-type]
            best = _best([best, *others], eve)
        if best is start:
            break
    return best


def flood(guess: Attack, eve: EvesKnowledge) -> Attack:
    """The best loud target among a guess, a flat channel, white noise and single entries."""
    like_alice = _like_alice(eve)
    n = like_alice.windows.shape[2]
    level = np.sqrt(power(like_alice.windows).mean())
    shapes = [np.ones((1, n)), complex_normal(generator(eve.seed, "flood"), n, n), np.sqrt(n) * np.eye(n)]
    guesses: list[Attack] = [guess, *(OneOf(level * shape) for shape in shapes)]
    return _best([TunedGuess(g, np.zeros(n), like_alice, scale=gain) for g in guesses for gain in _FLOOD_GAINS], eve)


def _best(variants: Sequence[_Variant], eve: EvesKnowledge) -> _Variant:
    """All meet the same frames, in one call of each trained model. A tie goes to the first."""
    score = rejecting_nan(eve.detector.score)
    scores = []
    for index, batch in enumerate(eve.search_frames):
        forged = [batch.forge(aim(each, observe(batch), generator(eve.seed, "tuning", index))) for each in variants]
        scores.append(score(np.tile(batch.x, len(variants)), np.concatenate(forged)).reshape(len(variants), -1))
    losses = [search_loss(row, eve.detector.threshold) for row in np.hstack(scores)]
    return variants[int(np.argmin(losses))]


def _like_alice(eve: EvesKnowledge) -> _LikeAlice:
    offsets = eve.abilities.offsets
    assert offsets is not None
    turning = offsets.with_steps(*offsets.steps - {"gain"})
    first_windows = {claim: y for batch in eve.search_frames for claim, y in zip(batch.x, batch.y, strict=True)}
    drifts, steps = [], []
    for claim, window in first_windows.items():
        mean = offsets.mean(claim.packets, rounds=1)[None]
        packets = np.vstack([claim.packets[-2:], window])
        turned = turning(offsets.packets(packets), offsets.packets(mean)).reshape(packets.shape)
        drifts.append(turned[-len(window) :] - mean)
        steps.append((turned[1] - turned[0]) / np.sqrt(2))
    return _LikeAlice(np.array(list(first_windows.values())), np.array(drifts), np.array(steps))


def _missing_power(guess: Attack, eve: EvesKnowledge, like_alice: _LikeAlice) -> Array:
    rng = generator(eve.seed, "missing power")
    targets = np.vstack([aim(guess, observe(batch), rng) for batch in eve.search_frames])
    return np.asarray((power(like_alice.windows).mean(axis=(0, 1)) - power(targets).mean(axis=0)).clip(0))
