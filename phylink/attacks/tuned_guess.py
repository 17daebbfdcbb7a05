"""Eve's search against a detector that is trained for each Alice.

She never sees the model under test. She trains copies on placements of her own, and tunes a few numbers against those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import dft
from scipy.special import expit

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.direct_search import search_loss
from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.attacks.typical_packet import typical_packet
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.linalg import Array, power
from phylink.theory.seeds import generator

_MEAN_MAGNITUDE = np.pi / 4
"""The lift that gives an entry of which she knows nothing its mean magnitude. 1 gives its root mean square."""
_GRIDS = {
    "lift": (0.0, 0.3, 0.55, _MEAN_MAGNITUDE, 1.0),
    "scale": (0.0, 0.3, 0.6, 0.8, 0.9, 1.0, 1.1, 1.25, 1.6, 2.5, 5.0, 30.0),
    "stranger": (0.0, 0.5, 1.0),
    "drift": (0.0, 0.5, 1.0),
    "noise": (0.0, 0.5, 1.0),
}
_ROUNDS = 2
_FAINT = 1e-6
_SOFTNESS = 0.1
"""Of the step at the threshold, beside the interquartile range of the best variant's scores."""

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
    Entries are counted along the columns of the unitary `basis`: subcarriers, taps or principal components.
    """

    guess: Attack
    basis: Array
    missing: Array
    like_alice: _LikeAlice
    lift: float = 0.0
    scale: float = 1.0
    stranger: float = 0.0
    drift: float = 0.0
    noise: float = 0.0

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        windows, drifts, steps = self.like_alice
        target = np.broadcast_to(aim(self.guess, seen, rng), (len(seen.z), *windows.shape[1:]))

        def drawn(samples: Array) -> Array:
            count = target.size // samples[0].size
            return np.asarray(samples[rng.integers(len(samples), size=count)].reshape(target.shape))

        if self.lift:
            entries = target @ self.basis.conj()
            lifted = np.sqrt(power(entries) + self.lift * self.missing) * np.exp(1j * np.angle(entries))
            target = lifted @ self.basis.T
        if self.stranger:
            share = self.missing.mean() / power(windows).mean()
            target = target + self.stranger * np.sqrt(share) * drawn(windows)
        if self.drift:
            target = target + self.drift * drawn(drifts)
        if self.noise:
            target = target + self.noise * drawn(steps)
        target = self.scale * target
        # A receiver never reports pure zeros, and a user's features may divide by a packet's norm.
        return np.where(target.any(axis=2, keepdims=True), target, _FAINT * drawn(windows))


def tuned_guess(guesses: Sequence[Attack], eve: EvesKnowledge) -> Attack:
    """The best start among the guesses and one typical packet; then each number of a `TunedGuess` in turn."""
    like_alice = _like_alice(eve)
    bases = _bases(eve, like_alice)

    def starts(guess: Attack) -> list[TunedGuess]:
        missing = _missing_powers(guess, bases, eve, like_alice)
        plain = [TunedGuess(guess, *each, like_alice) for each in zip(bases, missing, strict=True)]
        return [plain[0], *(replace(each, lift=_MEAN_MAGNITUDE) for each in plain)]

    constant = starts(typical_packet(like_alice.windows, eve))[0]
    each_start = [*(start for guess in guesses for start in starts(guess)), constant]
    best = _best(each_start, eve)
    for _ in range(_ROUNDS):
        start = best
        for name, values in _GRIDS.items():
            others = [replace(best, **{name: value}) for value in values if value != getattr(best, name)]  # type: ignore[arg-type]
            best = _best([best, *others], eve)
        best = _best([best, *(replace(best, guess=s.guess, basis=s.basis, missing=s.missing) for s in each_start)], eve)
        if best is start:
            break
    return best


def _best(variants: Sequence[_Variant], eve: EvesKnowledge) -> _Variant:
    """All meet the same frames, in one call of each trained model."""
    scores = []
    for index, batch in enumerate(eve.search_frames):
        forged = [batch.forge(aim(each, batch.seen, generator(eve.seed, "tuning", index))) for each in variants]
        scores.append(eve.detector.score.probe_each(batch, forged))
    return variants[_winner(np.hstack(scores) - eve.detector.threshold)]


def _winner(excess: Array) -> int:
    """The best row of scores less the threshold. A tie goes to the first.

    A count is noisy on few placements, and blind once none or all pass. So among the rows whose count lies within one
    deviation of the highest, a soft step decides, which also weighs the near misses.
    """
    counts = np.sum(excess <= 0, axis=1)
    close = counts >= counts.max() - np.sqrt(counts.max())
    leader = excess[np.argmin([search_loss(row, 0.0) for row in excess])]
    finite = leader[np.isfinite(leader)]
    width = _SOFTNESS * np.ptp(np.quantile(finite, [0.25, 0.75])) if len(finite) else 0.0
    passes = expit(-excess / width).sum(axis=1) if width else counts
    return int(np.argmax(np.where(close, passes, -1)))


def _like_alice(eve: EvesKnowledge) -> _LikeAlice:
    alignment = eve.abilities.alignment
    assert alignment is not None
    turning = alignment.without_gain()
    windows = []
    drifts = []
    steps = []
    for batch in eve.search_frames:
        for claim, row in zip(*np.unique(batch.claims, return_index=True), strict=True):
            mean = batch.enrolments.means[claim]
            turned = turning.rows(np.vstack([batch.enrolments.packets[claim][-2:], batch.y[row]]), mean)
            windows.append(batch.y[row])
            drifts.append(turned[-batch.y.shape[1] :] - mean)
            steps.append((turned[1] - turned[0]) / np.sqrt(2))
    return _LikeAlice(np.array(windows), np.array(drifts), np.array(steps))


def _bases(eve: EvesKnowledge, like_alice: _LikeAlice) -> list[Array]:
    """Those in which people take magnitudes: subcarriers, the taps of each antenna pair, and principal components."""
    assert eve.abilities.alignment is not None
    rows = np.concatenate(like_alice.windows)
    pairs = len(eve.abilities.alignment.groups)
    taps = np.kron(np.eye(pairs), dft(rows.shape[1] // pairs, scale="sqrtn"))
    return [np.eye(rows.shape[1]), taps, np.linalg.eigh(scatter(rows))[1]]


def _missing_powers(guess: Attack, bases: list[Array], eve: EvesKnowledge, like_alice: _LikeAlice) -> list[Array]:
    rng = generator(eve.seed, "missing power")
    targets = np.vstack([np.concatenate(aim(guess, batch.seen, rng)) for batch in eve.search_frames])
    genuine = np.concatenate(like_alice.windows)
    return [(power(genuine @ b.conj()).mean(axis=0) - power(targets @ b.conj()).mean(axis=0)).clip(0) for b in bases]
