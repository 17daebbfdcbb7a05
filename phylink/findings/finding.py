"""A finding, and the code that says which kind it is."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Literal

Weight = Literal["note", "caveat", "warning", "alarm"]
"""A caveat is a note that stands beside the answer, and an alarm is a warning that does."""

WARNINGS: tuple[Weight, ...] = ("warning", "alarm")
BESIDE_THE_ANSWER: tuple[Weight, ...] = ("caveat", "alarm")


@dataclass(frozen=True)
class Finding:
    """Something to know about a source or a result. Programs should go by its code, since the text may change."""

    code: str
    """Its name in the manual's list of findings."""
    weight: Weight
    """`"note"`, `"caveat"`, `"warning"` or `"alarm"`."""
    text: str


class Effect(Flag):
    """What a finding does to the theory."""

    NONE = 0
    ESTIMATED = auto()
    """A guarantee is only predicted."""
    NO_GUARANTEE = auto()
    PREDICTION = auto()
    """The limit is only predicted."""
    DOUBT = auto()
    """The model's β is given only where a measurement confirms it."""
    MISFIT = auto()
    """The frames are known not to follow the model."""


@dataclass(frozen=True)
class Code:
    """One kind of finding. Call it with a text to make one."""

    name: str
    weight: Weight
    effect: Effect = Effect.NONE
    reason: str = ""
    """For one with an effect: a clause that can follow "There is no guarantee, since"."""

    def __call__(self, text: str) -> Finding:
        return Finding(self.name, self.weight, text)

    def among(self, findings: Iterable[Finding]) -> bool:
        """Whether one of the findings is of this kind."""
        return any(finding.code == self.name for finding in findings)


def as_texts(findings: Iterable[Finding]) -> dict[str, tuple[str, ...]]:
    """The `notes`, `warnings` and `caveats` of a result with these findings."""
    unique = dict.fromkeys(findings)
    return {
        "notes": tuple(finding.text for finding in unique if finding.weight not in WARNINGS),
        "warnings": tuple(finding.text for finding in unique if finding.weight in WARNINGS),
        "caveats": tuple(finding.text for finding in unique if finding.weight in BESIDE_THE_ANSWER),
    }
