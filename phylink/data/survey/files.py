"""The two ways to store a survey: one file with labels, or a folder of captures with a name pattern."""

import glob
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phylink.data.packets import Capture
from phylink.data.readers.containers.variable import Variable
from phylink.data.readers.layout import named_layout
from phylink.data.readers.one_capture import capture_among, read_capture
from phylink.data.readers.reading import ReadingOptions
from phylink.data.readers.variables import Variables
from phylink.data.survey.building import LabelledPackets, Locator
from phylink.data.survey.labels import (
    label_text,
    may_be_unordered_date,
    natural_order,
    positions_by_name,
    positions_from_array,
)
from phylink.data.survey.matching import joined_captures
from phylink.data.survey.position_files import read_positions
from phylink.errors import PhylinkError
from phylink.files import PathLike, is_path
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress
from phylink.theory.linalg import Array

Positions = PathLike | Mapping[Any, Any] | None


def is_pattern(path: object) -> bool:
    """Whether a path stands for a folder of captures."""
    return is_path(path) and "{place}" in str(path) and "{visit}" in str(path)


def labelled_file(
    variables: Variables, x: str | None, place: str, visit: str, position: Positions, options: ReadingOptions
) -> LabelledPackets:
    """The packets of a file in which two variables label them."""
    places, visits = (_labels(variables.require(name)) for name in (place, visit))
    capture = variables.require(x) if x else variables.largest_array()
    if len(places) != len(visits) or (options.axes is None and len(places) not in capture.shape):
        raise PhylinkError(
            f"{place} and {visit} must hold one label for each packet of {capture.name} {capture.shape}, "
            f"but they hold {len(places)} and {len(visits)}"
        )
    if options.axes is None and options.frames_axis is None:
        options = replace(options, frames_axis=capture.shape.index(len(places)))
    positions = [position] if isinstance(position, str) else ["position", "positions"]
    read = capture_among(variables, capture.name, options, [place, visit, *positions])
    rows = np.arange(len(places))
    if options.axes is not None:  # of several axes of frames, the labels may belong to one
        sizes = named_layout(options.axes, capture.shape).sizes("frame")
        if sizes.count(len(places)) == 1:
            rows = np.indices(sizes)[sizes.index(len(places))].ravel()
    if len(read.packets) != len(rows):
        raise PhylinkError(f"{read.notes[0][:-1]}, but {place} has {len(places)} labels")
    return LabelledPackets(read, places[rows], visits[rows])


def _labels(variable: Variable) -> Array:
    labels = variable.labels()
    if max(labels.shape, default=0) != labels.size or labels.dtype.kind == "c":
        raise PhylinkError(f"{variable.name} must be a list of numbers or names, but has shape {labels.shape}")
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise PhylinkError(f"{variable.name} lacks the label of packet {np.argmin(np.isfinite(labels))}")
    return labels.ravel()


def locator(position: Positions, variables: Variables) -> Locator:
    """Finds positions in a dictionary, a variable or a text file. By default in a variable `position`, if any."""

    def locate(places: tuple[str, ...], place_of: Array) -> Array | None:
        if isinstance(position, Mapping):
            return positions_by_name(position, places)
        if position is None:
            variable = variables.array("position") or variables.array("positions")
        elif not is_path(position):
            raise PhylinkError("position must name a variable or a file, or be a dictionary from place to coordinates")
        elif not variables.find(str(position)) and Path(position).suffix:
            return positions_by_name(read_positions(position), places)
        else:
            variable = variables.require(str(position))
        return None if variable is None else positions_from_array(variable.read(), places, place_of)

    return locate


def labelled_folder(pattern: PathLike, x: str | None, options: ReadingOptions) -> LabelledPackets:
    """The packets of the files that match a pattern such as `captures/day{visit}_*_p{place}.dat`."""
    files = _matching(Path(pattern).as_posix())
    read: dict[str, Capture] = {}
    for done, file in enumerate(files):
        report_progress("Reading captures", done, len(files))
        try:
            read[file] = read_capture(file, x, options)
        except PhylinkError as error:
            raise PhylinkError(str(error) if file in str(error) else f"{file}: {error}") from None
    names = {file: Path(file).name for file in read}
    whole, used = joined_captures(read)
    kept = {file: read[file] for file in used}
    first = next(iter(kept))
    notes = [f"Read {len(kept)} files. In {names[first]}, {kept[first].notes[0]}"]
    if odd := [names[file] for file in read if file not in kept]:
        notes.append(f"Set apart, since their antennas or subcarriers differ from the rest: {', '.join(odd)}.")
    if cut := [file for file, each in kept.items() if len(each.notes) > 1]:
        notes.append(
            f"{len(cut)} files have more notes. The first is {names[cut[0]]}: {' '.join(kept[cut[0]].notes[1:])}"
        )
    doubts: dict[str, Finding] = {}
    for file, each in kept.items():
        for doubt in each.doubts:
            doubts.setdefault(doubt.code, replace(doubt, text=f"In {names[file]}: {doubt.text}"))
    places, visits = np.repeat([files[file] for file in kept], [len(each.packets) for each in kept.values()], axis=0).T
    findings = [*whole.doubts, *doubts.values(), *_on_shared_labels(files)]
    return LabelledPackets(replace(whole, notes=notes, doubts=findings), places, visits)


def _on_shared_labels(files: Mapping[str, tuple[str, str]]) -> list[Finding]:
    labels, count = Counter(files.values()).most_common(1)[0]
    if count == 1:
        return []
    first, second, *_ = (Path(file).name for file, own in files.items() if own == labels)
    text = (
        f"Several files share a place and a visit, such as {first} and {second}, and count as one recording. If they "
        "are from different spots, write {place} for each part of the name that tells them apart."
    )
    return [codes.MERGED_LABELS(text)]


def _matching(pattern: str) -> dict[str, tuple[str, str]]:
    """Each matching file's place and visit. A field that stands twice joins its parts."""
    parts = re.split(r"(\{place}|\{visit}|\*)", pattern)
    fields = parts[1::2]
    wild = "".join("*" if index % 2 else glob.escape(part) for index, part in enumerate(parts))
    exact = "".join("([^/]*?)" if index % 2 else re.escape(part) for index, part in enumerate(parts))
    files = {}
    for file in sorted((Path(name).as_posix() for name in glob.iglob(re.sub(r"\*+", "*", wild))), key=natural_order):  # noqa: PTH207
        if (match := re.fullmatch(exact, file, re.IGNORECASE)) and Path(file).is_file():
            place, visit = (
                "-".join(label_text(text) for field, text in zip(fields, match.groups(), strict=True) if field == name)
                for name in ("{place}", "{visit}")
            )
            files[file] = place, visit
    if not files:
        raise PhylinkError(f"no file matches {pattern}")
    if any(may_be_unordered_date(visit) for _, visit in files.values()):
        raise PhylinkError(
            "dates that do not start with the full year have no clear order; write them as in 2026-03-14"
        )
    return files
