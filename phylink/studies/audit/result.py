"""The result of an audit."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.report.page import Chart, Page, Table
from phylink.studies.audit import page
from phylink.studies.audit.fields import AuditFields, everyone
from phylink.studies.audit.outcomes import Holder, scores_by_sender
from phylink.studies.audit.tables import balanced_accuracy, printed_table
from phylink.studies.stored import StoredResult

if TYPE_CHECKING:
    import pandas as pd

NO_ROC = (
    "a tracker's scores depend on its threshold, so one audit gives no ROC; give several values of alpha, and take the "
    "main figure"
)
_MERITS = {"auc", "auc_interval", "eer", "eer_interval"}


class Audit(AuditFields, Holder, StoredResult):
    """What `audit` returns: how each detector fared against each attack.

    `alpha`, `attacks`, `worst`, `guarantee`, `limit` and `frames` describe the first detector, and `detectors` has them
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

    def __getattribute__(self, name: str) -> Any:
        """A D* that takes minutes is worked out when it is first read."""
        if name == "divergence" and self._memory.held:
            return self._memory.held()
        return super().__getattribute__(name)

    def at(self, alpha: float) -> "Audit":
        """The audit at one of the target α."""
        for audit in self.curve or (self,):
            if math.isclose(audit.alpha_target, alpha):
                return audit
        made = ", ".join(f"{audit.alpha_target:g}" for audit in self.curve or (self,))
        raise PhylinkError(f"this audit was made at alpha = {made}, not at {alpha!r}")

    def scores(self) -> "pd.DataFrame":
        """The test scores, with the columns `detector`, `sender` and `score`. The sender is "alice" or an attack.

        They are a fair sample of at most 100,000 for each sender, and each AUC and EER comes from them. A high score
        means forged. A stored audit has none.
        """
        import pandas as pd

        tables = [
            pd.DataFrame({"detector": name, "sender": sender, "score": scores})
            for name, detector in everyone(self).items()
            for sender, scores in scores_by_sender(detector).items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _rows(self) -> list[dict[str, Any]]:
        """New columns go last."""
        return [
            {"detector": name, "alpha": detector.alpha, **outcome.model_dump(exclude=_MERITS)}
            | {"guarantee": detector.guarantee, "alpha_target": audit.alpha_target, "limit": detector.limit}
            | outcome.model_dump(include=_MERITS)
            | {"balanced_accuracy": balanced_accuracy(detector, outcome), "protocol": detector.protocol}
            for audit in self.curve or (self,)
            for name, detector in everyone(audit).items()
            for outcome in detector.attacks.values()
        ]

    def _printed_table(self) -> Table:
        table = printed_table(self, self.curve)
        adapted = [finding.text for finding in self.findings if finding.code == codes.ADAPTED_SCORE.name]
        return replace(table, note=" ".join([table.note, *page.facts(self), *adapted]))

    def _answer(self) -> str:
        return page.answer(self, self.curve)

    def _body(self) -> Page:
        return page.page(self, self.curve)

    def _chart(self, figure: str | None, alpha: float | None, quantity: str | None) -> Chart:
        if figure in ("roc", "det") and self.limit_alpha:
            raise PhylinkError(NO_ROC)
        return StoredResult._chart(self if alpha is None else self.at(alpha), figure, None, quantity)
