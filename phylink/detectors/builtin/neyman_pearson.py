"""The likelihood ratio test for one attack."""

import numpy as np

from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.impaired import allowing_for
from phylink.detectors.quadratic import QuadraticDetector, from_whitened_form
from phylink.errors import PhylinkError
from phylink.theory.gaussian.attack import GaussianAttack, whitened_forged_factor
from phylink.theory.gaussian.covariance import JointCovariance


def neyman_pearson(cov: JointCovariance, attack: GaussianAttack) -> QuadraticDetector:
    """The likelihood ratio test for one attack, Q = K_0⁻¹ − K_1⁻¹. Against that attack no detector is better.

    Other attacks may beat it easily, so use `recommended_detector` to protect a link.
    Against an attack that matches Alice perfectly all tests are alike, and this returns the GLRT.

    Args:
        cov: The joint covariance of x, y and z.
        attack: Any `GaussianAttack`.

    Returns:
        A `QuadraticDetector`, whose `matrix` has the shape (2n, 2n).

    Examples:
        >>> cov = phylink.identity_model(4, rho=0.3)
        >>> attack = phylink.optimal_attack(cov)
        >>> detector = phylink.neyman_pearson(cov, attack)
        >>> round(detector.beta(cov, attack, detector.threshold(cov, 0.01)), 3)
        0.659
    """
    factor = whitened_forged_factor(cov, attack)
    if factor is None:
        raise PhylinkError(
            "this attack has no likelihood ratio: it or Alice has no power in a direction where the other has"
        )
    vectors, singular, _ = np.linalg.svd(factor)
    if np.abs(singular - 1).max() < 1e-9:
        return glrt(cov)
    return from_whitened_form(cov, 1 - singular**-2, vectors)


BUILTIN = BuiltinDetector(
    name="neyman-pearson",
    summary="the likelihood ratio against the paper's attack: the best detector for that attack, but not for others",
    build=lambda bob: allowing_for(bob.impairments, bob.model.cov, neyman_pearson(bob.model.cov, bob.model.optimal)),
    reference="[the exact curve](theory.md#three-curves)",
    position=1,
    quadratic=True,
    on_the_model=True,
)
