"""One loud target for every frame. A learned detector has seen nothing like it, and may let it pass."""

from dataclasses import dataclass

import numpy as np

from phylink.attacks.builtin.mmse import best_guess
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.theory.episodes import EveView, in_parts
from phylink.theory.gaussian.covariance import means
from phylink.theory.linalg import Array, complex_normal, power, psd_factor
from phylink.theory.seeds import generator

_POPULATION = 250
_PARENTS = 8
_GENERATIONS = 30
_GAINS = (3.0, 10.0, 30.0, 100.0, 1e4)


@dataclass(frozen=True, eq=False)
class Constant:
    """The same target whatever z is."""

    target: Array

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        return np.tile(self.target, (len(z), 1))


@dataclass(frozen=True, eq=False)
class Louder(ObservingAttack):
    """Another attack's target, times a gain."""

    attack: Attack
    gain: float

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        return self.gain * aim(self.attack, seen, rng)


def flood(eve: EvesKnowledge) -> Attack:
    """Breed shapes for a low score while the power rises step by step, and take the target that passes most."""
    cov = eve.model.cov
    score = eve.detector.score
    rng = generator(eve.seed, "flood")
    batch = in_parts(eve.search_frames[:1], _POPULATION)[0]
    size = len(batch)
    fading = np.column_stack([psd_factor(cov.block("y", "y")), means(cov)[1]])
    # Shapes are compared against one reference, the weakest, so that it does not decide between them.
    reference = batch.claiming(batch.claims[power(batch.pairs.x).sum(axis=1).argmin(keepdims=True)])

    def at_alices_power(rows: Array) -> Array:
        return np.asarray(rows * np.sqrt(power(fading).sum() / power(rows).sum(axis=1, keepdims=True)))

    def random_shapes() -> Array:
        """A mix of white shapes, shapes with one or two entries, and shapes like Alice's."""
        white = complex_normal(rng, size, cov.n)
        like_alice = complex_normal(rng, size, fading.shape[1]) @ fading.T
        return at_alices_power(np.choose(rng.integers(3, size=(size, 1)), [white, white**9, like_alice]))

    def children(parents: Array) -> Array:
        """Each is a parent with a random shape added, or with its entries scaled at random."""
        chosen = parents[rng.integers(len(parents), size=size)]
        step = 10 ** rng.uniform(-1.7, 0.3, (size, 1))
        scaled = chosen * np.exp(step * rng.standard_normal(chosen.shape))
        return at_alices_power(np.where(rng.integers(2, size=(size, 1)), scaled, chosen + step * random_shapes()))

    shapes = random_shapes()
    bred = []
    for gain in _GAINS:
        for _ in range(_GENERATIONS):
            parents = shapes[np.argsort(score.probe(reference, batch.forge(gain * shapes)), kind="stable")[:_PARENTS]]
            shapes = np.vstack([parents, children(parents)])[:size]
        bred.append(parents[0])
    options: list[Attack] = [Constant(gain * shape) for gain in _GAINS for shape in bred]
    if eve.enrolled:  # a shape that was bred on one trained model may not suit the others
        guess = best_guess(eve) if eve.abilities.posterior else eve.abilities.guesses["random-channel"]()[0]
        flat = Constant(at_alices_power(np.ones((1, cov.n))))
        options += [Louder(attack, gain) for attack in (guess, flat) for gain in _GAINS]
    scores = score.probe_each(batch, (batch.forge(aim(attack, batch.seen, rng)) for attack in options))
    rejected = np.mean(scores > eve.detector.threshold, axis=1)
    return options[int(np.lexsort([np.sort(scores)[:, size // 10], rejected])[0])]


BUILTIN = BuiltinAttack(
    name="flood",
    summary="The same target in every frame, 10 to 80 dB louder than Alice, in the shape that scores lowest.",
    plan=flood,
    position=6,
    informed=False,
    knows="the detector",
    possible=lambda abilities: True,
)
