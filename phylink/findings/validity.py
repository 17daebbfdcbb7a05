"""What the theory is worth on a source. It follows from the source's findings, here and nowhere else."""

from dataclasses import dataclass
from typing import Literal

from phylink.findings.codes import BY_NAME
from phylink.findings.finding import Code, Effect, Finding

LimitStatus = Literal["limit", "prediction"]

GuaranteeStatus = Literal["proved", "predicted", "none"]
"""A guarantee is only predicted if its covariance was estimated."""


@dataclass(frozen=True)
class Validity:
    """A source's findings, and what follows from them."""

    findings: tuple[Finding, ...] = ()

    def has(self, *codes: Code) -> bool:
        """Whether there is a finding of any of these kinds."""
        return any(code.among(self.findings) for code in codes)

    def reasons(self, effect: Effect) -> list[str]:
        """A clause for each kind of finding that has this effect."""
        codes = (BY_NAME[finding.code] for finding in self.findings)
        return list(dict.fromkeys(code.reason for code in codes if effect in code.effect))

    @property
    def theory(self) -> LimitStatus:
        """Whether the curves are a limit."""
        return "prediction" if self.reasons(Effect.PREDICTION) else "limit"

    @property
    def guarantee(self) -> GuaranteeStatus:
        """What a guarantee is worth."""
        if self.why_no_guarantee:
            return "none"
        return "predicted" if self.reasons(Effect.ESTIMATED) else "proved"

    @property
    def why_no_guarantee(self) -> str:
        """The first reason, or nothing."""
        return next(iter(self.reasons(Effect.NO_GUARANTEE)), "")

    @property
    def in_doubt(self) -> bool:
        """Whether the model's β counts only where a measurement confirms it."""
        return bool(self.reasons(Effect.DOUBT))

    @property
    def fits_model(self) -> bool:
        """Whether the frames passed every check of the Gaussian model."""
        return not self.reasons(Effect.MISFIT)
