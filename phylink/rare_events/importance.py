"""β far below what counting reaches, by importance sampling of the Gaussian draws behind the frames.

Forgeries are drawn from the attack's own law tilted by exp(−s Q), where Q is a quadratic surrogate
for the detector, and the real detector scores them. A poor surrogate mostly costs precision, which
the effective sample size shows. It cannot show a part of the accepted set that is never drawn, and a
score that ignores something has such parts. So for a fitted surrogate, half the frames get a random
phase between x and u, and a score that also ignores gain or phase slope is not trusted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from phylink.attacks.observation import Attack
from phylink.detectors.definition import Score
from phylink.detectors.quadratic import form_on
from phylink.detectors.surrogate import QuadraticSurrogate
from phylink.rare_events.forgery_law import ForgeryLaw, stretched
from phylink.theory.frames import batch_sizes
from phylink.theory.linalg import Array, adjoint, complex_normal, power
from phylink.theory.rows import energy

_PILOT_FRAMES = 2000
"""The tilt is chosen on so many."""
_TRUSTED_SAMPLES = 100
"""The least effective sample size of an estimate that is trusted."""
_HEAVIEST_SHARE = 0.05
"""In such an estimate no frame carries more than this share."""


class Weighted(NamedTuple):
    """Estimates of β at each threshold; the other fields describe the middle one."""

    betas: Array
    standard_error: float
    effective_samples: float
    trusted: bool
    """Whether enough frames carry the estimate, and the sampler reaches all that the detector accepts."""


class TiltedForgeries:
    """The sampler for one attack and one detector. It picks its tilt on pilot frames."""

    def __init__(
        self,
        law: ForgeryLaw,
        attack: Attack,
        guide: QuadraticSurrogate,
        score: Score,
        threshold: float,
        rng: np.random.Generator,
    ) -> None:
        self._law = law
        self._attack = attack
        self._score = score
        x, target, noise = np.split(law.factor, 3)
        weights, self._vectors = np.linalg.eigh(form_on(guide.detector, np.vstack([x, target + noise])))
        self._weights = weights / (np.abs(weights).max() or 1.0)
        self._factor = (law.factor if noise.any() else law.factor[: 2 * len(x)]) @ self._vectors
        self._turning = None if guide.exact else adjoint(self._vectors) @ _turning(law) @ self._vectors
        pilot = complex_normal(rng, _PILOT_FRAMES, len(weights))

        def accepted(tilt: float) -> Array:
            x, u, log_ratios = self._draw(pilot, tilt)
            return log_ratios[score(x, u) <= threshold]

        def least_tilt(enough: Callable[[float], bool]) -> float:
            pole = max(-self._weights.min(), 0.0)
            low = -16.0
            high = 6.0
            for _ in range(12):
                middle = (low + high) / 2
                low, high = (middle, high) if enough(1 / (pole + np.exp(middle))) else (low, middle)
            return float(1 / (pole + np.exp(low)))

        def best_near(tilt: float) -> tuple[float, float]:
            return max((_effective(accepted(share * tilt)), share * tilt) for share in (1, 0.85, 0.65, 0.4))

        # Tilt until half the frames pass: by the surrogate's arithmetic, and by the real score unless that did well.
        best = best_near(least_tilt(lambda s: bool(np.sum(weights / (1 + s * self._weights)) < guide.threshold)))
        if not (guide.exact and best[0] > _PILOT_FRAMES / 20):
            best = max(best, best_near(least_tilt(lambda s: len(accepted(s)) > _PILOT_FRAMES / 2)))
        self._tilt = best[1]
        self._reaches = guide.exact or not _ignores_more_than_phase(
            score, *self._draw(pilot, self._tilt)[:2], threshold
        )

    def _draw(self, white: Array, tilt: float, rng: np.random.Generator | None = None) -> tuple[Array, Array, Array]:
        """x and u of tilted frames, and ln of each one's true density over its sampled one.

        With `rng`, they go through the link if there is one, and about half are turned by a random phase if the
        surrogate is not exact.
        """
        variances = 1 / (1 + tilt * self._weights)
        latent = white * np.sqrt(variances)
        log_density = -energy(white)
        if rng is not None and self._turning is not None:
            moving = latent @ self._turning.T
            still = latent - moving
            phases = rng.uniform(0, 2 * np.pi, len(white)) * rng.integers(2, size=len(white))
            latent = still + np.exp(1j * phases)[:, None] * moving
            cross = 2 * np.abs((still.conj() * moving) @ (1 / variances))
            over_phases = cross + np.log(i0e(cross)) - (power(still) + power(moving)) @ (1 / variances)
            log_density = np.logaddexp(-power(latent) @ (1 / variances), over_phases) - np.log(2)
        log_ratios = np.log(variances).sum() - energy(latent) - log_density
        if rng is not None and self._law.transmit:
            return *self._law.transmit(latent @ self._vectors.T, rng), log_ratios
        rows = latent @ self._factor.T + self._law.mean[: len(self._factor)]
        x, target, *noise = np.split(rows, 3 * rows.shape[1] // len(self._law.mean), axis=1)
        return x, sum(noise, stretched(self._attack, target)), log_ratios

    def estimate(self, thresholds: Array, frames: int, rng: np.random.Generator) -> Weighted:
        """β at a low, a middle and a high threshold from fresh frames."""
        sums = np.zeros(3)
        squares = largest = 0.0
        unit = None
        for count in batch_sizes(frames, len(self._factor)):
            x, u, log_ratios = self._draw(complex_normal(rng, count, len(self._weights)), self._tilt, rng)
            scores = self._score(x, u)
            passed = scores <= thresholds[2]
            if passed.any():
                unit = log_ratios[passed].max() if unit is None else unit
                shares = np.exp(np.minimum(log_ratios[passed] - unit, 300.0)) * (scores[passed] <= thresholds[:, None])
                sums += shares.sum(axis=1)
                squares = squares + shares[1] @ shares[1]
                largest = max(largest, shares[1].max())
        if unit is None or not squares:
            return Weighted(np.zeros(3), 0.0, 0.0, False)
        scale = np.exp(unit) / frames
        error = scale * np.sqrt(max(squares - sums[1] ** 2 / frames, 0.0))
        effective = float(sums[1] ** 2 / squares)
        trusted = self._reaches and effective >= _TRUSTED_SAMPLES and largest <= _HEAVIEST_SHARE * sums[1]
        return Weighted(sums * scale, float(error), effective, bool(trusted))


def _turning(law: ForgeryLaw) -> Array:
    """The map onto the part of the white vector that turns when x does and u stays."""
    size = law.x_size
    end = law.aimed_size
    target = np.split(law.factor, 3)[1]
    turning = np.zeros((law.factor.shape[1],) * 2, complex)
    turning[:size, :size] = np.eye(size)
    turning[size:end, :size] = -np.linalg.pinv(target[:, size:end], rcond=1e-6) @ target[:, :size]
    return turning


def _ignores_more_than_phase(score: Score, x: Array, u: Array, threshold: float) -> bool:
    """Whether most accepted frames still pass both much louder and much quieter, or with a phase slope."""
    passed = score(x, u) <= threshold
    if not passed.any():
        return False
    x = x[passed]
    u = u[passed]
    gain = (score(x, 4 * u) <= threshold) & (score(x, u / 4) <= threshold)
    slope = score(x, u * np.exp(2j * np.arange(u.shape[1]))) <= threshold
    return bool(gain.mean() > 0.5 or (u.shape[1] > 1 and slope.mean() > 0.5))


def _effective(log_ratios: Array) -> float:
    ratios = np.exp(log_ratios - log_ratios.max(initial=-np.inf))
    return float(ratios.sum() ** 2 / (ratios @ ratios)) if len(ratios) else 0.0
