"""Whether the points of a run agree with the theory, within what its frames can tell."""

import math
from collections.abc import Sequence

from scipy.special import ndtr, ndtri

from phylink.report.numbers import rate
from phylink.sources.source import Source
from phylink.studies.run.result import Point
from phylink.theory.covariance import canonical
from phylink.theory.rates import clopper_pearson

_RISK = 1e-3


def verdict(points: Sequence[Point], source: Source, divergence: float, training: int) -> tuple[bool | None, str]:
    """Compare each α whose threshold is analytic, and each β that the model predicts.

    A measured rate gets a Clopper–Pearson interval, at a risk of 0.1% over all comparisons. A
    predicted rate comes from a covariance of `training` frames. In standard deviations of the score,
    that moves it by about (1 + |z|)/sqrt(training) at random, and by a bias from fitting the
    detector to the same frames.
    """
    comparisons = [
        (name, point, measured, predicted)
        for point in points
        if point.threshold_method == "analytic"
        for name, measured, predicted in (
            ("α", point.alpha, point.alpha_target),
            ("β", point.beta, point.beta_predicted),
        )
        if predicted is not None
    ]
    if not comparisons:
        return None, "The theory predicts none of these points, so simulation and theory cannot be compared."
    form = canonical(source.model.cov)
    fitted = len(form.from_u) * form.size / training
    bias = fitted / math.sqrt(2 * divergence + fitted)
    for name, point, measured, predicted in comparisons:
        low, high = clopper_pearson(round(measured * point.frames), point.frames, _RISK / len(comparisons))
        z = float(ndtri(min(max(predicted, 1e-300), 1 - 1e-16)))
        slack = 3 * (1 + abs(z)) / math.sqrt(training) + bias
        if ndtr(z + slack) < low or (ndtr(z - slack) > high):
            expected = (
                "" if source.validity.theory == "limit" else ", as may happen where the theory is only a prediction"
            )
            return False, (
                f"Simulation and theory disagree{expected}: {point.detector} against {point.attack} at target "
                f"α = {point.alpha_target:g} measured {name} = {rate(measured) if measured else 'below ' + rate(high)}"
                f" where the theory gives {rate(predicted)}."
            )
    rates = "α and β" if any(name == "β" for name, *_ in comparisons) else "α"
    return (
        True,
        f"Simulation and theory agree: every predicted {rates} is met within the error of test and training frames.",
    )
