"""The benchmark's tasks. A task never changes: a changed one gets a new name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from phylink.sources.source import Sizes

ALPHA = 0.1
SIZES = Sizes(frames=2400, placements=600)


class Task(NamedTuple):
    """A shipped scenario with some changes. Without one, it is the real survey."""

    scenario: str | None
    changes: Mapping[str, Any]
    attacks: tuple[str, ...] = ("worst",)


TASKS = {
    "steady": Task("office-enrolment", {}),
    "commodity": Task("commodity-enrolment", {}),
    "uplink": Task(
        "5g-uplink",
        {
            "ofdm.subcarriers": 24,
            "channel.static_share": 0.9,
            "protocol.enrolment_packets": 16,
            "protocol.delay_ms": 20,
            "bob.antennas": 2,
            "eve.rho_ae": 0.85,
            "eve.rho_be": 0.3,
            "payload.modulation": "none",
        },
    ),
    "walking": Task(
        "walking", {"protocol.enrolment_packets": 16, "protocol.tracked_packets": 20, "channel.static_share": 0.9}
    ),
    "one-antenna": Task(
        "office-enrolment",
        {
            "ofdm.pilot_spacing": 12,
            "protocol.enrolment_packets": 16,
            "bob.antennas": 3,
            "bob.snr_db": 6,
            "eve.antennas": 3,
            "eve.transmit_antennas": 1,
            "eve.rho_ae": 0.99,
        },
    ),
    # An Eve who has recorded Alice's place and makes any estimate passes every detector, so she is left out.
    "survey": Task(
        None, {}, ("other-place", "outsider", "mean-of-others", "mean-spectrum", "prediction", "flood", "precoded")
    ),
}
