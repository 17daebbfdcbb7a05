"""The detector that we recommend: close to the limit, both against the best attack found and by its guarantee."""

from functools import cache
from typing import NamedTuple

from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.builtin.neyman_pearson import neyman_pearson
from phylink.detectors.chosen import chosen_detector
from phylink.detectors.definition import BobsKnowledge, BuiltinDetector, Score
from phylink.detectors.impaired import allowing_for
from phylink.detectors.quadratic import QuadraticDetector, proof_for, whitened_form, with_weight_floor
from phylink.theory.gaussian.ascent import best_linear_reply, refined_reply
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.region import error_region
from phylink.theory.linalg import blas_threads_for

_SHARES = (1e-4, 1e-3, 1e-2, 3e-2, 0.1, 0.3)
_CLOSE_ENOUGH = 1.002
_WORTH_A_CHANGE = 1.02
_LITTLE_TO_GAIN = 1.1


class _Tried(NamedTuple):
    """A detector, with the exact β of the best linear reply found to it, and its guarantee."""

    beta: float
    detector: QuadraticDetector
    guarantee: float


def recommend(model: GaussianModel, alpha: float) -> QuadraticDetector:
    """The maximin attack's test, guarded for as long as that weakens the best reply; or the Chernoff detector.

    The latter wins if its guarantee is lower by more than its best reply is stronger. Where a guarantee leaves a reply
    little to gain, one climb serves to choose the detector.
    """
    with blas_threads_for(2 * model.rank):
        return _recommend(model, alpha).detector


def _recommend(model: GaussianModel, alpha: float) -> _Tried:
    cov = model.cov
    maximin = model.maximin(alpha)
    test = neyman_pearson(cov, maximin)
    limit = error_region(cov, maximin).exact(alpha)
    threshold = cache(lambda detector: detector.threshold(cov, alpha))
    guarantee = cache(lambda detector: proof_for(cov, detector, model.floor).at(threshold(detector)).beta)

    def tried(detector: QuadraticDetector) -> _Tried:
        settled = guarantee(detector) <= min(_LITTLE_TO_GAIN * limit, 0.99)
        search = refined_reply if settled else best_linear_reply
        reply = search(cov, whitened_form(cov, detector), threshold(detector), [maximin])
        return _Tried(detector.beta(cov, reply, threshold(detector)), detector, guarantee(detector))

    best = tried(with_weight_floor(cov, test, _SHARES[0]))
    for share in _SHARES[1:]:
        if best.beta <= _CLOSE_ENOUGH * limit:
            break
        if (trial := tried(with_weight_floor(cov, test, share))).beta > best.beta * (1 + 1e-6):
            break
        best = trial
    if best.guarantee <= _WORTH_A_CHANGE * limit:
        return best  # no guarantee lies below the limit
    rival = chernoff_detector(model, alpha)
    if guarantee(rival) * _WORTH_A_CHANGE < best.guarantee:
        trial = tried(rival)
        if trial.beta / best.beta < best.guarantee / trial.guarantee:
            return trial
    return best


def _build(bob: BobsKnowledge) -> Score:
    if bob.rehearsal:
        return chosen_detector(bob.rehearsal(), bob.alpha)
    model = bob.informed_model()
    return allowing_for(bob.impairments, model.cov, recommend(model, bob.alpha))


BUILTIN = BuiltinDetector(
    name="recommended",
    summary="the best detector against `maximin`, guarded against loud forgeries; on recorded frames that are not "
    "Gaussian, the best of a few simple scores",
    build=_build,
    position=2,
    quadratic=True,
    depends_on_alpha=True,
    searches=True,
)
