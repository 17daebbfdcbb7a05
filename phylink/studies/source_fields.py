"""What a result says of its source."""

from typing import Any

from phylink.findings.validity import LimitStatus
from phylink.report.records import Record
from phylink.sources.source import Source
from phylink.studies.answers import Standing, standing_of


class SourceFields(Record):
    """The fields that `Result`, `Bound` and `Audit` share."""

    channel: str | None = None
    """The class or function of your own channel, if the link had one."""
    n: int
    m: int
    theory: LimitStatus
    """Whether the curves are a limit for this source, or only a prediction."""

    @property
    def standing(self) -> Standing:
        """What to call the curves."""
        return standing_of(self.theory, getattr(self, "scenario", None))


def fields_of(source: Source) -> dict[str, Any]:
    """Their values, and the scenario."""
    cov = source.model.cov
    origin = source.origin
    return {
        "scenario": origin.scenario,
        "channel": origin.channel,
        "n": cov.n,
        "m": cov.m,
        "theory": source.validity.theory,
    }
