"""`audit`: a detector against the limit, and against an Eve who knows it."""

from phylink.studies.audit.outcomes import DetectorAudit, Outcome
from phylink.studies.audit.result import Audit
from phylink.studies.audit.study import audit, compute_audit

__all__ = ["Audit", "DetectorAudit", "Outcome", "audit", "compute_audit"]
