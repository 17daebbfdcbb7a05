"""The result of an audit."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

from phylink.errors import PhylinkError
from phylink.findings.validity import GuaranteeStatus, Theory
from phylink.report.page import Chart, Page
from phylink.scenario.schema import Scenario
from phylink.studies.audit import page
from phylink.studies.audit.outcomes import DetectorAudit, Outcome
from phylink.studies.stored import MaybeNumber, StoredResult
from phylink.theory.rates import Interval


class Audit(StoredResult):
    """What `audit` returns: how each detector fared against each attack.

    `alpha`, `attacks`, `worst`, `guarantee` and `limit_ratio` describe the first detector, and `detectors` has them
    all. Rates are probabilities from 0 to 1, and intervals are (low, high) at 95%.

    Examples:
        >>> cov = phylink.identity_model(4, rho=0.3)
        >>> result = phylink.audit("distance", cov, attacks=["mmse", "blind"], frames=5000)
        >>> result.attacks["mmse"].beta > result.attacks["blind"].beta
        True
    """

    _file: ClassVar[str] = "audit.json"

    kind: Literal["audit"] = "audit"
    source: str
    scenario: Scenario | None
    channel: str | None = None
    """The class or function of your own channel, if the link had one."""
    seed: int
    n: int
    m: int
    theory: Theory
    divergence: MaybeNumber
    alpha_target: float
    frames: int
    calibration_frames: int
    tries: int
    detectors: dict[str, DetectorAudit]
    """Each audited detector, by name."""
    limit: MaybeNumber
    """Proved under the model: at the target α no detector has a β below this against `limit_attack`.

    NaN on recorded frames that the Gaussian model does not describe.
    """
    limit_attack: str
    limit_interval: Interval | None = None
    """With impairments the limit is sampled, and this is its 95% interval."""
    limit_coherent: float | None = None
    """With impairments, that attack's limit on the same link without them."""
    recommended: DetectorAudit | None
    """How the recommended detector fared, if the maximin attack was run."""
    guarantee_status: GuaranteeStatus = "none"
    """Whether guarantees are proved, or only predicted because the covariance was estimated."""
    curve: tuple["Audit", ...] = ()
    """If several α were given, the audit at each. The other fields then describe the first."""

    @property
    def _first(self) -> DetectorAudit:
        return next(iter(self.detectors.values()))

    @property
    def alpha(self) -> float:
        """The false alarm rate measured on fresh frames."""
        return self._first.alpha

    @property
    def attacks(self) -> dict[str, Outcome]:
        """The outcome of each attack, by name."""
        return self._first.attacks

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return self._first.worst

    @property
    def guarantee(self) -> float | None:
        """The β that no attack exceeds: 1.0 if none can be given, and None if the score is not quadratic."""
        return self._first.guarantee

    @property
    def limit_ratio(self) -> float:
        """The worst β over the limit."""
        return self.worst.beta / self.limit if self.limit else float("inf")

    def at(self, alpha: float) -> "Audit":
        """The audit at one of the target α."""
        for audit in self.curve or (self,):
            if math.isclose(audit.alpha_target, alpha):
                return audit
        made = ", ".join(f"{audit.alpha_target:g}" for audit in self.curve or (self,))
        raise PhylinkError(f"this audit was made at alpha = {made}, not at {alpha!r}")

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"detector": name, "alpha": detector.alpha, **outcome.model_dump(), "guarantee": detector.guarantee}
            | {"alpha_target": audit.alpha_target, "limit": audit.limit}
            for audit in self.curve or (self,)
            for name, detector in page.everyone(audit).items()
            for outcome in detector.attacks.values()
        ]

    def _page(self) -> Page:
        answer = self._with_caveats(page.answer(self))
        return replace(page.page(self), answer=answer, details=self._details(self.scenario))

    def _chart(self, figure: str | None, alpha: float | None, quantity: str | None) -> Chart:
        return StoredResult._chart(self if alpha is None else self.at(alpha), figure, None, quantity)
