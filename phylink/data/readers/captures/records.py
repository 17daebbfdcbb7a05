"""What the readers of raw captures share."""

import tempfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phylink.data.packets import wifi_positions
from phylink.errors import PhylinkError, import_extra
from phylink.theory.linalg import Array, power

CUT_OFF = "The capture is cut off in the middle of a packet, which is left out."
BINS_PER_20_MHZ = 64
LEGACY = wifi_positions(26, 1)
EMPTY = 1 / 30
"""Power below this share of the rest is taken for noise."""
_IN_USE = {1: wifi_positions(28, 1), 2: wifi_positions(58, 2), 4: wifi_positions(122, 2)}
"""By the number of 20 MHz channels that a packet spans."""


Senders = Callable[[object], bool]
"""Whether a MAC address is among those that are wanted."""


def most_common(traits: Sequence[Mapping[str, object]], notes: list[str], senders: Senders | None = None) -> list[int]:
    """The indices of the packets of the most common kind, among these senders'. A note says how the others differ."""
    if not traits:
        raise PhylinkError("it holds no whole packet with channel estimates; it is cut off, or of another kind")
    kinds = Counter(tuple(each.items()) for each in traits if senders is None or senders(each["sender"]))
    if not kinds:
        found = sorted({sender.hex(":") for each in traits if isinstance(sender := each["sender"], bytes) and sender})
        raise PhylinkError(f"it lacks the impostor or Alice; its senders are {', '.join(found[:10]) or 'not recorded'}")
    usual = dict(kinds.most_common(1)[0][0])
    reasons = Counter(next((name for name in usual if each[name] != usual[name]), None) for each in traits)
    if others := [f"{count} with another {name}" for name, count in reasons.items() if name]:
        notes.append(f"Packets that differ from most are set apart: {', '.join(others)}.")
    return [index for index, each in enumerate(traits) if each == usual]


def decoded(content: bytes, reader: Callable[[Any, str], Any], **options: str) -> Array:
    """The estimates that `reader(csiread, file)` finds. csiread trusts what it reads, so pass checked packets only."""
    csiread = import_extra("csiread", "captures", "reading a raw capture")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "checked").write_bytes(content)
        capture = reader(csiread, str(Path(folder, "checked")))
        capture.read(**options)
        return np.array(capture.csi, np.complex64)


def bins_in_use(packets: Array, channels: tuple[int, ...]) -> Array:
    """By rising frequency: those of a wide packet, or of a legacy one in each 20 MHz channel if the rest are empty."""
    centres = (np.array(channels) * BINS_PER_20_MHZ) + BINS_PER_20_MHZ // 2
    legacy: Array = (centres[:, None] + LEGACY).ravel()
    if len(channels) not in _IN_USE or channels[-1] - channels[0] >= len(channels):
        return legacy
    wide = int(centres.mean()) + _IN_USE[len(channels)]
    powers = np.median(power(packets).mean(axis=1), axis=0)
    extra = np.setdiff1d(wide, legacy)
    nearest = legacy[np.abs(extra[:, None] - legacy).argmin(axis=1)]
    return legacy if np.median(powers[extra] - EMPTY * powers[nearest]) <= 0 else wide
