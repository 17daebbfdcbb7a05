"""What the readers of raw captures share."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from phylink.data.packets import wifi_positions
from phylink.errors import PhylinkError

BINS_PER_20_MHZ = 64
LEGACY = wifi_positions(26, 1)
_LONGEST_RECORD = 2**16

Senders = Callable[[bytes], bool]
"""Whether a MAC address is among those that are wanted."""


class RawPacket(NamedTuple):
    """One packet of a log, before it is decoded."""

    sender: bytes
    width: Any
    """Whatever tells its bandwidth and its channel from others."""
    antennas: Any
    content: Any


def most_common(packets: Sequence[RawPacket], notes: list[str], senders: Senders | None) -> list[RawPacket]:
    """Those of the most common kind, among these senders'. A note says how the others differ."""
    if not packets:
        raise PhylinkError("it holds no whole packet with channel estimates; it is cut off, or of another kind")
    kinds = Counter(each[:3] for each in packets if senders is None or senders(each.sender))
    if not kinds:
        found = sorted({each.sender.hex(":") for each in packets if each.sender})
        raise PhylinkError(f"it lacks the impostor or Alice; its senders are {', '.join(found[:10]) or 'not recorded'}")
    usual = kinds.most_common(1)[0][0]
    traits = list(enumerate(("sender", "width or channel", "set of antennas")))
    reasons = Counter(next((name for index, name in traits if each[index] != usual[index]), "") for each in packets)
    if others := [f"{count} with another {name}" for name, count in reasons.items() if name]:
        notes.append(f"Packets that differ from most are set apart: {', '.join(others)}.")
    return [each for each in packets if each[:3] == usual]


def walked(
    content: bytes, start: int, length_at: Callable[[int], int], mark: bytes, notes: list[str]
) -> Iterator[bytes]:
    """The whole records of a log. After a damaged one, it reads on from the next that is sound.

    `length_at` gives the length of the record at a place, or 0 if no sound header stands there. `mark` is a pattern
    that matches at the start of every record that is worth finding again.
    """
    damaged = 0
    while (end := start + length_at(start)) <= len(content) and start < len(content):
        following = end
        if end == start or not length_at(end):
            found = (match.start() for match in re.compile(b"(?s)(?=%s)" % mark).finditer(content, start + 1))
            following = next(filter(length_at, found), len(content))
        if start < end <= following:
            yield content[start:end]
        if end == start and following == len(content):
            break
        damaged += following != end and following < len(content)
        start = following if following < len(content) or end == start else end
    if len(content) - start > _LONGEST_RECORD:
        notes.append(f"The last {1 - start / len(content):.0%} of the file holds no sound packet, and is left out.")
    elif start < len(content):
        notes.append("The capture is cut off in the middle of a packet, which is left out.")
    if damaged:
        notes.append(
            f"The file is damaged in {damaged} {'place' if damaged == 1 else 'places'}, and was read on from there."
        )
