"""From counts to a β with an interval, and importance sampling where counts run out."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from phylink.attacks.forgery_law import LinearAttack
from phylink.attacks.observation import Attack
from phylink.attacks.user_attacks import CheckedAttack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.user_scores import rejecting_nan
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Source
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval, clopper_pearson
from phylink.theory.seeds import generator
from phylink.trial.importance import TiltedForgeries
from phylink.trial.independence import independence_on
from phylink.trial.splitting import split

_ENOUGH_MISSES, _ENOUGH_FOR_SLOW_METHODS = 1000, 100
_Z_95 = 1.959964


class Measured(NamedTuple):
    """A β and how it was obtained."""

    beta: float
    interval: Interval
    method: Literal["count", "importance"] = "count"
    effective_samples: float | None = None
    """Of importance sampling, if it was tried. With the method "count", it was not to be trusted."""


def counted(accepted: Array, frames: int, independence: float = 1.0) -> Measured:
    """β from the forgeries accepted at the low, the middle and the high threshold."""
    betas = accepted / frames
    low, high = clopper_pearson(accepted[1] * independence, frames * independence)
    if not accepted[1]:
        return Measured(0.0, (0.0, clopper_pearson(accepted[2] * independence, frames * independence)[1]))
    return Measured(float(betas[1]), _widened(betas, (low, high)))


def _widened(betas: Array, interval: Interval) -> Interval:
    """The sampling interval and the threshold's, which are independent, added in quadrature on each side."""
    beta = float(betas[1])
    below, above = (math.hypot(end - beta, moved - beta) for end, moved in zip(interval, betas[::2], strict=True))
    return max(beta - below, 0.0), min(beta + above, 1.0)


def measure(
    source: Source,
    detector: CalibratedDetector,
    attack: Attack | None,
    accepted: Array,
    frames: int,
    stream: str,
    negligible: float | None = None,
    passes: Array | None = None,
    sampled_frames: int | None = None,
) -> Measured:
    """The count; or, where misses are few and the frames come from Gaussian draws, a sampled β that can be trusted.

    Tilting is tried first, and then splitting, which needs the model's own frames. `negligible` is a β below which
    the slow methods may stop. Without it the result only ranks attacks, and they are not used.
    `passes` are the outcomes of the test frames, for a source that has units. Tilting draws `sampled_frames`, by
    default as many as were counted.
    """
    plain, on_model = (
        counted(accepted, frames, independence_on(source, "test", passes)),
        source.draws_from_model,
    )
    rare = accepted[1] < min(_ENOUGH_MISSES if on_model else _ENOUGH_FOR_SLOW_METHODS, frames / 20)
    if not rare or attack is None or isinstance(attack, CheckedAttack):
        return plain
    if not on_model and negligible is not None and plain.interval[1] < negligible:
        return plain
    rng, (low, high) = generator(source.seed, "importance", stream), clopper_pearson(accepted[1], frames, 1e-4)
    thresholds = detector.thresholds

    def sampled(betas: Array, margin: float, effective: float) -> Measured | None:
        """The estimate, if it fits the count."""
        beta = float(betas[1])
        if not (beta > 0 and low <= beta + margin and beta - margin <= high):
            return None
        if not np.isfinite(thresholds[2]):
            betas[2] = 1.0
        return Measured(beta, _widened(betas, (beta - margin, beta + margin)), "importance", effective)

    law = source.forgery_law(attack) if isinstance(attack, LinearAttack) else None
    if isinstance(attack, LinearAttack) and law and (detector.stand_in.exact or not law.mean.any()):
        law = law._replace(transmit=None) if negligible is None else law
        sampler = TiltedForgeries(law, attack, detector.stand_in, detector.score, detector.threshold, rng)
        weighted = sampler.estimate(thresholds, sampled_frames or frames, rng)
        if weighted.trusted and (
            found := sampled(weighted.betas, _Z_95 * weighted.standard_error, weighted.effective_samples)
        ):
            return found
        plain = plain._replace(effective_samples=weighted.effective_samples)
    if negligible is None or not on_model or accepted[1] >= _ENOUGH_FOR_SLOW_METHODS:
        return plain
    if detector.stand_in.exact and not source.distortions:
        return plain
    result = split(
        source.model, source.distortions, attack, rejecting_nan(detector.score), thresholds, frames, negligible, rng
    )
    if result and result.below and not accepted[1]:
        return Measured(0.0, (0.0, min(float(result.betas[1]), plain.interval[1])), "importance")
    if result and 0 < (margin := result.relative_margin) < 0.8:
        return sampled(result.betas, margin * result.betas[1], (_Z_95 / margin) ** 2) or plain
    return plain if accepted[1] else plain._replace(effective_samples=plain.effective_samples or 0.0)


def on_unsampled(name: str, outcomes: Mapping[str, Measured]) -> Iterator[Finding]:
    """A caveat if the worst attack was sampled, while others that could only be counted may be stronger."""
    worst = max(outcomes.values(), key=lambda outcome: outcome.beta)
    unseen = {attack: o.interval[1] for attack, o in outcomes.items() if not o.beta and o.interval[1] > worst.beta}
    if worst.method == "count" or not unseen:
        return
    yield codes.UNSAMPLED_ATTACK(
        f"Against {name!r}, these attacks never passed and could not be sampled: {', '.join(unseen)}. Their β is only "
        f"known to be below {max(unseen.values()):.1g}, so it may be above the β shown."
    )
