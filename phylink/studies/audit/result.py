"""The result of an audit."""

import math
from typing import Any, ClassVar, Literal

from phylink.errors import PhylinkError
from phylink.report.page import Chart, Page
from phylink.studies.audit import page
from phylink.studies.audit.fields import AuditFields, everyone
from phylink.studies.stored import StoredResult


class Audit(AuditFields, StoredResult):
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
    curve: tuple["Audit", ...] = ()
    """If several α were given, the audit at each. The other fields then describe the first."""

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
            for name, detector in everyone(audit).items()
            for outcome in detector.attacks.values()
        ]

    def _answer(self) -> str:
        return page.answer(self, self.curve)

    def _body(self) -> Page:
        return page.page(self, self.curve)

    def _chart(self, figure: str | None, alpha: float | None, quantity: str | None) -> Chart:
        return StoredResult._chart(self if alpha is None else self.at(alpha), figure, None, quantity)
