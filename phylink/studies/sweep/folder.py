"""A sweep's folder: one file per finished point, and a record of the scenario that they belong to."""

import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import FORMAT_VERSION, PathLike, check_writable, remove_leftovers, write_files
from phylink.report.records import read_versioned
from phylink.scenario.earlier import is_former_meaning
from phylink.scenario.schema import Scenario, schema, value_of
from phylink.studies.bound import Bound
from phylink.studies.run import Result
from phylink.studies.stored import as_json
from phylink.studies.sweep.grid import fingerprint
from phylink.studies.sweep.result import Sweep

_OUTPUTS = ("sweep.csv", "sweep.json", "report.html", "points/*.json")


def former_scenario(folder: PathLike, given: Scenario) -> Scenario | None:
    """The scenario that a folder stores, if it was made from a shipped name that has since changed its meaning."""
    marker = Path(folder, "origin.json")
    if not marker.is_file():
        return None
    stored = _origin(marker)["scenario"]
    return Scenario(**stored) if is_former_meaning(stored, given) else None


def _origin(marker: Path) -> dict[str, Any]:
    origin = read_versioned(marker)
    if not isinstance(origin.get("scenario"), dict):
        raise PhylinkError(f"{marker} is damaged: it has no scenario")
    return origin


class PointStore:
    """Opens a folder for one scenario, and refuses one that holds anything else's results.

    `selection` is the fingerprint of the detectors and attacks, if they are not the scenario's. It is part of each
    point's name, so points of another version of a detector stay in the folder, and are never taken for this one's.
    """

    def __init__(self, folder: PathLike, scenario: Scenario, analytic: bool, selection: str) -> None:
        self._ending = f"-{selection}.json" if selection else ".json"
        self._points = Path(folder, "points")
        self._kind = Bound if analytic else Result
        marker = Path(folder, "origin.json")
        check_writable(self._points)
        if marker.exists():
            origin = _origin(marker)
            theirs = Scenario(**origin["scenario"])
            differences = [key for key, _ in schema() if value_of(theirs, key) != value_of(scenario, key)]
            if differences or origin.get("analytic") != analytic:
                cause = (
                    f"another scenario ({differences[0]} differs)" if differences else "the other setting of analytic"
                )
                raise PhylinkError(f"{folder} holds a sweep of {cause}; choose another folder")
        elif any(next(Path(folder).glob(pattern), None) for pattern in _OUTPUTS):
            raise PhylinkError(f"{folder} holds results that are not this sweep's; choose another folder")
        else:
            origin = {"format_version": FORMAT_VERSION, "analytic": analytic, "scenario": scenario.model_dump()}
            write_files(folder, {marker.name: json.dumps(origin, indent=1)})
        remove_leftovers(Path(folder), self._points)

    def get(self, name: str) -> Result | Bound | None:
        """A finished point, or None if it has yet to be computed."""
        file = self._points / (name + self._ending)
        try:
            return self._kind.load(file) if file.exists() else None
        except PhylinkError:
            return None  # damaged since it was written: its seed gives the same point again

    def put(self, name: str, point: Result | Bound) -> None:
        """Store a point, whole or not at all."""
        file = self._points / (name + self._ending)
        damaged = {file.name: file.read_bytes()} if file.is_file() else None
        write_files(self._points, {file.name: as_json(point)}, damaged)

    def made_with_others(self, names: Iterable[str]) -> int:
        """How many of these points are stored with other detectors or attacks."""
        return len(self._stored() & set(names))

    def can_rebuild_summary(self) -> bool:
        """Whether the folder's sweep.json, if any, sums up points that are stored here. It may then be replaced."""
        try:
            summary = Sweep.load(self._points.with_name("sweep.json"))
            grid = (dict(zip(summary.vary, row, strict=True)) for row in itertools.product(*summary.vary.values()))
            missing = {fingerprint(summary.scenario.replace(values)) for values in grid} - self._stored()
        except PhylinkError:
            return False
        return len(missing) <= len(summary.failures) and summary.analytic == (self._kind is Bound)

    def _stored(self) -> set[str]:
        return {file.stem.partition("-")[0] for file in self._points.glob("*.json")}
