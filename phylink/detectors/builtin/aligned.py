"""The detector that has a guarantee on a real receiver."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.fitted import AlignedDetector
from phylink.detectors.model_threshold import safe_threshold
from phylink.theory.frames import gaussian_batches, joined
from phylink.theory.gaussian.covariance import JointCovariance, canonical, of_bob, without_eve
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.guarantee.impaired import fitted_guarantee, rough_log_beta
from phylink.theory.impaired.model import ImpairmentModel, slope_grid, with_impairments
from phylink.theory.linalg import Array, adjoint, blas_threads_for, on_both, power
from phylink.theory.rows import inner, rms

_MISFIT = 0.1
"""What the grid of slopes leaves, as a share of what x fails to predict of y."""
_MOST_SLOPES = 256
_TUNING_VALUES = 2**18
_FEWEST_TUNING_FRAMES = 4000
_FEWEST_ALARMS = 20


def aligned_detector(cov: JointCovariance, impairments: ImpairmentModel | None, alpha: float) -> AlignedDetector:
    """T′ from the `chernoff` detector of a model that allows for the receiver, tuned for its guarantee."""
    receiver = impairments or ImpairmentModel(np.zeros(cov.n))
    slopes = _slopes(cov, receiver)
    together = np.tile(receiver.same_phase, (2, 2))
    with blas_threads_for(2 * cov.n):
        model = GaussianModel(_averaged(cov, receiver, len(slopes), together))
        matrix = chernoff_detector(model, alpha).matrix * together
        turns = np.exp(-np.outer(slopes, receiver.turn_rates))
        detector = AlignedDetector(matrix, max(receiver.phases, 1), turns, receiver.from_estimates)
        return _tuned(detector, cov, impairments, alpha)


class Guaranteed(NamedTuple):
    """The detector with a threshold for some α, and the β that no attack then exceeds."""

    detector: AlignedDetector
    threshold: float
    beta: float


def guaranteed_detector(cov: JointCovariance, impairments: ImpairmentModel, alpha: float) -> Guaranteed:
    """On the model alone. α must be large enough to count."""
    detector = aligned_detector(cov, impairments, alpha)
    threshold = safe_threshold(detector, cov, impairments, alpha)
    return Guaranteed(detector, threshold, fitted_guarantee(cov, detector.test_at(threshold), impairments).beta)


def _slopes(cov: JointCovariance, receiver: ImpairmentModel) -> Array:
    """Of u relative to x, which each have one of their own."""
    unpredicted = power(canonical(cov).to_u).sum() / (cov.block("y", "y").trace().real + power(cov.mean[: cov.n]).sum())
    turning = 4 * receiver.slope * rms(receiver.turn_rates - receiver.turn_rates.mean())
    count = math.ceil(np.clip(turning / math.sqrt(12 * _MISFIT * unpredicted or 1.0), 1, _MOST_SLOPES))
    return slope_grid(2 * receiver.slope, count)


def _averaged(cov: JointCovariance, receiver: ImpairmentModel, slopes: int, together: Array) -> JointCovariance:
    """The model of the entries, averaged over x's phases and slope and over the error of the fitted slope.

    A mean becomes a mode that Eve knows, since its phase is unknown. Her best guess of x serves as z.
    """
    size = receiver.size
    form = canonical(cov)
    K, mean = receiver.on_entries(*of_bob(cov))
    guess = on_both(receiver.from_estimates) @ np.vstack([form.to_x, form.predictor])
    positions = np.tile(receiver.positions, 2 * receiver.pairs)
    of_u = positions * (np.arange(2 * size) >= size)
    kept = together * np.sinc(2 * receiver.slope * (positions[:, None] - positions))
    kept *= np.sinc(4 * receiver.slope / slopes * (of_u[:, None] - of_u))
    whole, known = (
        kept * (part + np.outer(mean, mean.conj())) for part in (K, guess * (1 - form.hidden) @ adjoint(guess))
    )
    return JointCovariance(np.block([[whole, known[:, :size]], [known[:size], known[:size, :size]]]), size)


def _tuned(
    detector: AlignedDetector, cov: JointCovariance, impairments: ImpairmentModel | None, alpha: float
) -> AlignedDetector:
    """With a multiple of x* Q_xu Q_uu⁻¹ Q_ux x added. That sets how the threshold goes with x's strength."""
    size = len(detector.entries)
    Q = detector.matrix
    strength = Q[:size, size:] @ np.linalg.pinv(Q[size:, size:], hermitian=True) @ Q[size:, :size]
    count = max(_TUNING_VALUES // size, _FEWEST_TUNING_FRAMES)
    frames = joined(with_impairments(gaussian_batches(without_eve(cov), count, 1), impairments, 1))
    scores = detector(frames.x, frames.y)
    x = frames.x @ detector.entries.T
    strengths = inner(x, x @ strength.T).real
    unit = scores.std() / (strengths.std() or 1.0)

    def changed(share: float) -> AlignedDetector:
        return replace(detector, matrix=Q + np.pad(share * unit * strength, (0, size)))

    def log_beta(share: float) -> float:
        threshold = np.quantile(scores + share * unit * strengths, 1 - max(alpha, _FEWEST_ALARMS / count))
        return min(rough_log_beta(cov, changed(share).test_at(float(threshold)), impairments), 1e6)

    return changed(minimize_scalar(log_beta, bounds=(-0.8, 0.8), options={"xatol": 0.1}).x)


BUILTIN = BuiltinDetector(
    name="aligned",
    summary="a quadratic score at the phase, gain and slope of u that fit best; it has a guarantee with impairments",
    build=lambda bob: aligned_detector(bob.informed_model().cov, bob.impairments, bob.alpha),
    reference="[its guarantee](theory.md#the-guarantee-without-the-phase)",
    position=3,
    depends_on_alpha=True,
    searches=True,
    on_the_model=True,
)
