"""The likelihood ratio test for one attack."""

import numpy as np

from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.impaired import allowing_for
from phylink.detectors.quadratic import QuadraticDetector, from_whitened_form
from phylink.errors import PhylinkError
from phylink.theory.covariance import JointCovariance
from phylink.theory.gaussian_attack import GaussianAttack, whitened_forged_factor


def neyman_pearson(cov: JointCovariance, attack: GaussianAttack) -> QuadraticDetector:
    """The likelihood ratio test for one attack, Q = K_0⁻¹ − K_1⁻¹. Against it no detector is better.

    Against an attack that matches Alice perfectly all tests are alike, and this returns the GLRT.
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
    summary="the likelihood ratio for the paper's attack; `phylink.neyman_pearson` builds it for any",
    build=lambda bob: allowing_for(bob.distortions, bob.model.cov, neyman_pearson(bob.model.cov, bob.model.optimal)),
    reference="[the exact curve](theory.md#three-limits)",
    position=1,
    quadratic=True,
)
