"""The generalised likelihood ratio test."""

import numpy as np

from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.impaired import ImpairedDetector
from phylink.detectors.quadratic import QuadraticDetector, from_factors
from phylink.theory.gaussian.covariance import JointCovariance, canonical, of_bob


def glrt(cov: JointCovariance) -> QuadraticDetector:
    """The generalised likelihood ratio test (u − E[y|x])* A⁻¹ (u − E[y|x]), which assumes no attack."""
    form = canonical(cov)
    return from_factors(np.ones(len(form.from_u)), form.coordinates()[len(form.from_x) :], of_bob(cov)[1])


BUILTIN = BuiltinDetector(
    name="glrt",
    summary="how far u is from the estimate that x predicts, with each direction weighted by the inverse "
    "of Alice's own spread in it; the generalised likelihood ratio test",
    build=lambda bob: (
        ImpairedDetector(bob.model.cov, bob.impairments, None) if bob.impairments else glrt(bob.model.cov)
    ),
    position=3,
    quadratic=True,
    on_the_model=True,
)
