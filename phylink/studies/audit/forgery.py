"""What the worst attack sends: in a sentence, and in a figure."""

import numpy as np

from phylink.attacks.builtin import TRANSMITTING
from phylink.attacks.builtin.posterior import ByCopies
from phylink.report.line_plot import Line, LinePlot
from phylink.report.page import Chart
from phylink.report.panels import Panels
from phylink.report.records import Record
from phylink.theory.episodes import Episodes
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power
from phylink.theory.rows import inner
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.selection import is_named
from phylink.trial.trial import Trial

_ROWS = 500
_FEW_ROWS = 40
"""Each trains copies of the detector."""
_SHOWN_PACKETS = 3
_DASHES = ("-", "--", ":")
_SHOWN_ENTRIES = 256
_LAST_PACKETS = 4
_ALIKE = 0.1
"""A target follows some packets if it is this much more like its own row's than like another row's."""
_NOTABLE_DB = 3
_SILENT_DB = -40
_NOTABLE_SPREAD = 1.5
"""Of the amplitudes in dB, beside Alice's."""


class Packet(Record):
    """One line of the figure. Any phase and slope that the receiver adds are taken out."""

    sender: str
    amplitude_db: tuple[float, ...]
    phase_degrees: tuple[float, ...]
    """Less that of Alice's next packet."""


class Forgery(Record):
    """The worst attack on one detector."""

    sends: str
    """In words, from a comparison of her targets with Alice's packets."""
    power_db: float
    """The median at Bob, relative to Alice's."""
    packets: tuple[Packet, ...]
    """For one Alice: some of her packets, Eve's best guess of the next, and some forgeries."""

    def chart(self, name: str) -> Chart:
        """The packets in amplitude and in phase."""
        senders = list(dict.fromkeys(packet.sender for packet in self.packets))

        def plot(field: str, ylabel: str, labelled: bool) -> LinePlot:
            lines = []
            for packet in self.packets:
                values = getattr(packet, field)
                label = packet.sender if labelled else ""
                look = senders.index(packet.sender)
                lines.append(Line(label, range(len(values)), values, look, _DASHES[look], ""))
            return LinePlot(lines, "Entry, by antenna and then by subcarrier" if labelled else "", ylabel)

        plots = plot("amplitude_db", "Level (dB)", False), plot("phase_degrees", "Relative phase (°)", True)
        return Chart(
            "forgery",
            f"Against {name}, Eve sends {self.sends}. This is one Alice. Phases are relative to her next packet.",
            Panels(*plots),
            (6.4, 5),
        )


def forgery_of(trial: Trial, point: OperatingPoint) -> Forgery | None:
    """On Eve's own frames. None if she just transmits."""
    eve = point.senders[point.worst].anew()
    if eve.attack is None or is_named(trial.attacks_on(point.detector)[point.worst], *TRANSMITTING):
        return None
    batch = trial.planner.search_frames[0].part(slice(_FEW_ROWS if isinstance(eve.attack, ByCopies) else _ROWS))
    batch = eve.at_her_radio(batch)
    alignment = (trial.source.eve.alignment or _none(batch.y.shape[2])).without_gain()
    targets = eve.target(batch)
    assert targets is not None
    sent = batch.forge(targets)[:, 0]
    level = float(np.median(_decibels(power(sent).mean(axis=1)) - _decibels(power(batch.y).mean())))
    sends = _in_words(targets, batch, alignment, level, precodes=bool(trial.source.eve.precodes))
    return Forgery(sends=sends, power_db=round(level, 1), packets=_packets(trial, point, batch, alignment))


def _in_words(targets: Array, batch: Episodes, alignment: Alignment, level: float, precodes: bool) -> str:
    """`level` is in dB above Alice's. An Eve who `precodes` loses power with each dimension that she cannot reach."""
    if _decibels(power(targets).mean()) - _decibels(power(batch.y).mean()) < _SILENT_DB:
        return "next to nothing"
    words = [_source_of(targets[:, 0], batch, alignment)]
    spread = np.median(_decibels(power(targets)).std(axis=2)) / (np.median(_decibels(power(batch.y)).std(axis=2)) or 1)
    if batch.y.shape[2] > 2 and not 1 / _NOTABLE_SPREAD < spread < _NOTABLE_SPREAD:
        words.append(f"with {'stronger' if spread > 1 else 'weaker'} peaks and nulls than Alice's")
    if precodes:
        words.append("as nearly as her radio can")
    if level >= _NOTABLE_DB or (level <= -_NOTABLE_DB and not precodes):
        words.append(f"{abs(level):.0f} dB too {'loud' if level > 0 else 'quiet'}")
    return ", ".join(words)


def _none(n: int) -> Alignment:
    return Alignment(np.arange(n), np.zeros(1, int), frozenset(), np.ones(n, bool))


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(np.maximum(powers, 1e-30))


def _source_of(targets: Array, batch: Episodes, alignment: Alignment) -> str:
    """The packets of Alice's that the targets follow most closely, in phase or else in amplitude alone."""
    if np.allclose(targets, targets[0]):
        return "one fixed packet"
    earlier = batch.earlier
    candidates = {"Alice's channel": batch.y[:, 0]}
    if earlier.shape[1] > 2 * _LAST_PACKETS:
        candidates = {
            "Alice's next packet": batch.y[:, 0],
            "the enrolment's mean": batch.pairs.x,
            "the last packets": alignment.means(earlier[:, -_LAST_PACKETS:]),
        }
    turning = alignment.with_steps("phase", *alignment.steps)

    def in_phase(rows: Array) -> float:
        return _cosine(alignment.rows(targets, rows), rows)

    def up_to_a_phase(rows: Array) -> float:
        return _cosine(turning.rows(targets, rows), rows)

    def in_amplitude(rows: Array) -> float:
        first, second = (np.abs(each) - np.abs(each).mean(axis=1, keepdims=True) for each in (targets, rows))
        return _cosine(first, second)

    for likeness, part in ((in_phase, ""), (up_to_a_phase, ""), (in_amplitude, "the amplitudes of ")):
        name = max(candidates, key=lambda name: likeness(candidates[name]))
        chance = likeness(np.roll(candidates[name], len(targets) // 2, axis=0))
        if likeness(candidates[name]) > min(chance + _ALIKE, 1 - _ALIKE):
            return f"her guess of {part}{name}"
    return "packets that hardly depend on Alice's channel"


def _cosine(first: Array, second: Array) -> float:
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return float(np.mean(inner(first, second).real / lengths.clip(1e-300)))


def _packets(trial: Trial, point: OperatingPoint, batch: Episodes, alignment: Alignment) -> tuple[Packet, ...]:
    one = batch.part(slice(1))
    eve = point.senders[point.worst].anew()
    shown = {"Alice": np.vstack([one.earlier[0, 1 - _SHOWN_PACKETS :], one.y[0, :1]])}
    shown["Forgeries"] = np.array([one.forge(eve.target(one), attempt)[0, 0] for attempt in range(_SHOWN_PACKETS)])
    guess = "mmse" if trial.source.eve.follows_model else "mean"
    if (guessed := trial.planner.sender(guess, guess, point.detector).anew().target(one)) is not None:
        shown["Eve's best guess"] = guessed[0, :1]
    packets = []
    for sender, rows in shown.items():
        for row in alignment.rows(rows, one.y[0, 0])[:, :_SHOWN_ENTRIES]:
            amplitudes = _decibels(power(row)).round(2).tolist()
            phases = np.angle(row * one.y[0, 0, : len(row)].conj(), deg=True).round(1).tolist()
            packets.append(Packet(sender=sender, amplitude_db=amplitudes, phase_degrees=phases))
    return tuple(packets)
