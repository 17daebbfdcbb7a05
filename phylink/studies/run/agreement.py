"""Whether the points of a run agree with the theory, within what its frames can tell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtr, ndtri

from phylink.report.numbers import rate
from phylink.sources.link import LinkSource
from phylink.studies.run.result import Point
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.rates import Z_95, Interval, clopper_pearson

_RISK = 1e-3
_ALLOWANCE = 1.1
"""To agree, a prediction must lie within this factor of the measured interval."""
_ALWAYS_ALLOWED = 1.03
"""Sionna's taps are sums of sinusoids, and so not quite Gaussian."""
_ENOUGH_EVENTS = 10


class _Comparison(NamedTuple):
    name: str
    point: Point
    measured: float
    predicted: float
    interval: Interval

    def within(self, factor: float) -> bool:
        return self.interval[0] / factor <= self.predicted <= self.interval[1] * factor

    def within_deviations(self, slack: float) -> bool:
        """Whether moving the threshold by this many standard deviations of the score explains the measurement."""
        z = _deviate(self.predicted)
        return bool(ndtr(z + slack) >= self.interval[0] and ndtr(z - slack) <= self.interval[1])

    def __str__(self) -> str:
        point = self.point
        found = rate(self.measured) if self.measured else f"below {rate(self.interval[1])}"
        return (
            f"{point.detector} against {point.attack} at target α = {point.alpha_target:g} measured "
            f"{self.name} = {found} where the theory gives {rate(self.predicted)}"
        )


def verdict(points: Sequence[Point], source: LinkSource, too_few_frames: bool) -> tuple[bool | None, str]:
    """True if each predicted α and β is met, False if one is refuted, and None if the run cannot tell.

    A measured rate gets an interval, at a risk of 0.1% over all comparisons. A prediction
    is refuted only if the error of the training frames cannot explain the difference either.
    """
    pairs = [("α", p, p.alpha, p.alpha_target) for p in points if p.threshold_method == "analytic"]
    pairs += [("β", p, p.beta, p.beta_predicted) for p in points if p.beta_predicted is not None]
    if not pairs:
        return None, "Cannot tell whether simulation and theory match: the theory predicts none of these points."
    comparisons = [
        _Comparison(
            name, p, found, predicted, _interval(name, p, found, source.placements or p.frames, _RISK / len(pairs))
        )
        for name, p, found, predicted in pairs
    ]
    for c in comparisons:
        if not c.within(_ALWAYS_ALLOWED) and not c.within_deviations(_slack(c, source)):
            expected = "" if source.validity.theory == "limit" else ", as may happen with a mere prediction"
            return False, f"Simulation and theory disagree{expected}: {c}."
    unsure = "Cannot tell whether simulation and theory match"
    if far := next((c for c in comparisons if not c.within(_ALLOWANCE)), None):
        return None, f"{unsure}: {far}. Too few frames can explain that; raise simulation.training_frames."
    if too_few_frames:
        return None, f"{unsure}: the training frames are too few for the curves to be those of this link."
    names = list(dict.fromkeys(c.name for c in comparisons))
    for name in names:
        own = [c for c in comparisons if c.name == name]
        if not any(c.predicted * c.point.frames >= _ENOUGH_EVENTS or _sampled(name, c.point) for c in own):
            return None, f"{unsure}: every {name} is too rare to count; raise simulation.test_frames."
    if names == ["α"]:
        return None, f"{unsure} in β, since the theory predicts none for this Eve and detector. Every α matches."
    return True, (
        f"Simulation and theory agree: every predicted {' and '.join(names)} lies in the measured rate's interval, "
        f"or within {_ALLOWANCE - 1:.0%} of it."
    )


def _sampled(name: str, point: Point) -> bool:
    return name == "β" and point.method != "count"


def _interval(name: str, point: Point, found: float, frames: int, risk: float) -> Interval:
    if not _sampled(name, point):
        return clopper_pearson(found * frames, frames, risk)
    margin = (point.beta_interval[1] - found) * _deviate(risk / 2) / -Z_95
    return max(found - margin, 0.0), found + margin


def _deviate(probability: float) -> float:
    return float(ndtri(min(max(probability, 1e-300), 1 - 1e-16)))


def _slack(comparison: _Comparison, source: LinkSource) -> float:
    """How far finite frames may move a prediction, in standard deviations of the score.

    The training frames move it at random, and by a bias from fitting the detector to them. A threshold
    that was set on frames adds its own error.
    """
    if comparison.name == "α" and source.spec.gaussian_channel:
        return 0.0  # its threshold comes from the analytic covariance
    simulation = source.scenario.simulation
    form = canonical(source.model.cov)
    alpha = comparison.point.alpha_target
    fitted = len(form.from_u) * form.size / simulation.training_frames
    slack = 3 * (1 + abs(_deviate(comparison.predicted))) / math.sqrt(simulation.training_frames)
    slack += fitted / math.sqrt(2 * source.model.optimal.divergence + fitted)
    if comparison.point.threshold_method == "calibrated":
        lowest = clopper_pearson(alpha * simulation.test_frames, simulation.test_frames, _RISK)[0]
        slack += _deviate(alpha) - _deviate(lowest)
    return slack
