"""A Sionna link with an enrolment or a window as a source."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from phylink.attacks.definition import EveAbilities, EvesKnowledge
from phylink.attacks.on_streams import SUMMARY, Known, StackAttack
from phylink.attacks.tuned_guess import flood, tuned_guess
from phylink.detectors.stacked import StackedDetector, StackedForm
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.link import analytic
from phylink.link.description import Link, as_link
from phylink.link.radio.impairments import alignment_of
from phylink.link.radio.pilots import check_slot
from phylink.link.stream_law import stream_law, why_not_separable
from phylink.link.stream_views import Summaries, covariance_of_means
from phylink.progress import report_progress
from phylink.scenario.schema import Scenario, on_the_pilots
from phylink.scenario.units import doubtful_units
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.sources.source import Clusters, Enrolling, Role
from phylink.theory.claims import Claim, Claims, Enrolment, claims_on
from phylink.theory.frames import BATCH_VALUES
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive
from phylink.theory.separable.stack import Stack

if TYPE_CHECKING:
    from phylink.link.streams import Placements, Streams

_MOST_REPEATS = 1000
_MOST_WINDOWS = 2_000_000
"""Of one placement's window, and of all. Placements decide the intervals, so more would add nothing."""
_SEARCH_SHARE = 0.25
_FEWEST_SEARCHED = 100
_MOST_SEARCHED = 1000
_SEARCH_REPEATS = 2
_FITTED = 200
_LONGEST_GAP = 1000
_MOST_TRACKED_VALUES = 2**26
"""Of all placements. They are kept in memory, since a tracker meets them several times."""
_LONG_ENROLMENT = 2
"""From so many periods of the Doppler frequency, J0 lets a filter predict the channel almost without error."""


class EnrolledLink(LinkSource):
    """Each frame is one window. A placement gives several, which differ in Bob's noise and impairments.

    Args:
        link: The link, or its scenario.
        several_users: Whether Bob enrols `simulation.users` Alices together. Otherwise he enrols each alone.
        frames: The packets to test over all placements, in place of `simulation.test_frames`.
    """

    def __init__(self, link: Link | Scenario, *, several_users: bool = False, frames: int | None = None) -> None:
        super().__init__(link)
        _check(self)
        simulation = self.scenario.simulation
        self.users = simulation.users if several_users else 1
        self.placements = self._in_whole_groups(simulation.placements)
        windows = min((frames or simulation.test_frames) // self.spec.protocol.window_packets, _MOST_WINDOWS)
        self.tracked = bool(self.spec.protocol.tracked_packets)
        self._repeats = 1 if self.tracked else min(max(windows // self.placements, 1), _MOST_REPEATS)
        self._kept: dict[int, list[Claims]] = {}
        self.eve = EveAbilities(alignment=alignment_of(self.spec), plans=self._plans())

    @cached_property
    def stack(self) -> Stack:  # type: ignore[override]
        return Stack(stream_law(self.spec))

    @cached_property
    def _summaries(self) -> Summaries:
        return Summaries(self.spec, self.stack.law)

    @cached_property
    def enrolling(self) -> Enrolling:  # type: ignore[override]
        pairs = GaussianSource(self.model, self.seed, impairments=self.impairments)
        pairs.informed_model = self.informed_model
        return Enrolling(pairs, alignment_of(self.spec), self.spec.protocol.window_packets, self._recommended)

    def _recommended(self, alpha: float) -> StackedDetector:
        return StackedDetector(StackedForm(self.stack, alpha), self._summaries.of_bobs, alignment_of(self.spec))

    @cached_property
    def exact_model(self) -> None:
        return None

    @cached_property
    def model(self) -> GaussianModel:
        """For a score of one pair: the means of the enrolment, of the window, and of what Eve heard."""
        return self.informed_model.with_z_cut_to(self.spec.m)

    @cached_property
    def informed_model(self) -> GaussianModel:
        floor = analytic.noise_floor(self.spec)
        of_the_mean = None if floor is None else floor / self.spec.protocol.window_packets
        return GaussianModel(covariance_of_means(self.spec, self.stack.law), of_the_mean)

    def forgery_law(self, attack: Any) -> None:
        return None

    @property
    def _references(self) -> list[str]:
        """The names of her guesses at what Bob may keep."""
        return [f"reference {index}" for index in range(self.stack.law.references.shape[1])]

    def _plans(self) -> dict[str, Any]:
        def optimal(eve: EvesKnowledge) -> StackAttack:
            return StackAttack(self.stack.papers, self.stack.papers.optimal, self._summaries.as_targets)

        def maximin(eve: EvesKnowledge) -> StackAttack:
            return StackAttack(self.stack, self.stack.maximin(eve.detector.alpha), self._summaries.as_targets)

        known = ["mmse", "replay", "other-place", *(["other-user"] if self.users > 1 else [])]
        return {
            "optimal": optimal,
            "maximin": maximin,
            "best-reply": lambda eve: tuned_guess([Known("mmse"), *map(Known, self._references), maximin(eve)], eve),
            "flood": partial(flood, Known("mmse")),
            "plain": lambda eve: None,
            **{name: partial(_known, name) for name in known},
        }

    def _findings(self) -> Iterator[Finding]:
        scenario = self.scenario
        protocol = scenario.protocol
        yield from doubtful_units(scenario)
        yield from on_the_pilots(scenario)
        if self._own:
            _ = self.stack  # this draws channels, which shows how the channel is used
            yield from self._own.findings()
        if reason := why_not_separable(self.spec):
            yield codes.NOT_SEPARABLE(f"There is no limit for this enrolment, since {reason}.")
        if self.tracked:
            yield codes.TRACKED(
                "The limit is for Eve's first try, at the false alarm rate of that moment, against a Bob who is handed "
                "all of Alice's packets. It says nothing of more tries, of jamming or of a takeover."
            )
        if self.impairments:
            yield codes.STEADY_LIMIT(
                "The limit is that of the same link without impairments. It still holds, but may be far out of reach."
            )
        periods = (
            scenario.channel.speed_mps
            * (protocol.earlier_packets - 1)
            * protocol.interval_ms
            * 1e-3
            / scenario.channel.wavelength
        )
        if periods >= _LONG_ENROLMENT and scenario.channel.static_share < 1 and not self._own:
            yield codes.BAND_LIMITED(
                "Fading by J0 is band-limited, so a long enrolment predicts it better than it would a real channel. "
                "The limit and the recommended detector gain from that."
            )

    def _in_whole_groups(self, placements: float) -> int:
        """Groups come in pairs, so that each has another to stand in for an unrelated radio."""
        return 2 * self.users * math.ceil(placements / (2 * self.users))

    def _counts(self, role: Role) -> tuple[int, int]:
        """Placements, and windows of each."""
        if role == "fit" and self.tracked:
            return self._in_whole_groups(_FITTED), 1
        if role != "search":
            return self.placements, self._repeats
        searched = min(max(_SEARCH_SHARE * self.placements, _FEWEST_SEARCHED), _MOST_SEARCHED)
        return self._in_whole_groups(searched), _SEARCH_REPEATS

    def frames_for(self, role: Role, wanted: int) -> int:
        return math.prod(self._counts(role))

    def clusters(self, role: Role, frames: int) -> Clusters:
        """Users who are enrolled together share a model, so they are one group."""
        placements, repeats = self._counts(role)
        return Clusters(1.0, [np.arange(frames)[:, None] // (repeats * self.users)], placements)

    def for_measuring(self, alpha: float) -> "EnrolledLink":
        check_slot(self.spec.ofdm)
        if alpha * self.placements < 1:
            raise PhylinkError(
                f"{self.placements:,} placements cannot set a threshold for alpha = {alpha:g}; that takes at least "
                f"{math.ceil(1 / alpha):,} as simulation.placements"
            )
        each = self.spec.protocol.earlier_packets * self.spec.n
        if self.tracked and self.placements * each > _MOST_TRACKED_VALUES:
            raise PhylinkError(
                f"the packets of {self.placements:,} placements are too many to keep for tracking; use at most "
                f"{_MOST_TRACKED_VALUES // each:,} as simulation.placements, or fewer protocol.tracked_packets"
            )
        return self

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Claims]:
        with_eve = role in ("search", "test")
        drawn = (
            claims for (claims,) in self._drawn([self.spec.protocol.delay_ms], *self._counts(role), seed, with_eve)
        )
        if not (self.tracked and role == "test"):
            return drawn
        if seed not in self._kept:  # a tracker's model lives as long as its claim, and is costly to make again
            self._kept[seed] = list(drawn)
        return iter(self._kept[seed])

    def at_delays(self, delays_ms: Sequence[float]) -> tuple[Iterator[list[Claims]], Clusters]:
        """Fresh placements with a window at each delay, and the same enrolments for all. Eve plans for the first."""
        placements, repeats = self._counts("search")
        batches = self._drawn(delays_ms, placements, repeats, derive(self.seed, "delays"), True)
        return batches, self.clusters("search", placements * repeats)

    def _drawn(
        self, delays_ms: Sequence[float], placements: int, repeats: int, seed: int, with_eve: bool
    ) -> Iterator[list[Claims]]:
        streams = _streams(self, delays_ms)
        protocol = self.spec.protocol
        packets = protocol.earlier_packets + repeats * protocol.window_packets * len(delays_ms)
        size = self._in_whole_groups(BATCH_VALUES / (packets * (self.spec.n + self.spec.m)))
        window = np.arange(protocol.window_packets)
        for start in range(0, placements, size):
            count = min(size, placements - start)
            drawn = streams.draw(count, derive(seed, start))
            claims = np.repeat(self._claims(drawn.enrolments()), repeats)
            z, known = self._known(drawn) if with_eve else (np.zeros((count, 0)), {})
            rows = np.ravel(np.repeat(np.arange(count), repeats)[:, None] * len(window) + window)
            yield [claims_on(claims, drawn.packets(each, repeats, z), (rows,), known) for each in drawn.windows]

    def _claims(self, earlier: Array) -> Array:
        protocol = self.spec.protocol
        enrolments, tracked = np.split(earlier, [protocol.enrolment_packets], axis=1)
        gap = min(max(round(protocol.delay_ms / protocol.interval_ms) - 1, 0), _LONGEST_GAP)
        groups = [Enrolment(dict(enumerate(group))) for group in np.split(enrolments, len(enrolments) // self.users)]
        pairs = itertools.product(groups, range(self.users))
        return np.array([Claim(*pair, later, gap) for pair, later in zip(pairs, tracked, strict=True)])

    def _known(self, drawn: "Placements") -> tuple[Array, dict[str, Array]]:
        """The z of a user's attack, and what the built-in ones work from. Other radios are other placements' Alices."""
        heard = drawn.heard().astype(complex)
        summary = self._summaries.of_eve(heard, drawn.eves_channel())
        z = (heard[:, -1] if self.tracked else heard.mean(axis=1)).reshape(len(heard), -1)
        replayed = z @ analytic.replay_gain(self.spec).T
        radios = drawn.as_targets().reshape(-1, self.users, self.spec.protocol.window_packets, self.spec.n)
        return z, {
            SUMMARY: summary,
            "mmse": self._summaries.guess_of_the_window(summary),
            **{name: self._summaries.guess_of_a_reference(summary, i) for i, name in enumerate(self._references)},
            "replay": np.repeat(replayed, self.spec.protocol.window_packets, axis=0),
            "other-place": np.roll(radios, 1, axis=0).reshape(-1, self.spec.n),
            "other-user": np.roll(radios, 1, axis=1).reshape(-1, self.spec.n),
        }


def _known(name: str, eve: EvesKnowledge) -> Known:
    return Known(name)


def _streams(source: EnrolledLink, delays_ms: Sequence[float]) -> "Streams":
    """This loads TensorFlow."""
    report_progress("Loading Sionna")
    from phylink.link.streams import Streams

    return Streams(source.spec, delays_ms)


def _check(source: LinkSource) -> None:
    if not source.spec.channel.gaussian:
        raise PhylinkError(
            f"{source.spec.channel.model} has no built-in enrolments or windows; choose a Gaussian channel.model such "
            "as TDL-A, or pass Sionna's model as your own channel"
        )
    if source.spec.eve.capability == "limited":
        raise PhylinkError(
            'a limited Eve is not modelled for enrolments or windows; set eve.capability = "over-the-air"'
        )


def link_source(
    link: Link | Scenario, *, learned: bool = False, several_users: bool = False, frames: int | None = None
) -> LinkSource:
    """The source that a link's protocol calls for. `learned` is for one pair, and the rest for an enrolment."""
    if as_link(link).scenario.protocol.one_pair:
        return LinkSource(link, learned=learned)
    return EnrolledLink(link, several_users=several_users, frames=frames)
