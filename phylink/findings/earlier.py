"""The findings of a result that a release before 0.4 stored as texts alone."""

from collections.abc import Iterator, Mapping
from typing import Any

from phylink.findings import codes
from phylink.findings.finding import Finding, Weight


def uncoded(fields: Mapping[str, Any]) -> Iterator[Finding]:
    """Each text has the weight of the lists that it stands in."""
    notes, warnings, caveats = (_texts_in(fields.get(name)) for name in ("notes", "warnings", "caveats"))
    for text in dict.fromkeys([*notes, *warnings, *caveats]):
        weights: tuple[Weight, Weight] = ("warning", "alarm") if text in warnings else ("note", "caveat")
        yield Finding(codes.UNCODED.name, weights[text in caveats], text)


def _texts_in(stored: Any) -> list[str]:
    """A damaged field gives none here, and is reported when it is validated."""
    return [text for text in stored if isinstance(text, str)] if isinstance(stored, list | tuple) else []
