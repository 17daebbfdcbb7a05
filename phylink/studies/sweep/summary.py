"""The findings of a sweep, from those of its points."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import metadata

from phylink.findings import codes
from phylink.findings.finding import Finding, Weight
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.sweep.charts import Row
from phylink.studies.sweep.grid import describe
from phylink.studies.sweep.result import Failure

_NAMED_POINTS = 3
"""A finding names its points only if they are at most so many."""
_BESIDE_THE_ANSWER = 3
"""Of the findings of one kind that only some points have, so many may stand beside the answer."""
_SHOWN = 20
"""So many more of them are shown at all."""
_LIGHTER: dict[Weight, Weight] = {"caveat": "note", "alarm": "warning"}

Finished = Sequence[tuple[Row, Result | Bound]]
"""Each point's values, and its result."""


def findings_of(finished: Finished, failures: Sequence[Failure]) -> Iterator[Finding]:
    """Each is said once. A caveat or a warning of only some points names them, with the largest D* first."""
    yield from _on_versions(finished)
    found: dict[str, Finding] = {}
    points = defaultdict[str, list[str]](list)
    for values, outcome in sorted(finished, key=lambda point: -point[1].divergence):
        findings = list(outcome.findings)
        if isinstance(outcome, Result) and outcome.agrees is False:
            findings.append(codes.DISAGREEMENT(outcome.verdict))
        for finding in findings:
            found.setdefault(finding.text, finding)
            points[finding.text].append(describe(values))
    by_code = defaultdict[str, list[Finding]](list)
    for each in failures:
        failed = codes.FAILED_POINT(f"The point {describe(each.point)} failed: {each.reason}")
        by_code[failed.code].append(failed)
    for text, finding in found.items():
        if finding.weight == "note" or len(points[text]) == len(finished):
            yield finding
        else:
            by_code[finding.code].append(replace(finding, text=f"At {_listed(points[text])}: {text}"))
    for alike in by_code.values():
        yield from alike[:_BESIDE_THE_ANSWER]
        rest = [replace(each, weight=_LIGHTER.get(each.weight, each.weight)) for each in alike[_BESIDE_THE_ANSWER:]]
        yield from rest[:_SHOWN]
        if hidden := rest[_SHOWN:]:
            yield replace(hidden[0], text=f"There are {len(hidden)} more like this. {hidden[0].text}")


def _listed(points: Sequence[str]) -> str:
    if len(points) > _NAMED_POINTS:
        return f"{points[0]}, and at {len(points) - 1} other points"
    return " and at ".join(points)


def _on_versions(finished: Finished) -> Iterator[Finding]:
    current = metadata.version("phylink")
    versions = Counter(outcome.versions.get("phylink", "unknown") for _, outcome in finished)
    if others := {version: count for version, count in versions.items() if version != current}:
        code = codes.MIXED_VERSIONS if len(versions) > 1 else codes.OTHER_VERSION
        yield code(
            f"{sum(others.values())} of the {len(finished)} points were computed by phylink {' and '.join(others)}, "
            f"but this is {current}, whose numbers may differ. To compute them anew, sweep into another folder."
        )
