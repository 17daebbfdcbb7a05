"""A detector with a tight guarantee that is quick to build."""

from phylink.detectors.builtin.neyman_pearson import neyman_pearson
from phylink.detectors.definition import BuiltinDetector
from phylink.detectors.impaired import allowing_for
from phylink.detectors.quadratic import QuadraticDetector, with_weight_floor
from phylink.theory.gaussian.model import GaussianModel


def chernoff_detector(model: GaussianModel, alpha: float) -> QuadraticDetector:
    """The likelihood ratio test for the attack with the least Chernoff distance, with its blind spots closed."""
    return with_weight_floor(model.cov, neyman_pearson(model.cov, model.chernoff(alpha)), 1e-4)


BUILTIN = BuiltinDetector(
    name="chernoff",
    summary="nearly `recommended`, and much quicker to build; `bound` and sweeps show its guarantee",
    build=lambda bob: allowing_for(
        bob.impairments, bob.informed_model().cov, chernoff_detector(bob.informed_model(), bob.alpha)
    ),
    reference="[the guarantee](theory.md#the-guarantee)",
    position=10,
    quadratic=True,
    depends_on_alpha=True,
    searches=True,
    on_the_model=True,
)
