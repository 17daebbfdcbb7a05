"""The threshold of any score on a Gaussian model with impairments, by counting."""

import math

import numpy as np

from phylink.detectors.definition import Score
from phylink.errors import PhylinkError
from phylink.theory.frames import gaussian_batches
from phylink.theory.gaussian.covariance import JointCovariance, without_eve
from phylink.theory.impaired.model import ImpairmentModel, with_impairments
from phylink.theory.linalg import Array
from phylink.theory.rates import check_rate, clopper_pearson

MIN_COUNTED_ALPHA = 1e-5
_FEWEST_ALARMS = 100


def alices_scores(
    score: Score, cov: JointCovariance, impairments: ImpairmentModel | None, frames: int, seed: int = 0
) -> Array:
    """On so many simulated frames."""
    batches = with_impairments(gaussian_batches(without_eve(cov), frames, seed), impairments, seed)
    return np.concatenate([score(batch.x, batch.y) for batch in batches])


def frames_for(alpha: float, least: int) -> int:
    """How many it takes to count this α."""
    check_rate(alpha, "alpha")
    if alpha < MIN_COUNTED_ALPHA:
        raise PhylinkError(
            f"alpha must be at least {MIN_COUNTED_ALPHA:g}, since this detector's threshold is set by counting"
        )
    return max(least, math.ceil(_FEWEST_ALARMS / alpha))


def safe_threshold(score: Score, cov: JointCovariance, impairments: ImpairmentModel | None, alpha: float) -> float:
    """The high end of the threshold's 95% interval. A guarantee at it holds at the exact threshold too."""
    frames = frames_for(alpha, 40_000)
    fewer = clopper_pearson(alpha * frames, frames)[0]
    return float(np.quantile(alices_scores(score, cov, impairments, frames), 1 - fewer))
