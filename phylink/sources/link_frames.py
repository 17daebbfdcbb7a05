"""A scenario's parts, for those who want to take the steps of a run by hand."""

from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.link import analytic
from phylink.link.description import Link, as_link
from phylink.link.radio.impairments import as_eve_receives
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.scenario.units import warn_of_units
from phylink.sources.link import LinkSource
from phylink.theory.episodes import Episodes
from phylink.theory.gaussian.covariance import FromLink, JointCovariance, of_a_link
from phylink.theory.linalg import Array, as_matrix
from phylink.theory.rows import flat
from phylink.theory.seeds import derive

if TYPE_CHECKING:
    from phylink.link.radio.transmitter import LinkRadio

_MAX_VALUES = 2**26
_WITH_EVES_CHANNEL = codes.METHOD(
    "This covariance came from a link. So the limit, the guarantee and the attacks that adapt to a detector also allow "
    "for Eve's own channel to Bob, which z and D* leave out."
)
_WITHOUT_IMPAIRMENTS = codes.LOST_IMPAIRMENTS(
    "This covariance leaves out its link's impairments, so these numbers are for a steady receiver, and look safer "
    "than the link is. Pass the scenario itself."
)


def analytic_covariance(scenario: Scenario | PathLike, *, eves_channel: bool = False) -> JointCovariance:
    """A scenario's covariance from its channel's statistics, with no simulation and no impairments.

    It exists for TDL-A to C and the flat, independent and custom channels. It remembers its link, so studies and
    guarantees on it allow for Eve's own channel to Bob. A copy of its `matrix` does not.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        eves_channel: Extend z by Eve's true channel to Bob in phase II, through which all that she sends
            arrives. The paper's z lacks it. Ask for it where you take the matrix elsewhere.

    Returns:
        A `JointCovariance` of size 2n + m. Its scale is that of a channel with a mean power of 1.

    Examples:
        >>> phylink.analytic_covariance("ofdm")
        JointCovariance(n=16, m=32)
        >>> phylink.analytic_covariance("ofdm", eves_channel=True)
        JointCovariance(n=16, m=48)
    """
    loaded = load_scenario(scenario)
    warn_of_units(loaded)
    informed = None if eves_channel else partial(analytic.analytic_covariance, loaded, eves_channel=True)
    findings = [_WITH_EVES_CHANNEL] if informed else []
    if loaded.impairments.active:
        findings.append(_WITHOUT_IMPAIRMENTS)
    return of_a_link(analytic.analytic_covariance(loaded, eves_channel), FromLink(informed, tuple(findings)))


class LinkSample:
    """What `link_frames` returns. Arrays have one frame per row, and with an enrolment or a window also packets."""

    def __init__(self, source: LinkSource, batches: list[Episodes]) -> None:
        self._batches = batches
        spec = source.spec
        radios = [cast("LinkRadio", batch.radio) for batch in batches]
        stacked = source.protocol.stacked
        self.x: Array = stacked(batch.earlier for batch in batches)
        """Bob's estimates in phase I. Any tracked packets follow the enrolment."""
        self.y: Array = stacked(batch.y for batch in batches)
        """His estimates in phase II when Alice sends."""
        self.z: Array = stacked(as_eve_receives(spec, radio.heard, radio.seed) for radio in radios)
        """Eve's estimates of h_AE and h_BE in phase I, with her own impairments if she has any."""
        self.channel: Array = stacked(flat(radio.alice_to_bob, 2) for radio in radios)
        """Alice's true channel to Bob in phase II, on the pilot subcarriers."""
        self.noise_floor = analytic.noise_floor(spec)
        """What to pass to `optimal_attack` for this scenario's Eve; None for the ideal one."""

    def forge(self, targets: ArrayLike) -> tuple[Array, Array]:
        """Let Eve transmit toward targets shaped like y. Returns Bob's estimates u, and her power over Alice's."""
        if np.shape(targets) != self.y.shape:
            raise PhylinkError(f"targets must have shape {self.y.shape}, not {np.shape(targets)}")
        rows = as_matrix(np.reshape(targets, (len(self.y), -1)), "targets").astype(complex)
        parts = np.split(rows, np.cumsum([len(batch) for batch in self._batches[:-1]], dtype=int))
        u, power = zip(*map(Episodes.transmit, self._batches, parts), strict=True)
        return np.vstack(u).reshape(self.y.shape), np.concatenate(power).reshape(self.y.shape[:-1])


def link_frames(scenario: Link | Scenario | PathLike, frames: int, *, seed: int | None = None) -> LinkSample:
    """Draw frames from a scenario's Sionna link, and keep them in memory so that Eve can forge on them.

    Args:
        scenario: A `Scenario`, a `Link`, a TOML file, or the name of a shipped scenario.
        frames: How many.
        seed: By default the scenario's. Use another for frames that are independent of these.

    Returns:
        A `LinkSample`, with complex arrays `x` and `y` of shape (frames, n) and `z` of shape (frames, m). Its
        `forge(targets)` gives Bob's estimates of the forgeries, and Eve's power as a ratio to Alice's. With an
        enrolment of L packets or a window of W, the shapes are (frames, L, n), (frames, W, n) and (frames, L, m).

    Examples:
        >>> frames = phylink.link_frames("ofdm", 100)
        >>> u, power = frames.forge(frames.x)  # as if Eve knew x
        >>> frames.z.shape, u.shape, power.shape
        ((100, 32), (100, 16), (100,))
    """
    source = LinkSource(as_link(scenario))
    check_frames(source.scenario, frames)
    warn_of_units(source.scenario)
    stream = derive(source.seed if seed is None else seed, "frames")
    return LinkSample(source, list(source.simulator.episodes(frames, stream)))


def check_frames(scenario: Scenario, frames: int) -> None:
    """Refuse more frames than fit in memory, or in one variable of a file."""
    most = _MAX_VALUES // (max(scenario.n, scenario.m) * (len(scenario.protocol.times_ms) - 1))
    if not isinstance(frames, Integral) or not 1 <= frames <= most:
        raise PhylinkError(f"frames must be a whole number from 1 to {most:,} for this scenario, not {frames!r}")
