"""A link as the user describes it: a scenario, and perhaps a channel of their own."""

from dataclasses import dataclass
from typing import Any

from phylink.files import PathLike
from phylink.link.channels.own_channel import check_channel
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario


@dataclass(frozen=True, init=False)
class Link:
    """A scenario on a channel of your own. `run`, `bound` and `audit` take it in place of a scenario.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped one. It gives the pilots, the antennas, the noise
            and Eve's radio.
        channel: A Sionna `ChannelModel` with Bob's receive antennas and Alice's transmit antennas; Eve's channels are
            mixed from it by the scenario's correlations. Or a function `channel(frames, rng)` that returns
            `(alice_to_bob, alice_to_eve, eve_to_bob)`. Each is a frequency response of shape (frames, 2 phases, receive
            antennas, transmit antennas, used subcarriers), or a tuple of path gains, with paths as the last axis, and
            delays in seconds, of shape (frames, paths).

    All links are scaled by one constant, so that Alice's channel to Bob has a mean power of 1.

    Examples:
        >>> def channel(frames, rng):
        ...     shape = (3, frames, 1, 1, 1, 4)  # links, frames, phases, receive and transmit antennas, subcarriers
        ...     return tuple(rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
        >>> link = phylink.Link(phylink.Scenario(ofdm={"subcarriers": 4, "pilot_spacing": 1}), channel=channel)
        >>> phylink.link_frames(link, 100).x.shape
        (100, 4)
    """

    scenario: Scenario
    channel: Any

    def __init__(self, scenario: Scenario | PathLike, *, channel: Any = None) -> None:
        if channel is not None:
            check_channel(channel)
        object.__setattr__(self, "scenario", load_scenario(scenario))
        object.__setattr__(self, "channel", channel)


def as_link(given: Link | Scenario | PathLike) -> Link:
    """A scenario stands for the link on its own built-in channel."""
    return given if isinstance(given, Link) else Link(given)
