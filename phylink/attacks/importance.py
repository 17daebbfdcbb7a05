"""β far below what counting reaches, by importance sampling on a Gaussian model.

Forgeries are drawn from the attack's own law tilted by exp(−s Q), where Q is a quadratic stand-in
for the detector. The real detector scores them, so a poor stand-in costs precision, which the
effective sample size shows, and not correctness.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from phylink.attacks.simple import FixedNorm
from phylink.attacks.surrogate import Surrogate
from phylink.detectors.protocol import Score
from phylink.detectors.quadratic import form_on
from phylink.theory.covariance import JointCovariance
from phylink.theory.frames import spans
from phylink.theory.gaussian_attack import GaussianAttack, floor_factor, forged_factor, own_noise
from phylink.theory.linalg import Array, adjoint, complex_normal, power

_PILOT_FRAMES = 2000


class Weighted(NamedTuple):
    """Estimates of β at each threshold; the other fields describe the middle one."""

    betas: Array
    standard_error: float
    effective_samples: float
    largest_share: float
    """Of the estimate, the part that rests on a single frame."""

    @property
    def trusted(self) -> bool:
        """Whether enough frames carry the estimate for its standard error to mean something."""
        return self.effective_samples >= 100 and self.largest_share <= 0.05


class TiltedForgeries:
    """The sampler for one attack and one detector. It picks its tilt on pilot frames."""

    def __init__(
        self,
        cov: JointCovariance,
        attack: GaussianAttack | FixedNorm,
        guide: Surrogate,
        score: Score,
        threshold: float,
        rng: np.random.Generator,
    ) -> None:
        self._n, self._attack, self._score = cov.n, attack, score
        linear = attack.linear if isinstance(attack, FixedNorm) else attack
        own = own_noise(linear)
        aimed = forged_factor(cov, GaussianAttack(linear.gain, own @ adjoint(own)))
        # Rows give x, Eve's target and Bob's noise apart, since a stretch acts on the target alone.
        factor = block_diag(aimed, floor_factor(linear.noise_floor, cov.n))
        x, target, noise = np.split(factor, 3)
        weights, vectors = np.linalg.eigh(form_on(guide.detector, np.vstack([x, target + noise])))
        self._weights = weights / (np.abs(weights).max() or 1.0)
        self._factor = (factor if noise.any() else factor[: 2 * cov.n]) @ vectors
        pilot = complex_normal(rng, _PILOT_FRAMES, len(weights))

        def accepted(tilt: float) -> Array:
            scores, log_ratios = self._draw(pilot, tilt)
            return np.asarray(log_ratios[scores <= threshold])

        def least_tilt(enough: Callable[[float], bool]) -> float:
            pole, low, high = max(-self._weights.min(), 0.0), -16.0, 6.0
            for _ in range(12):
                middle = (low + high) / 2
                low, high = (middle, high) if enough(1 / (pole + np.exp(middle))) else (low, middle)
            return float(1 / (pole + np.exp(low)))

        # Tilt until half the frames pass: once by the stand-in's arithmetic, once by the real score.
        by_guide = least_tilt(lambda s: bool(np.sum(weights / (1 + s * self._weights)) < guide.threshold))
        by_score = least_tilt(lambda s: len(accepted(s)) > _PILOT_FRAMES / 2)
        tilts = np.outer([by_guide, by_score], [1, 0.85, 0.65, 0.4]).ravel()
        self._tilt = max(tilts, key=lambda tilt: _effective(accepted(tilt)))

    def _draw(self, white: Array, tilt: float) -> tuple[Array, Array]:
        """Scores of tilted frames, and ln of each one's true density over its tilted one."""
        variances = 1 / (1 + tilt * self._weights)
        rows = white @ (self._factor * np.sqrt(variances)).T
        x, target, *noise = np.split(rows, rows.shape[1] // self._n, axis=1)
        target = self._attack.stretch(target) if isinstance(self._attack, FixedNorm) else target
        scores = self._score(x, sum(noise, target))
        return scores, power(white) @ (1 - variances) + np.log(variances).sum()

    def estimate(self, thresholds: Array, frames: int, rng: np.random.Generator) -> Weighted:
        """β at a low, a middle and a high threshold from fresh frames."""
        sums, squares, largest, unit = np.zeros(3), 0.0, 0.0, None
        for span in spans(frames, len(self._factor)):
            scores, log_ratios = self._draw(complex_normal(rng, span.stop - span.start, len(self._weights)), self._tilt)
            passed = scores <= thresholds[2]
            if passed.any():
                unit = log_ratios[passed].max() if unit is None else unit
                shares = np.exp(np.minimum(log_ratios[passed] - unit, 300.0)) * (scores[passed] <= thresholds[:, None])
                sums += shares.sum(axis=1)
                squares, largest = squares + shares[1] @ shares[1], max(largest, shares[1].max())
        if unit is None or not squares:
            return Weighted(np.zeros(3), 0.0, 0.0, 1.0)
        scale = np.exp(unit) / frames
        error = scale * np.sqrt(max(squares - sums[1] ** 2 / frames, 0.0))
        return Weighted(sums * scale, float(error), float(sums[1] ** 2 / squares), float(largest / sums[1]))


def _effective(log_ratios: Array) -> float:
    ratios = np.exp(log_ratios - log_ratios.max(initial=-np.inf))
    return float(ratios.sum() ** 2 / (ratios @ ratios)) if len(ratios) else 0.0
