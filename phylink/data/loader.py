"""One entry for every kind of data: files, folders of captures, and arrays in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from phylink.data import covariances
from phylink.data.channel_data import ChannelData, with_findings
from phylink.data.checks.recordings import Recorded, on_a_recording
from phylink.data.checks.screening import screened
from phylink.data.cleaning import STEPS
from phylink.data.packets import Grid, Packets, no_eve
from phylink.data.readers.captures import read_raw_capture
from phylink.data.readers.containers.variable import from_value, from_values
from phylink.data.readers.one_capture import Given, on_the_axes
from phylink.data.readers.opening import opened
from phylink.data.readers.reading import ReadingOptions, read_packets
from phylink.data.readers.text.matrix import parse_matrix
from phylink.data.readers.variables import Variables
from phylink.data.samples import from_packets
from phylink.data.survey import files as survey_files
from phylink.data.survey.building import from_labelled
from phylink.data.survey.impostor import both_captures, with_impostor
from phylink.errors import PhylinkError, unknown
from phylink.files import PathLike, is_path
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress, watched
from phylink.theory.linalg import Array

_UNREAD_LABELS = codes.UNREAD_LABELS(
    "The variables place and visit were not read, so packets of different places count as one capture. That can make "
    "Eve look far weaker than she is. To read a survey, add --place place --visit visit."
)
_LOST_EVES_CHANNEL = codes.LOST_EVES_CHANNEL(
    "This file comes from a link on which Eve gains from her own channel to Bob. Its z lacks that channel, so these "
    "numbers look safer than the link is. Pass the scenario itself."
)


@watched()
def load_data(
    path: PathLike | Mapping[str, Any] | Array,
    *,
    n: int | None = None,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    k: str | None = None,
    lag: int | None = None,
    rho: float | None = None,
    subcarriers: str | Iterable[int] | None = None,
    remove: str | Iterable[str] = (),
    frames_axis: int | None = None,
    axes: str | Iterable[str] | None = None,
    place: str | None = None,
    visit: str | None = None,
    position: PathLike | Mapping[Any, Any] | None = None,
    impostor: PathLike | Mapping[str, Any] | Array | None = None,
) -> ChannelData:
    """Read channel estimates or a covariance, and check whether the theory applies to them.

    A file holds samples `x`, `y` and optionally `z`; or one capture; or a survey of several places; or a
    covariance `K`. Names match in any letter case. Raw logs of Wi-Fi cards are captures.

    Args:
        path: The file. Or its variables in memory, as in `{"x": x, "y": y, "z": z}`, which are copied.
            One bare array is read as K, or with `lag` as a capture. A survey in many files is a name
            pattern, as in `"captures/day{visit}_p{place}.dat"`.
        n: Length of x. Needed for a covariance.
        x: The variable to read as x, or as the packets of a capture or a survey.
        y: The variable to read as y.
        z: The variable to read as z.
        k: The variable to read as K.
        lag: Read one capture of Alice alone, with x and y this many packets apart. In a survey, the
            visits from enrolment to test. For surveys and raw captures it is 1 by default.
        rho: Without a z, assume an Eve whose estimate has this correlation with x. By default she
            knows nothing.
        subcarriers: Those to keep in x and y, counted from 0: numbers, or text like `"1-28,36-63"`.
        remove: Any of `"phase"`, `"slope"` and `"gain"` of each packet, and `"mean"`.
        frames_axis: The axis that counts frames. By default the longest.
        axes: What each axis counts, as in `"frame,antenna,subcarrier"`. `complex` stands for real and
            imaginary parts, and `*` joins what shares an axis: `"frame,subcarrier*complex"`.
        place: For a survey, the variable that labels each packet's place.
        visit: For a survey, the variable that labels each packet's visit.
        position: For a survey, where the places are, in metres: a variable, a CSV file or a dictionary.
        impostor: Read `path` as a capture of Alice, and this as one of an impostor: a file or arrays, read with the
            same options; or a MAC address in the same raw log, whose most common other sender is then Alice; or
            one in another log, as in `"both.csv@aa:bb:cc:00:11:22"`.

    Returns:
        `ChannelData`, with the frames as arrays of shape (frames, n) and (frames, m), their covariance, and notes on
        what was read.

    Examples:
        >>> h, e1, e2 = np.random.default_rng(0).standard_normal((3, 2000, 8)).view(complex)
        >>> data = phylink.load_data({"x": h + 0.3 * e1, "y": h + 0.3 * e2})
        >>> data.frames.x.shape, data.fits_model
        ((2000, 4), True)
    """
    steps = [step.strip().lower() for step in (remove.split(",") if isinstance(remove, str) else remove) if step]
    for step in set(steps) - set(STEPS):
        raise PhylinkError(unknown("thing to remove", step, STEPS))
    if lag is not None and (not isinstance(lag, Integral) or lag < 1):
        raise PhylinkError(f"lag must be a whole number of packets, 1 or more, not {lag!r}")
    if rho is not None and not -1 <= rho <= 1:
        raise PhylinkError(f"rho must lie between -1 and 1, not {rho!r}")
    if not all(name is None or isinstance(name, str) for name in (x, y, z, k, place, visit)):
        raise PhylinkError('x, y, z, k, place and visit name variables; pass arrays as in {"x": x, "y": y}')
    if not is_path(path) and not isinstance(path, Mapping | np.ndarray):
        raise PhylinkError(
            f'expected a file, or arrays by name as in {{"x": x, "y": y, "z": z}}, not {type(path).__name__}'
        )
    axes = list(axes) if isinstance(axes, Iterator) else axes
    subcarriers = list(subcarriers) if isinstance(subcarriers, Iterator) else subcarriers
    reading = ReadingOptions(axes, frames_axis, subcarriers)
    request = _Request(n, x, y, z, k, lag, rho, steps, reading, place, visit, position)
    report_progress("Reading and checking the data", 0, None)
    try:
        if impostor is not None:
            return request.with_impostor(path, impostor)
        if is_path(path):
            return replace(request.of_file(path), _path=Path(path).resolve())
        arrays = from_values(path if isinstance(path, Mapping) else {"K": path})
        return request.of_variables("the arrays given", Variables(arrays, "the dictionary"))
    except PhylinkError as error:
        where = str(path) if is_path(path) else "the data given"
        named = where in str(error) or survey_files.is_pattern(path)
        raise PhylinkError(str(error) if named else f"{where}: {error}") from None


@dataclass(frozen=True)
class _Request:
    """The checked arguments of `load_data`."""

    n: int | None
    x: str | None
    y: str | None
    z: str | None
    k: str | None
    lag: int | None
    rho: float | None
    remove: list[str]
    reading: ReadingOptions
    place: str | None
    visit: str | None
    position: survey_files.Positions

    def of_file(self, path: PathLike) -> ChannelData:
        name = Path(path).name
        if survey_files.is_pattern(path):
            self._refuse("a folder of captures", "n", "y", "z", "k", "rho", "place", "visit")
            labelled = survey_files.labelled_folder(path, self.x, self.reading)
            locate = survey_files.locator(self.position, Variables([], "a folder of captures"))
            return from_labelled(name, labelled, self.lag or 1, self.remove, locate)
        if Path(path).is_dir() or ("{" in name and not Path(path).exists()):
            example = Path(path if Path(path).is_dir() else Path(path).parent, "day{visit}_p{place}.dat")
            raise PhylinkError(f"to read a folder as a survey, give a pattern with both fields, as in {example}")
        if raw := read_raw_capture(path, self.reading):
            self._refuse("a raw capture", "x", "y", "z", "k", "place", "visit", "position")
            return self._samples(name, {"x": raw.packets}, raw.grid, raw.notes, self.lag or 1, [])
        with opened(path, self.n, frames=bool(self.lag or self.x or self.y or self.place or self.visit)) as content:
            if isinstance(content, Variables):
                return self.of_variables(name, content)
        self._refuse_for_covariance()
        K, rounding = parse_matrix(content)
        return covariances.from_matrix(name, from_value("K", K), self.n, self.reading.subcarriers, rounding)

    def of_variables(self, name: str, variables: Variables) -> ChannelData:
        unnamed = not (self.k or self.x or self.lag or variables.array("x"))
        has_labels = bool(variables.find("place") and variables.find("visit"))
        if self.place or self.visit or (unnamed and has_labels):
            self._refuse("a survey", "n", "y", "z", "k", "rho")
            labels = self.place or "place", self.visit or "visit"
            labelled = survey_files.labelled_file(variables, self.x, *labels, self.position, self.reading)
            locate = survey_files.locator(self.position, variables)
            return from_labelled(name, labelled, self.lag or 1, self.remove, locate)
        self._refuse("data that is no survey", "position")
        if self.k or (unnamed and variables.array("K")):
            self._refuse_for_covariance()
            first = variables.require(self.k or "K")
            stored_n = variables.number("n", first)
            if self.n and stored_n and self.n != stored_n:
                raise PhylinkError(f"n is given as {self.n}, but the file's own n is {stored_n}")
            width = stored_n if self.n is None else self.n
            data = covariances.from_matrix(name, first, width, self.reading.subcarriers)
        else:
            chosen = (variables.capture if self.lag else variables.samples)(self.x, self.y, self.z)
            if self.rho is not None and "z" in chosen:
                raise PhylinkError("it holds Eve's own z, so rho does not apply")
            packets, grid, notes = read_packets(chosen, self.reading)
            doubts = variables.left_out(list(chosen.values()))
            if has_labels and self.lag:
                doubts.append(_UNREAD_LABELS)
            else:
                doubts += on_the_axes(packets["x"], chosen["x"], self.reading, self.lag or 0)
            data = self._samples(name, packets, grid, notes, self.lag or 0, doubts)
            first = chosen["x"]
            width = grid.file_shape[0] * grid.file_shape[1]
        if variables.number("lacks_eves_channel", first) and not first.name.endswith("_informed"):
            data = with_findings(data, [_LOST_EVES_CHANNEL])
        return covariances.with_files_floor(data, variables.setting("noise_floor", first), width)

    def with_impostor(self, alice: Given, impostor: Given) -> ChannelData:
        self._refuse("a capture with an impostor", "n", "y", "z", "k", "rho", "place", "visit", "position")
        own, other = both_captures(alice, impostor, self.x, self.reading)
        file = Path(alice).resolve() if is_path(alice) else None
        data = with_impostor(file.name if file else "the arrays given", own, other, self.lag or 1, self.remove)
        return replace(data, _path=file)

    def _samples(
        self,
        name: str,
        read: Mapping[str, Array],
        grid: Grid,
        notes: list[str],
        lag: int,
        doubts: Sequence[Finding],
    ) -> ChannelData:
        first = read["x"]
        width = grid.file_shape[0] * grid.file_shape[1]
        if self.n not in (None, width):
            raise PhylinkError(f"n is given as {self.n}, but a frame has {width} entries")
        if lag >= len(first):
            raise PhylinkError(f"a lag of {lag} needs more packets than the {len(first)} in the file")
        x, y = (first[:-lag], first[lag:]) if lag else (first, read["y"])
        if lag:
            notes[0] += f" x and y are its packets {lag} apart."
            sound = screened(Packets(first, first, no_eve(len(first)), grid), [])[0]
            doubts = [*doubts, *on_a_recording(Recorded(sound.x, sound.grid, np.array([len(sound.x)]), [""], lag))]
        packets = Packets(x, y, read.get("z", no_eve(len(x))), grid)
        return from_packets(name, packets, self.remove, self.rho, notes, lag, doubts)

    def _refuse(self, kind: str, *options: str) -> None:
        for option in options:
            if getattr(self, option) is not None:
                raise PhylinkError(f"it is read as {kind}, to which the option {option} does not apply")

    def _refuse_for_covariance(self) -> None:
        options = self.x, self.y, self.z, self.lag, self.rho, self.place, self.visit, self.position
        if self.remove or any(given is not None for given in (*options, self.reading.axes, self.reading.frames_axis)):
            raise PhylinkError("it is read as a covariance K, which takes only the options n, k and subcarriers")
