"""The points of a run, as a view of its trial."""

from collections.abc import Mapping
from typing import Any, Literal

from phylink.detectors.quadratic import QuadraticDetector
from phylink.studies.run.result import Point
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.selection import is_named
from phylink.trial.trial import Trial


def point_of(trial: Trial, operating_point: OperatingPoint, label: str, more: Mapping[str, Any]) -> Point:
    """One attack of an operating point, beside its theory. `more` holds further fields."""
    detector = operating_point.detector
    beta = operating_point.betas[label]
    ideal = operating_point.ideal.get(label)
    mean, median, high = operating_point.senders[label].power_db()
    method: Literal["analytic", "calibrated"] = "analytic" if detector.by_formula else "calibrated"
    return Point(
        detector=detector.name,
        attack=label,
        alpha_target=detector.alpha,
        alpha=operating_point.alpha.value,
        alpha_interval=operating_point.alpha.interval,
        beta=beta.value,
        beta_interval=beta.interval,
        method=beta.method,
        beta_ideal=ideal.value if ideal else None,
        beta_ideal_interval=ideal.interval if ideal else None,
        frames=operating_point.frames,
        threshold=detector.threshold,
        threshold_method="own" if detector.is_own else method,
        eve_power_mean_db=mean,
        eve_power_median_db=median,
        eve_power_p99_db=high,
        protocol=str(trial.source.protocol),
        **_theory(trial, operating_point, label),
        **more,
    )


def _theory(trial: Trial, operating_point: OperatingPoint, label: str) -> dict[str, Any]:
    source = trial.source
    eve = operating_point.senders[label]
    score = operating_point.detector.score.pair
    alpha = operating_point.alpha_at_the_attack
    curve = trial.exact_curve(operating_point, label)
    region = source.theory.region(eve.attack)
    if curve is None or region is None:
        return dict.fromkeys(["beta_bound", "beta_exact", "beta_predicted"])
    predicted = None
    if (
        isinstance(score, QuadraticDetector)
        and isinstance(eve.attack, GaussianAttack)
        and source.eve.hits_target
        and not source.impairments
    ):
        cov = source.model_for(eve.informed).cov
        detector = operating_point.detector
        predicted = score.beta(cov, eve.attack, detector.threshold if detector.is_own else score.threshold(cov, alpha))
    elif (
        source.theory.plain_model
        and eve.attack is source.theory.papers_attack
        and _is_still_the_best(trial, operating_point.detector.name)
    ):
        predicted = curve.beta
    return {
        "beta_bound": region.kl_bound(alpha),
        "beta_exact": curve.beta,
        "beta_exact_interval": curve.interval,
        "beta_coherent": curve.coherent,
        "beta_predicted": predicted,
    }


def _is_still_the_best(trial: Trial, label: str) -> bool:
    """Whether this is the Neyman–Pearson detector, and impairments leave it exact. A common phase with no mean does."""
    source = trial.source
    impairments = source.impairments
    if not (is_named(trial.plan.selection.detectors[label], "neyman-pearson") and impairments):
        return False
    phase_alone = impairments.phases == 1 and not (impairments.slope or impairments.gain_db)
    return phase_alone and source.eve.hits_target and not source.model.cov.mean.any()
