"""The best reply to a black box, by direct search on frames kept for the purpose."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from phylink.detectors.authenticator import Authenticator
from phylink.theory.episodes import Episodes
from phylink.theory.gaussian.attack import GaussianAttack, linear_attack, own_noise
from phylink.theory.gaussian.covariance import JointCovariance, means
from phylink.theory.linalg import Array, adjoint, complex_normal

_ENOUGH_HITS = 100
_EVALUATIONS = 90
_MULTIPLES = (0.6, 1.0, 1.5, 2.5, 10.0)


def direct_search(
    cov: JointCovariance,
    score: Authenticator,
    threshold: float,
    frames: Sequence[Episodes],
    candidates: Sequence[GaussianAttack],
    rng: np.random.Generator,
) -> GaussianAttack:
    """The best attack found near the candidates, which share one noise floor.

    It takes the best multiple of any candidate, and then mixes in the gains and noises of the first
    two. Every trial meets the same frames and the same noise. Where too few forgeries pass to
    count, the search lowers the scores of the best hundred instead.
    """
    _, of_y, of_z = means(cov)

    def parts(attack: GaussianAttack) -> list[Array]:
        noise = own_noise(attack)
        return [
            np.array([(batch.seen.z - of_z) @ attack.gain.T, complex_normal(rng, len(batch), noise.shape[1]) @ noise.T])
            for batch in frames
        ]

    def losses(mixtures: Array, targets: list[Array]) -> list[float]:
        scores = [
            score.probe_each(batch, map(batch.forge, of_y + np.tensordot(mixtures, target, axes=1)))
            for batch, target in zip(frames, targets, strict=True)
        ]
        return [search_loss(row, threshold) for row in np.hstack(scores)]

    def best_multiple(attack: GaussianAttack) -> tuple[float, float, GaussianAttack]:
        return *min(zip(losses(np.outer(_MULTIPLES, [1, 1]), parts(attack)), _MULTIPLES, strict=True)), attack

    _, scale, leader = min(map(best_multiple, candidates), key=lambda trial: trial[0])
    seeds = [leader, *(attack for attack in candidates[:2] if attack is not leader)]
    used = np.array([[seed.gain.any(), own_noise(seed).size > 0] for seed in seeds]).ravel()
    if not used.any():
        return leader
    targets = [np.concatenate(batch)[used] for batch in zip(*map(parts, seeds), strict=True)]
    mixture = np.append([scale, scale], np.zeros(len(used) - 2))
    simplex = mixture[used] + 0.25 * max(scale, 1.0) * np.eye(used.sum() + 1, used.sum(), -1)
    options = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.01, "fatol": np.inf}
    mixture[used] = minimize(
        lambda weights: losses(weights[None], targets)[0], simplex[0], method="Nelder-Mead", options=options
    ).x

    gain = np.tensordot(mixture[::2], [seed.gain for seed in seeds], axes=1)
    factor = np.hstack([weight * own_noise(seed) for weight, seed in zip(mixture[1::2], seeds, strict=True)])
    noise = factor @ adjoint(factor)
    floor = leader.noise_floor
    return linear_attack(cov, gain, noise if floor is None else noise + floor, floor)


def search_loss(scores: Array, threshold: float) -> float:
    """Minus the number that pass; below that many, a value in (0, π) that falls with the best scores.

    Nelder–Mead only compares losses, so the jump between the two does no harm.
    """
    passed = int(np.sum(scores <= threshold))
    if passed >= min(_ENOUGH_HITS, len(scores) / 2):
        return -float(passed)
    best = np.sort(scores)[:_ENOUGH_HITS]
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(np.mean(best - threshold) / (abs(threshold) or 1.0), nan=np.inf)
    return float(np.arctan(excess) + np.pi / 2)
