"""From labelled packets to a checked survey."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylink.data.channel_data import ChannelData, Recording, with_findings
from phylink.data.checks.impairments import describe
from phylink.data.checks.model import examine
from phylink.data.checks.recordings import Recorded, on_a_recording
from phylink.data.checks.screening import screened
from phylink.data.packets import Capture, Grid, Packets, no_eve
from phylink.data.readers.layout import check_size
from phylink.data.samples import fit_cleaning, summed
from phylink.data.survey.labels import numbered, with_one_spelling
from phylink.data.survey.recordings import Survey
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array
from phylink.theory.rows import flat

_MODEL_VALUES = 2**19
_CHECKED_ROWS = 2000
_ONE_RECORDING = codes.ONE_RECORDING(
    "One recording of each device shows only that these two recordings differ. It cannot show α on another day, or β "
    "of an impostor at another place, and both are usually far higher. For those, record a survey."
)

Locator = Callable[[tuple[str, ...], Array], Array | None]
"""locate(places, each packet's place number) gives the places' positions."""


class LabelledPackets(NamedTuple):
    """A capture with the labels of each packet's place and visit."""

    capture: Capture
    places: Array
    visits: Array


def from_labelled(
    name: str, given: LabelledPackets, lag: int, remove: Collection[str], locate: Locator, *, impostor: bool = False
) -> ChannelData:
    """Sort the packets by visit and place, remove what was asked for, and check pairs of them."""
    capture = given.capture
    notes = list(capture.notes)
    place_labels, on_places = with_one_spelling(given.places, given.visits)
    visit_labels, on_visits = with_one_spelling(given.visits, place_labels)
    places, place_of = numbered(place_labels)
    visits, visit_of = numbered(visit_labels)
    positions = locate(places, place_of)
    sound, kept = screened(Packets(capture.packets, capture.packets, no_eve(len(place_of)), capture.grid), notes)
    check_size(sound.x[0].size, 0)
    cell = (visit_of * len(places) + place_of)[kept]
    counts = np.bincount(cell, minlength=len(visits) * len(places)).reshape(len(visits), -1)
    survey = Survey(flat(sound.x)[np.argsort(cell, kind="stable")], counts, places, visits, positions, impostor)
    _check_extent(survey, lag)
    findings = [codes.READING(note) for note in notes]
    findings += [
        *capture.doubts,
        *on_a_recording(_recorded(survey, sound)),
        *on_places,
        *on_visits,
        *_on_the_extent(survey, lag),
    ]

    shape = (-1, *sound.x.shape[1:])

    def pairs(survey: Survey, most: int, shuffled: bool) -> Packets:
        rng = np.random.default_rng(0)
        trials = survey.trials(range(len(visits)), lag, most, rng)
        order = rng.permutation(len(trials.alice)) if shuffled else np.argsort(trials.alice, kind="stable")
        rows = survey.frames(trials.part(order), rng)
        return Packets(rows.x.reshape(shape), rows.y.reshape(shape), rows.z.reshape(shape), sound.grid)

    removals: list[str] = []
    cleaning = fit_cleaning(pairs(survey, _CHECKED_ROWS, True), remove, removals)
    findings += map(codes.READING, removals)
    rows = flat(cleaning.aligner(survey.rows.reshape(shape))) if cleaning.aligner else survey.rows
    mean = rows.mean(axis=0, dtype=complex) if "mean" in remove else np.zeros(rows.shape[1], complex)
    survey = replace(survey, rows=rows - mean if mean.any() else rows)
    cleaning = cleaning.without(mean)

    checked = pairs(survey, _CHECKED_ROWS, True)
    found = examine(replace(checked, z=no_eve(len(checked.x))), remove)
    if found.alignment.steps:
        text = f"Each packet has a random {describe(found.alignment)}. The recommended detector allows for that."
        findings.append(codes.KNOWN_OFFSETS(text))
    # A survey's rates are measured, so only a misreading needs a warning. Its places are what is independent.
    findings += [fault for fault in found.faults if fault.code in (codes.JUNK_SUBCARRIERS.name, codes.REAL_VALUES.name)]
    of_places = found._replace(independent=len(places), mean_share=0.0 if found.alignment.steps else 1.0)
    model_rows = pairs(survey, max(_MODEL_VALUES // rows.shape[1], _CHECKED_ROWS), False)
    data = with_findings(summed(name, model_rows, of_places, None), findings)
    recording = Recording(found.alignment, cleaning, [], mean, survey=survey, senders=_by_sender(checked.grid))
    return replace(data, lag=lag, _recording=recording)


def _by_sender(grid: Grid) -> Array | None:
    """None unless each of the sender's antennas reaches as many of Bob's."""
    senders = np.array(grid.senders)[grid.antennas] if grid.senders else np.zeros(0)
    counts = np.unique(senders, return_counts=True)[1]
    return np.argsort(senders, kind="stable").reshape(len(counts), -1) if len(set(counts)) == 1 else None


def _recorded(survey: Survey, sound: Packets) -> Recorded:
    """The visits of Alice and her impostor are only stretches, so there each device is one recording."""
    packets = survey.rows.reshape(-1, *sound.x.shape[1:])
    if survey.impostor:
        order = np.argsort(np.indices(survey.counts.shape)[1].repeat(survey.counts.ravel()), kind="stable")
        return Recorded(packets[order], sound.grid, survey.counts.sum(axis=0), ["Alice's capture", "the impostor's"])
    names = [
        f"place {survey.places[place]} in visit {survey.visits[visit]}" for visit, place in np.argwhere(survey.counts)
    ]
    return Recorded(packets, sound.grid, survey.counts[survey.counts > 0], names)


def _on_the_extent(survey: Survey, lag: int) -> list[Finding]:
    visits = survey.visits
    later = "in the next" if lag == 1 else f"{lag} visits later"
    if survey.impostor:
        cut = f"Each capture is cut into {len(visits)} stretches, which count as visits. Bob tests Alice {later}."
        return [codes.SURVEY(cut), _ONE_RECORDING]
    listed = ", ".join(visits if len(visits) <= 8 else (*visits[:4], "…", *visits[-3:]))
    extent = (
        f"The survey has {len(survey.places)} places and {len(visits)} visits, taken to be in this time order: "
        f"{listed}. Bob enrols a place in one visit, and tests it {later}."
    )
    return [codes.SURVEY(extent)]


def _check_extent(survey: Survey, lag: int) -> None:
    if len(survey.places) < 2:
        raise PhylinkError("a survey needs two places or more; read one place as a capture, with --lag alone")
    if len(survey.visits) < lag + 2:
        raise PhylinkError(
            f"a survey needs {lag + 2} visits or more, so that the threshold is set in one and measured in another, "
            f"but this has {len(survey.visits)}. Packets of one visit are too alike to stand in for a later one"
        )
    if not len(survey.trials(range(len(survey.visits)), lag, 1, np.random.default_rng(0)).alice):
        raise PhylinkError(
            f"no place was recorded in two visits that are {lag} apart, beside another place; "
            "a visit is one round of all the places, and they share its label"
        )
