"""The limit, the guarantee and the exact curves on a source. Every study takes them from here."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from phylink.attacks.observation import Attack
from phylink.detectors.builtin.aligned import guaranteed_detector
from phylink.detectors.builtin.chernoff import chernoff_detector
from phylink.detectors.builtin.glrt import glrt
from phylink.detectors.model_threshold import MIN_COUNTED_ALPHA
from phylink.detectors.quadratic import QuadraticDetector, proof_for
from phylink.detectors.stacked import StackedDetector
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.progress import report_progress
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE, GaussianModel
from phylink.theory.gaussian.region import ErrorRegion, error_region
from phylink.theory.guarantee.impaired import why_not_covered
from phylink.theory.guarantee.reach import Scored
from phylink.theory.impaired.limit import SampledLimit, impaired_limit
from phylink.theory.rates import BestBeta
from phylink.theory.separable.stack import Stack

if TYPE_CHECKING:
    from phylink.sources.source import Source

_sampled = lru_cache(maxsize=2)(impaired_limit)
"""An audit asks for the maximin attack's curve twice: as that attack's, and as the limit."""

_CLEARLY = 1.1
"""A β is clearly higher than another if it is so by this factor."""


class Theory:
    """The dense theory of one pair, on the source's models. It allows for the receiver's impairments."""

    def __init__(self, source: "Source", why_no_limit: str = "") -> None:
        self._source = source
        self.why_no_limit = why_no_limit

    @property
    def plain_model(self) -> GaussianModel | None:
        """The covariance as it stands, which gives D*. None for real values, and where it leaves packets out."""
        source = self._source
        return None if source.protocol.enrolled or source.validity.has(codes.REAL_VALUES) else source.model.unshrunk

    @property
    def divergence(self) -> tuple[float, float]:
        """D* in nats, and the solver's gap."""
        model = self.plain_model
        return (model.solution.divergence, model.solution.gap) if model else (math.nan, 0.0)

    @property
    def why_infinite(self) -> str:
        """The cause, if D* of the model is infinite."""
        return "" if self._source.protocol.enrolled else self._source.model.solution.cause or ""

    def check_finite(self) -> None:
        """Refuse to measure where D* is infinite. That of a shrunk model never is, so it is not solved for."""
        model = self._source.model
        if model.unshrunk is model and self.why_infinite:
            raise PhylinkError(f"D* is infinite, so there is nothing to measure: {self.why_infinite}")

    @property
    def papers_attack(self) -> Attack:
        """The one with the least divergence, on the paper's z."""
        return self._source.model.solution

    def region(self, attack: Attack | None) -> ErrorRegion | None:
        """What no detector can reach against an attack, without impairments. None unless the attack is Gaussian."""
        if self.why_no_limit or not isinstance(attack, GaussianAttack):
            return None
        return error_region(self._source.model_of(attack).cov, attack)

    def exact_curve(self, attack: Attack | None, alphas: Sequence[float]) -> list[BestBeta]:
        """β of the best detector against an attack, at each α. Empty if the attack has no `region`."""
        if not alphas or self.why_no_limit or not isinstance(attack, GaussianAttack):
            return []
        return self._curve(self._source.model_of(attack).cov, attack, alphas)

    def _curve(self, cov: JointCovariance, attack: GaussianAttack, alphas: Sequence[float]) -> list[BestBeta]:
        impairments = self._source.impairments
        sampled = _sampled(cov, attack, impairments, tuple(alphas), self._source.seed) if impairments else None
        return self._best_betas(error_region(cov, attack), sampled, alphas)

    @staticmethod
    def _best_betas(region: ErrorRegion, impaired: SampledLimit | None, alphas: Sequence[float]) -> list[BestBeta]:
        coherent = np.ravel(region.exact(alphas))
        if impaired is None:
            return [BestBeta(beta) for beta in coherent.tolist()]
        # Impairments cannot help Bob, so a sample below the coherent curve is there by chance.
        sampled = np.maximum(impaired, coherent)
        return [
            BestBeta(beta, (low, high), clean) for beta, low, high, clean in np.vstack([sampled, coherent]).T.tolist()
        ]

    @property
    def limiting_attack(self) -> str:
        """The attack behind the limit. None stronger than the paper's is searched for on a large or a shrunk model."""
        model = self._source.model
        if max(self._source.search_size, model.rank) > MAX_SEARCH_SIZE or model.unshrunk is not model:
            return "optimal"
        return "maximin"

    def limit(self, alpha: float) -> BestBeta:
        """No detector gets β below it. NaN where there is none."""
        return BestBeta(math.nan) if self.why_no_limit else self.limit_around(alpha, [alpha])[0]

    def limit_around(self, alpha: float, alphas: Sequence[float]) -> list[BestBeta]:
        """The exact curve of the attack that sets the limit at `alpha`. At other α it is a weaker limit."""
        source = self._source
        too_large = source.search_size > MAX_SEARCH_SIZE
        model = (source.exact_model or source.model) if too_large else source.informed_model
        attack = model.maximin(alpha) if self.limiting_attack == "maximin" else model.optimal
        return self._curve(model.cov, attack, alphas)

    @property
    def _informed(self) -> GaussianModel | Stack:
        return self._source.informed_model

    @property
    def _uninformed(self) -> GaussianModel | Stack:
        return self._source.exact_model or self._source.informed_model.with_z_cut_to(self._source.model.cov.m)

    def papers_curve(self, alpha: float) -> float:
        """A quick lower limit: the exact curve of the paper's attack, with Eve's channel and without impairments."""
        return self._informed.papers_curve(alpha)

    def eves_channel_matters(self, alphas: Sequence[float] = (0.01,)) -> bool:
        """Whether Eve does clearly better with her own channel to Bob than with the paper's z, at any of these α."""
        if self._informed is self._source.model:
            return False
        alone = self._uninformed
        return any(self.papers_curve(alpha) > _CLEARLY * alone.papers_curve(alpha) for alpha in alphas)

    @property
    def size(self) -> int:
        """The number of dimensions that a limit and a proof have to cover."""
        return self._source.search_size * self._source.protocol.window

    @property
    def why_no_band(self) -> str:
        """The reason why the limit and the guarantee are not worth giving, if there is one."""
        source = self._source
        if self.why_infinite:
            return "D* is infinite"
        if self.size > MAX_SEARCH_SIZE:
            return f"it is worked out only up to n = {MAX_SEARCH_SIZE}"
        # Where Eve knows more than z, the limit alone is worth giving.
        return source.validity.why_no_guarantee if source.informed_model is source.model else ""

    @property
    def guaranteed_detector(self) -> str:
        """The built-in detector that `guarantee` is for."""
        if self._source.impairments and not self._source.protocol.enrolled:
            return "aligned"
        return "glrt" if self._source.few_antennas else "chernoff"

    def why_no_guarantee(self, alpha: float) -> str:
        """The reason why that has none at this α, if there is one."""
        source = self._source
        if source.impairments is None or source.validity.why_no_guarantee:
            return source.validity.why_no_guarantee
        if alpha < MIN_COUNTED_ALPHA:
            return f"with impairments its threshold is counted, down to α = {MIN_COUNTED_ALPHA:g}"
        if self.size > MAX_SEARCH_SIZE:
            return f"it is worked out only up to n = {MAX_SEARCH_SIZE}"
        return why_not_covered(source.impairments)

    def guarantee(self, alpha: float, enough: float = 0.0) -> float:
        """The β that no attack exceeds, or 1. It needs no trial, and the proof stops once it is down to `enough`."""
        if self.why_no_guarantee(alpha):
            return 1.0
        report_progress("Proving the guarantee")
        if self.guaranteed_detector == "glrt":
            return self._of_a_pair(glrt(self._source.informed_model.cov), alpha, enough)
        return self._proved(alpha, enough)

    def _proved(self, alpha: float, enough: float) -> float:
        model = self._source.informed_model
        if self._source.impairments:
            return guaranteed_detector(model.cov, self._source.impairments, alpha).beta
        return self._of_a_pair(chernoff_detector(model, alpha), alpha, enough)

    def _of_a_pair(self, detector: QuadraticDetector, alpha: float, enough: float) -> float:
        model = self._source.informed_model
        threshold = detector.threshold(model.cov, alpha)
        within = self._source.within_her_reach(Scored(model.cov, detector.matrix, threshold, model.floor))
        return min(proof_for(model.cov, detector, model.floor).at(threshold, enough).beta, within)

    def recommended(self, alpha: float) -> StackedDetector | None:
        """The best detector of a link's enrolment. None on other sources."""
        return None
