"""The findings of a sweep, from those of its points."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import metadata

from phylink.findings import codes
from phylink.findings.finding import BESIDE_THE_ANSWER, Finding
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.sweep.charts import Row
from phylink.studies.sweep.grid import describe
from phylink.studies.sweep.result import Failure

_SHOWN_WARNINGS, _NAMED_POINTS = 20, 3

Finished = Sequence[tuple[Row, Result | Bound]]
"""Each point's values, and its result."""


def findings_of(finished: Finished, failures: Sequence[Failure]) -> Iterator[Finding]:
    """What all points share is said once. A caveat or a warning of only some points names them."""
    yield from _on_versions(finished)
    counts = Counter(finding for _, outcome in finished for finding in outcome.findings)
    shared = [finding for finding, count in counts.items() if count == len(finished) or finding.weight == "note"]
    yield from shared
    warnings = [codes.FAILED_POINT(f"The point {describe(each.point)} failed: {each.reason}") for each in failures]
    caveats = defaultdict[str, list[tuple[Row, Finding]]](list)
    for values, outcome in sorted(finished, key=lambda point: -point[1].divergence):
        for finding in (finding for finding in outcome.findings if finding not in shared):
            if finding.weight in BESIDE_THE_ANSWER:
                caveats[finding.code].append((values, finding))
            else:
                warnings.append(_at(values, finding))
        if isinstance(outcome, Result) and outcome.agrees is False:
            warnings.append(_at(values, codes.DISAGREEMENT(outcome.verdict)))
    for found in caveats.values():
        yield from _at_the_safest(found)
    yield from warnings[:_SHOWN_WARNINGS]
    if rest := warnings[_SHOWN_WARNINGS:]:
        yield replace(rest[0], text=f"There are {len(rest)} more warnings like these.")


def _at(values: Row, finding: Finding) -> Finding:
    return replace(finding, text=f"At {describe(values)}: {finding.text}")


def _at_the_safest(found: Sequence[tuple[Row, Finding]]) -> Iterator[Finding]:
    """Of findings of one kind, those of the first point, which has the largest D*."""
    safest, *others = dict.fromkeys(describe(values) for values, _ in found)
    where = "; ".join(others) if len(others) <= _NAMED_POINTS else f"{len(others)} other points"
    also = f" This also applies at {where}." if others else ""
    for values, finding in found:
        if describe(values) == safest:
            yield replace(finding, text=f"At {safest}: {finding.text}{also}")


def _on_versions(finished: Finished) -> Iterator[Finding]:
    current = metadata.version("phylink")
    versions = Counter(outcome.versions.get("phylink", "unknown") for _, outcome in finished)
    if others := {version: count for version, count in versions.items() if version != current}:
        code = codes.MIXED_VERSIONS if len(versions) > 1 else codes.OTHER_VERSION
        yield code(
            f"{sum(others.values())} of the {len(finished)} points were computed by phylink {' and '.join(others)}, "
            f"but this is {current}, whose numbers may differ. To compute them anew, sweep into another folder."
        )
