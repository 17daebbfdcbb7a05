"""What there is to say about a link before any frame is drawn."""

from collections.abc import Iterator

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.link.channels.own_channel import OwnLinkSpec
from phylink.link.stream_law import why_not_separable
from phylink.scenario.link_keys import LinkSpec
from phylink.scenario.schema import Scenario, on_the_pilots
from phylink.scenario.units import doubtful_units
from phylink.scenario.unused import on_the_keys
from phylink.theory.guarantee.reach import RISK
from phylink.theory.separable.reduced import MAX_ENTRIES

_LONG_ENROLMENT = 2
"""From so many periods of the Doppler frequency, J0 lets a filter predict the channel almost without error."""


def on_the_scenario(scenario: Scenario) -> Iterator[Finding]:
    """The findings that hold for every protocol."""
    yield from doubtful_units(scenario)
    yield from on_the_pilots(scenario)
    yield from on_the_keys(scenario)
    if scenario.restricted_eve:
        radio = "a limited radio" if scenario.eve.limited else "too few antennas"
        yield codes.LIMITED_EVE(
            f"This Eve has {radio} and misses what she aims at, so no limit holds for her. Her β can fall below "
            "that of an unlimited Eve. Thresholds and α do not depend on her."
        )
    if scenario.restricted_eve and scenario.eve.senders < scenario.bob.all_antennas:
        text = f"For a quadratic score, the guarantee allows for her antennas, at a confidence of {1 - RISK:.0%}."
        if scenario.impairments.active:
            text = "With impairments the guarantee does not allow for her few antennas. It is an unlimited Eve's."
        if scenario.eve.senders < scenario.eve.antennas:
            text += " She always sends from the same antennas. One who picks them for each packet can do better."
        yield codes.EVES_REACH(text)
    if scenario.impairments.active and scenario.impairments.at_eve:
        yield codes.METHOD("Eve is assumed to remove her own receiver's impairments exactly.")


def on_the_pair(spec: LinkSpec) -> Iterator[Finding]:
    """The findings on the theory of one pair."""
    if not (isinstance(spec, OwnLinkSpec) or spec.gaussian_channel):
        text = f"{spec.channel.model} is not jointly Gaussian, so the curves are a prediction, not a limit."
        yield codes.NOT_GAUSSIAN(text)
    if spec.impairments.active:
        yield codes.IMPAIRMENTS(
            "The exact curve and the limit allow for the receiver's impairments, and are estimated on Gaussian frames. "
            "They assume that Bob's trusted estimate x has no impairments, so they can be low. D* and the paper's "
            "bound are those of the same link without impairments."
        )


def has_only_a_steady_limit(spec: LinkSpec) -> bool:
    """Each packet of a window has impairments of its own, and there the integral over them does not close."""
    too_large = spec.protocol.window_packets > 1 or spec.ls_size > MAX_ENTRIES
    return spec.impairments.active and not spec.protocol.one_pair and too_large


def on_the_enrolment(spec: LinkSpec, why_no_limit: str) -> Iterator[Finding]:
    """The findings on the theory of an enrolment."""
    protocol = spec.protocol
    if why_no_limit:
        yield codes.NOT_SEPARABLE(f"There is no limit for this enrolment, since {why_no_limit}.")
    elif reason := why_not_separable(spec):
        yield codes.SAMPLED_SUMMARIES(
            f"The limit is a prediction, since {reason}. It is for a Bob who keeps the enrolment's mean and a linear "
            "prediction of the window."
        )
    if protocol.tracked_packets:
        yield codes.TRACKED(
            "The limit is for Eve's first try, at the false alarm rate of that moment, against a Bob who is handed "
            "all of Alice's packets. It says nothing of more tries, of jamming or of a takeover."
        )
    if has_only_a_steady_limit(spec):
        yield codes.STEADY_LIMIT(
            "The limit is that of the same link without impairments. It still holds, but may be far out of reach."
        )
    elif spec.impairments.active:
        yield codes.IMPAIRED_ENROLMENT(
            "The limit allows for the impairments of the judged packet. It hands Bob an enrolment without any, so no "
            "detector need reach it."
        )
    seconds = (protocol.earlier_packets - 1) * protocol.interval_ms * 1e-3
    periods = seconds * spec.channel.speed_mps / spec.channel.wavelength
    if periods >= _LONG_ENROLMENT and spec.channel.static_share < 1 and not isinstance(spec, OwnLinkSpec):
        yield codes.BAND_LIMITED(
            "Fading by J0 is band-limited, so a long enrolment predicts it better than it would a real channel. "
            "The limit and the recommended detector gain from that."
        )
