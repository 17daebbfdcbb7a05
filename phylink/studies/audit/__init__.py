"""`audit`: a detector against the limit, and against an Eve who knows it."""

from phylink.studies.audit.fields import first_of
from phylink.studies.audit.outcomes import DetectorAudit, Outcome
from phylink.studies.audit.result import Audit
from phylink.studies.audit.study import audit, check_roc, compute_audit

__all__ = ["Audit", "DetectorAudit", "Outcome", "audit", "check_roc", "compute_audit", "first_of"]
