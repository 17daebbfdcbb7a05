"""The numbers of an audit at one α."""

from collections.abc import Collection, Sequence
from typing import Any

from pydantic import model_validator

from phylink.findings.validity import GuaranteeStatus
from phylink.report.records import MaybeNumber
from phylink.scenario.schema import Scenario
from phylink.studies.audit.outcomes import DetectorAudit, Outcome
from phylink.studies.source_fields import SourceFields
from phylink.theory.rates import Interval


class AuditFields(SourceFields):
    """What `Audit` stores, and its page shows."""

    source: str
    scenario: Scenario | None
    seed: int
    divergence: MaybeNumber
    alpha_target: float
    frames: int
    calibration_frames: int
    """0 if formulas gave all the thresholds."""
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
    enrolled: bool = False
    """Whether Bob had an enrolment in place of x. A frame is then one window."""
    placements: int | None = None
    """On a link with an enrolment, the number of Alices that were tested."""
    aligned_guarantee: float | None = None
    """With impairments, the β that no attack exceeds against the built-in `aligned` detector."""
    limit_alpha: float | None = None
    """With tracked packets, the α at which `limit` is taken: that of the first detector when Eve tries."""

    @model_validator(mode="before")
    @classmethod
    def _with_each_detectors_limit(cls, fields: Any) -> Any:
        """Up to release 0.4 all detectors of an audit shared its limit and its frames, so files hold them once."""
        if isinstance(fields, dict) and isinstance(fields.get("detectors"), dict):
            for detector in (*fields["detectors"].values(), fields.get("recommended")):
                if isinstance(detector, dict):
                    detector.setdefault("limit", fields.get("limit"))
                    detector.setdefault("frames", fields.get("frames"))
        return fields

    @property
    def alpha(self) -> float:
        """The false alarm rate measured on fresh frames."""
        return first_of(self).alpha

    @property
    def attacks(self) -> dict[str, Outcome]:
        """The outcome of each attack, by name."""
        return first_of(self).attacks

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return first_of(self).worst

    @property
    def guarantee(self) -> float | None:
        """The β that no attack exceeds: 1.0 if none can be given, and None if the score is not quadratic."""
        return first_of(self).guarantee

    @property
    def takeover(self) -> float | None:
        """Of a tracker: how often an Eve who passed once then holds the link. None for other detectors."""
        tracking = first_of(self).tracking
        return tracking.takeover if tracking else None

    @property
    def limit_ratio(self) -> float:
        """The worst β over the limit."""
        return self.worst.beta / self.limit if self.limit else float("inf")


Curve = Sequence[AuditFields]
"""The audit at each α, if there are several."""


def first_of(audit: AuditFields) -> DetectorAudit:
    """The detector that the audit's own fields describe."""
    return next(iter(audit.detectors.values()))


def alpha_of_the_limit(audit: AuditFields, detector: DetectorAudit) -> float:
    """At a detector's own threshold, its limit is taken at the measured α."""
    return (detector.alpha or detector.alpha_interval[1]) if detector.own_threshold else audit.alpha_target


def reference_label(taken: Collection[str]) -> str:
    """For the recommended detector, beside detectors with these labels."""
    return "recommended (phylink's)" if "recommended" in taken else "recommended"


def everyone(audit: AuditFields) -> dict[str, DetectorAudit]:
    """The audited detectors, and then the recommended one unless it is among them."""
    if audit.recommended is None or audit.recommended in audit.detectors.values():
        return audit.detectors
    return {**audit.detectors, reference_label(audit.detectors): audit.recommended}


def with_the_firsts_protocol(audit: AuditFields) -> dict[str, DetectorAudit]:
    """Those of `everyone` to whom the audit's own limit applies."""
    return {
        name: detector for name, detector in everyone(audit).items() if detector.protocol == first_of(audit).protocol
    }
