"""A Sionna link as a source."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from phylink.attacks.definition import EveAbilities
from phylink.data.checks.impairments import describe
from phylink.data.checks.model import Examination, examine
from phylink.data.packets import Packets, whole_grid
from phylink.detectors.stacked import StackedForm
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Effect, Finding
from phylink.findings.validity import Validity
from phylink.link import analytic
from phylink.link.channels.own_channel import on_own_channel
from phylink.link.description import Link, as_link
from phylink.link.radio.impairments import alignment_of, impairments_of
from phylink.link.radio.pilots import check_slot
from phylink.link.stream_law import why_not_separable
from phylink.progress import ahead, report_progress, tracked
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack, law_on_model, linear_part
from phylink.scenario.link_keys import LinkSpec
from phylink.scenario.schema import Scenario
from phylink.sources.link_findings import on_the_enrolment, on_the_pair, on_the_scenario
from phylink.sources.link_law import MAX_DRAWS, MAX_ESTIMATES, law_on_link
from phylink.sources.reaches import of_a_pair, of_an_enrolment
from phylink.sources.source import Clusters, Origin, Role, Sizes, Source
from phylink.sources.stream_theories import SampledTheory, SeparableTheory
from phylink.theory.episodes import Episodes, Protocol, in_whole_groups
from phylink.theory.frames import Frames, joined
from phylink.theory.gaussian.covariance import means
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE, GaussianModel
from phylink.theory.guarantee.reach import Scored, guarantee_within
from phylink.theory.linalg import Array, power
from phylink.theory.seeds import derive

if TYPE_CHECKING:
    from phylink.link.from_draws import LinkFromDraws
    from phylink.link.simulator import LinkSimulator

_Batch = TypeVar("_Batch", Frames, Episodes)

_CHECKED_FRAMES = 8192
"""A user's channel is checked on so many frames."""
_CHECKED_VALUES = 2**22
"""Those frames times their size, which bounds the memory."""
_MOST_REPEATS = 1000
"""Of one placement's window. Placements decide the intervals, so more would add nothing."""
_MOST_WINDOWS = 2_000_000
"""Of all placements, for the same reason."""
_SEARCH_SHARE = 0.25
"""Eve has this share of the tested placements as her own."""
_FEWEST_SEARCHED = 100
"""On fewer placements her search would tune an attack to chance."""
_ENOUGH_SEARCHED = 200
"""Up to this, she has as many as are tested."""
_MOST_SEARCHED = 1000
"""Each costs a trained model, and more would hardly improve an attack."""
_SEARCH_REPEATS = 2
"""Windows of each of her placements. A second one costs no second model."""
_FITTED_PACKETS = 2**19
"""Of all the placements that a detector learns from. Each packet goes through Sionna."""
_MOST_TRACKED_VALUES = 2**26
"""Of all placements. They are kept in memory, since a tracker meets them several times."""
_MOST_GROUP_VALUES = 2**23
"""Of all the users of one model, in x and z. A batch holds two such groups, several times over."""
_TRACKED_PACKETS = 200
"""For a tracker on a scenario that names none."""

_NOTABLE_MEAN = 0.01
"""The share of the power from which a mean gets a note."""


class LinkSource(Source):
    """Frames from Sionna, where every attack goes through Eve's transmitter.

    Args:
        link: The link, or its scenario.
        learned: Plan on the covariance of training frames even where there is an analytic one.
        several_users: Whether Bob enrols `simulation.users` Alices together. Otherwise he enrols each alone.
        frames: With an enrolment, the packets to test over all placements, in place of `simulation.test_frames`.
    """

    def __init__(
        self, link: Link | Scenario, *, learned: bool = False, several_users: bool = False, frames: int | None = None
    ) -> None:
        self.link = as_link(link)
        self.scenario = scenario = self.link.scenario
        model = scenario.channel.model
        super().__init__(
            "a link of independent subcarriers" if model == "independent" else f"a {model} link", scenario.seed
        )
        self.origin = self.origin._replace(scenario=scenario)
        self.spec: LinkSpec = scenario
        self._own = None
        if self.link.channel is not None:
            self.spec = on_own_channel(scenario, self.link.channel, scenario.seed)
            self._own = self.spec.own
            self.origin = Origin(f"a link on {self._own.name}", scenario, self._own.description)
        keys = scenario.protocol
        self.protocol = Protocol(not keys.one_pair, bool(keys.tracked_packets), keys.window_packets, several_users)
        self._learned = learned or not self.spec.gaussian_channel
        self._users = scenario.simulation.users if several_users else 1
        self._frames = frames or scenario.simulation.test_frames
        self.impairments = impairments_of(self.spec)
        self.few_antennas = scenario.few_antennas
        is_small = scenario.n * keys.window_packets <= MAX_SEARCH_SIZE
        self.eve = EveAbilities(
            partial(analytic.plain_gain, self.spec),
            partial(analytic.replay_gain, self.spec),
            hits_target=not scenario.restricted_eve,
            precodes=alignment_of(self.spec) if scenario.restricted_eve and is_small else None,
            line_of_sight=self.spec.channel.turning_line_of_sight,
        )
        theory = SampledTheory if why_not_separable(self.spec) else SeparableTheory
        self._separable = theory(self) if self.protocol.enrolled else None
        if separable := self._separable:
            self.theory = separable
            self.placements = in_whole_groups(scenario.simulation.placements, self._users)
            self.enrolments = 2 * (self.placements + self._counts("search", 0)[0]) // self._users
            self.eve = replace(
                self.eve,
                alignment=alignment_of(self.spec),
                posterior=lambda: separable.posterior,
                elsewhere=("other-place", "other-user") if several_users else ("other-place",),
            )

    def settled(self, label: str, asked: Protocol, sizes: Sizes) -> Protocol:
        """A detector's own window takes the place of the scenario's default."""
        super().settled(label, Protocol(), sizes)
        keys = self.scenario.protocol
        if asked.enrolled and keys.earlier_packets == 1:
            raise PhylinkError(
                f"detector {label!r} is trained on Alice's packets, but this link enrols only one; raise "
                f"protocol.enrolment_packets, or use the scenario {'walking' if asked.tracked else 'office-enrolment'}"
            )
        if asked.window and keys.window_packets not in (1, asked.window):
            raise PhylinkError(
                f"detector {label!r} has a window of {asked.window}, but protocol.window_packets is "
                f"{keys.window_packets}"
            )
        tracked = asked.tracked or self.protocol.tracked
        return Protocol(self.protocol.enrolled, tracked, asked.window or keys.window_packets, asked.several_users)

    def under(self, protocol: Protocol, sizes: Sizes) -> "LinkSource":
        if not protocol.enrolled:
            return self
        changes = {
            "protocol.window_packets": protocol.window,
            "protocol.tracked_packets": protocol.tracked and (self.spec.protocol.tracked_packets or _TRACKED_PACKETS),
            "simulation.placements": sizes.placements,
            "simulation.users": sizes.users,
        }
        scenario = self.scenario.replace({key: value for key, value in changes.items() if value})
        link = Link(scenario, channel=self.link.channel)
        return LinkSource(link, several_users=protocol.several_users, frames=sizes.frames)

    def check_window_is(self, packets: int) -> None:
        """For a study that varies the window. A detector's own would take the place of a window of 1."""
        if self.protocol.window != packets:
            raise PhylinkError(
                f"a detector has its own window of {self.protocol.window}, so protocol.window_packets cannot be varied"
            )

    def changed(self, changes: Mapping[str, Any]) -> "LinkSource":
        """The same source with some of the scenario's keys changed."""
        link = Link(self.scenario.replace(changes), channel=self.link.channel)
        return LinkSource(link, learned=self._learned, several_users=self.protocol.several_users, frames=self._frames)

    @cached_property
    def simulator(self) -> "LinkSimulator":
        """Its first use loads TensorFlow."""
        check_slot(self.spec.ofdm)
        report_progress("Loading Sionna")
        from phylink.link.simulator import LinkSimulator

        report_progress("Drawing frames")
        return LinkSimulator(self.spec, self._users, self._separable.summaries if self._separable else None)

    def training_batches(self, frames: int) -> Iterator[Frames]:
        """The frames from which a covariance is learned."""
        return tracked(
            "Training frames", self._ahead(self.simulator.training(frames, derive(self.seed, "training"))), frames
        )

    def _ahead(self, batches: Iterator[_Batch]) -> Iterator[_Batch]:
        """A user's channel may not be safe in a thread."""
        return batches if self._own else ahead(batches)

    @cached_property
    def exact_model(self) -> GaussianModel | None:
        if not self.spec.gaussian_channel or isinstance(self.theory, SampledTheory):
            return None
        if self._separable:
            return self.model
        return GaussianModel(analytic.analytic_covariance(self.spec), analytic.noise_floor(self.spec))

    @cached_property
    def model(self) -> GaussianModel:
        if self._separable:
            return self.informed_model.with_z_cut_to(self.spec.m)
        if not self._learned and self.exact_model:
            return self.exact_model
        floor = analytic.noise_floor(self.spec)
        frames = self.scenario.simulation.training_frames
        sample = SampleCovariance(self.training_batches(frames), frames, mean=self._mean(self.spec.m))
        return GaussianModel(sample.covariance, floor, sample)

    @cached_property
    def informed_model(self) -> GaussianModel:
        """Analytic wherever that exists, since a guarantee must not rest on the luck of the training frames."""
        spec = self.spec
        floor = analytic.noise_floor(spec)
        frames = self.scenario.simulation.training_frames
        if self._separable:
            of_the_mean = None if floor is None else floor / self.protocol.window
            return GaussianModel(self._separable.summaries.covariance_of_means(), of_the_mean)
        if spec.gaussian_channel:
            return GaussianModel(analytic.analytic_covariance(spec, eves_channel=True), floor)
        batches = self.simulator.training(frames, derive(self.seed, "informed"), informed=True)
        sample = SampleCovariance(
            tracked("Training frames with Eve's channel", batches, frames), frames, mean=self._mean(None)
        )
        return GaussianModel(sample.covariance, floor, sample)

    def _mean(self, m: int | None) -> Array | None:
        """Of (x, y, z), with the first `m` entries of z or all that Eve knows."""
        if self._own is None:
            return None if m is None else analytic.line_of_sight(self.spec, m)
        if not self._examination.mean_share:
            return None
        return shared_mean(self._checked_rows, len(self._checked_rows))[: None if m is None else 2 * self.spec.n + m]

    @cached_property
    def _checked_rows(self) -> Frames:
        frames = min(_CHECKED_FRAMES, _CHECKED_VALUES // (2 * self.spec.n + 2 * self.spec.m))
        return joined(self.simulator.training(frames, derive(self.seed, "checks"), informed=True))

    @cached_property
    def _examination(self) -> Examination:
        """What the checks of the model make of the user's channel."""
        rows = self._checked_rows
        pairs = self.spec.pairs
        x, y = (part.reshape(len(rows), pairs, -1) for part in (rows.x, rows.y))
        return examine(Packets(x, y, rows.z[:, None], whole_grid(x)), ())

    def _findings(self) -> Iterator[Finding]:
        yield from on_the_scenario(self.scenario)
        if self._separable:
            if self._own:
                _ = self._separable.summaries  # this draws channels, which shows how the channel is used
                yield from self._own.findings()
            yield from on_the_enrolment(self.spec, self.theory.why_no_limit)
            return
        yield from on_the_pair(self.spec)
        if self._own:
            checks = list(self._on_the_users_channel())  # these draw channels, which shows how the channel is used
            yield from self._own.findings()
            yield from checks
        if self._learned and self.model.sample:
            yield from self.model.sample.shortage()

    def _on_the_users_channel(self) -> Iterator[Finding]:
        checked = self._examination
        if reasons := Validity(tuple(checked.faults)).reasons(Effect.MISFIT):
            text = f"This channel breaks the Gaussian model, so go by the measured β: {'; '.join(reasons)}."
            yield codes.MISFIT_CHANNEL(text)
        if checked.alignment.steps:
            yield codes.KNOWN_OFFSETS(f"Each packet has a random {describe(checked.alignment)}.")
        share = power(means(self.model.cov)[0]).mean() / power(self._checked_rows.x).mean()
        if share > _NOTABLE_MEAN:
            yield from checked._replace(mean_share=share).on_the_mean()
        frames = self.scenario.simulation.training_frames
        yield codes.ESTIMATED_COVARIANCE(f"The covariance comes from {frames:,} frames of the link.")

    @property
    def search_size(self) -> int:
        return self.scenario.ls_size

    def test_frames(self, sizes: Sizes) -> int:
        return self._frames if self.placements else super().test_frames(sizes)

    def _counts(self, role: Role, wanted: int) -> tuple[int, int]:
        """Placements, and windows of each."""
        if not self.placements:
            return wanted, 1
        if role == "examples":
            return in_whole_groups(wanted, self._users), 1
        if role == "fit":
            return in_whole_groups(min(wanted, _FITTED_PACKETS / len(self.spec.protocol.times_ms)), self._users), 1
        if role == "search":
            enough = min(max(self.placements, _FEWEST_SEARCHED), _ENOUGH_SEARCHED)
            searched = min(max(_SEARCH_SHARE * self.placements, enough), _MOST_SEARCHED)
            return in_whole_groups(searched, self._users), _SEARCH_REPEATS
        windows = 0 if self.protocol.tracked else min(self._frames // self.protocol.window, _MOST_WINDOWS)
        return self.placements, min(max(windows // self.placements, 1), _MOST_REPEATS)

    def frames_for(self, role: Role, wanted: int) -> int:
        return math.prod(self._counts(role, wanted))

    def clusters(self, role: Role, frames: int) -> Clusters:
        """The windows of a placement go together, and so do users who share a model."""
        if not self.placements:
            return super().clusters(role, frames)
        placements, repeats = self._counts(role, frames)
        return Clusters(1.0, [np.arange(frames)[:, None] // (repeats * self._users)], placements)

    def for_measuring(self, alpha: float) -> Source:
        check_slot(self.spec.ofdm)
        if self.placements and alpha * self.placements < 1:
            raise PhylinkError(
                f"{self.placements:,} placements cannot set a threshold for alpha = {alpha:g}; that takes at least "
                f"{math.ceil(1 / alpha):,} as simulation.placements"
            )
        values = self.spec.protocol.earlier_packets * (self.spec.n + self.spec.m)
        if self._users > (most := max(_MOST_GROUP_VALUES // values, 1)):
            raise PhylinkError(
                f"the packets of {self._users:,} users are too many to hold at once; use at most {most:,} users, or "
                "fewer protocol.enrolment_packets"
            )
        most = _MOST_TRACKED_VALUES // (self.spec.protocol.earlier_packets * self.spec.n)
        if self.protocol.tracked and (self.placements or 0) > most:
            raise PhylinkError(
                f"the packets of {self.placements:,} placements are too many to keep for tracking; use at most "
                f"{most:,} as simulation.placements, or fewer protocol.tracked_packets"
            )
        return self

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        if self.impairments or not (self.exact_model and self.eve.hits_target) or self.search_size > MAX_ESTIMATES:
            return None
        if self._separable:
            return law_on_model(self.model_of(linear_part(attack)).cov, attack)
        return law_on_link(self._from_draws, attack) if self._from_draws.size <= MAX_DRAWS else None

    @cached_property
    def _from_draws(self) -> "LinkFromDraws":
        from phylink.link.from_draws import LinkFromDraws

        return LinkFromDraws(self.simulator)

    def within_her_reach(self, scored: Scored, form: StackedForm | None = None) -> float:
        spec = self.spec
        is_free = not spec.restricted_eve or spec.eve.senders >= spec.bob.all_antennas
        if is_free or self.impairments or not self.exact_model or self.theory.size > MAX_SEARCH_SIZE:
            return 1.0
        report_progress("Proving the guarantee for Eve's antennas")
        if self._separable:
            return guarantee_within(scored, of_an_enrolment(spec, self._separable.summaries, form), self.seed)
        return guarantee_within(scored, of_a_pair(spec, scored.cov), self.seed)

    def with_ideal_eve(self) -> "LinkSource":
        """The same link, covariance and seed with the paper's Eve, who therefore meets the same channels."""
        ideal = self.changed({"eve.capability": "ideal", "eve.transmit_antennas": None})
        ideal.model = GaussianModel(self.model.cov, None, self.model.sample)
        if "informed_model" in vars(self):
            ideal.informed_model = GaussianModel(self.informed_model.cov, None, self.informed_model.sample)
        return ideal

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        placements, repeats = self._counts(role, frames)
        batches = self.simulator.episodes(placements, seed, repeats, with_eve=role != "calibration")
        return self._ahead(batches) if role in ("calibration", "test") else batches

    def at_delays(self, delays_ms: Sequence[float]) -> Iterator[Episodes]:
        """As many fresh placements as a search has. Each batch comes once for each delay, with the same enrolments."""
        placements, repeats = self._counts("search", 0)
        return self.simulator.episodes(placements, derive(self.seed, "delays"), repeats, delays_ms=delays_ms)
