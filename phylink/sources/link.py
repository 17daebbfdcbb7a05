"""A Sionna link as a source."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

from phylink.attacks.definition import EveAbilities
from phylink.data.checks.impairments import describe
from phylink.data.checks.model import Examination, examine
from phylink.data.packets import Packets, whole_grid
from phylink.findings import codes
from phylink.findings.finding import Effect, Finding
from phylink.findings.validity import Validity
from phylink.link import analytic
from phylink.link.channels.own_channel import on_own_channel
from phylink.link.description import Link, as_link
from phylink.link.radio.impairments import impairments_of
from phylink.link.radio.pilots import check_slot
from phylink.progress import report_progress, tracked
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack
from phylink.scenario.link_keys import LinkSpec
from phylink.scenario.schema import Scenario, on_the_pilots
from phylink.scenario.units import doubtful_units
from phylink.sources.link_law import MAX_DRAWS, MAX_ESTIMATES, law_on_link
from phylink.sources.source import Origin, Role, Source
from phylink.theory.frames import Frames, joined
from phylink.theory.gaussian.covariance import means
from phylink.theory.gaussian.estimation import SampleCovariance, shared_mean
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.linalg import Array, power
from phylink.theory.seeds import derive

if TYPE_CHECKING:
    from phylink.link.from_draws import LinkFromDraws
    from phylink.link.simulator import LinkSimulator

_CHECKED_FRAMES = 8192
_CHECKED_VALUES = 2**22
_NOTABLE_MEAN = 0.01
"""The share of the power from which a mean gets a note."""
_LIMITED_EVE = codes.LIMITED_EVE(
    "This Eve has a limited radio and misses what she aims at, so her β can fall below the curves. They are limits for "
    "the over-the-air Eve, whose radio is perfect. Thresholds and α do not depend on her."
)


class LinkSource(Source):
    """Frames from Sionna, where every attack goes through Eve's transmitter.

    Args:
        link: The link, or its scenario.
        learned: Plan on the covariance of training frames even where there is an analytic one.
    """

    def __init__(self, link: Link | Scenario, *, learned: bool = False) -> None:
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
        self._learned = learned or not self.spec.gaussian_channel
        self.impairments = impairments_of(self.spec)
        self.eve = EveAbilities(
            partial(analytic.plain_gain, self.spec),
            partial(analytic.replay_gain, self.spec),
            hits_target=scenario.eve.capability != "limited",
            line_of_sight=self.spec.channel.turning_line_of_sight,
        )

    @cached_property
    def simulator(self) -> "LinkSimulator":
        """Its first use loads TensorFlow."""
        analytic.check_one_pair(self.spec, "a set of frames")
        check_slot(self.spec.ofdm)
        report_progress("Loading Sionna")
        from phylink.link.simulator import LinkSimulator

        return LinkSimulator(self.spec)

    def training_batches(self, frames: int) -> Iterator[Frames]:
        """The frames from which a covariance is learned."""
        return tracked("Training frames", self.simulator.training(frames, derive(self.seed, "training")), frames)

    @cached_property
    def exact_model(self) -> GaussianModel | None:
        if not self.spec.gaussian_channel:
            return None
        return GaussianModel(analytic.analytic_covariance(self.spec), analytic.noise_floor(self.spec))

    @cached_property
    def model(self) -> GaussianModel:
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
        if spec.gaussian_channel:
            return GaussianModel(analytic.analytic_covariance(spec, eves_channel=True), floor)
        batches = self.simulator.training_with_eves_channel(frames, derive(self.seed, "informed"))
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
        return joined(self.simulator.training_with_eves_channel(frames, derive(self.seed, "checks")))

    @cached_property
    def _examination(self) -> Examination:
        """What the checks of the model make of the user's channel."""
        rows = self._checked_rows
        pairs = self.spec.bob.antennas * self.spec.alice.antennas
        x, y = (part.reshape(len(rows), pairs, -1) for part in (rows.x, rows.y))
        return examine(Packets(x, y, rows.z[:, None], whole_grid(x)), ())

    def _findings(self) -> Iterator[Finding]:
        scenario = self.scenario
        yield from doubtful_units(scenario)
        yield from on_the_pilots(scenario)
        if not (self._own or self.spec.gaussian_channel):
            text = f"{scenario.channel.model} is not jointly Gaussian, so the curves are a prediction, not a limit."
            yield codes.NOT_GAUSSIAN(text)
        if scenario.eve.capability == "limited":
            yield _LIMITED_EVE
        yield from _on_impairments(scenario)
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

    def for_measuring(self, alpha: float) -> Source:
        check_slot(self.spec.ofdm)
        return self

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        return law_on_link(self._from_draws, attack) if self._from_draws else None

    @cached_property
    def _from_draws(self) -> "LinkFromDraws | None":
        if (
            self.impairments
            or not (self.spec.gaussian_channel and self.eve.hits_target)
            or self.search_size > MAX_ESTIMATES
        ):
            return None
        from phylink.link.from_draws import LinkFromDraws

        link = LinkFromDraws(self.simulator)
        return link if link.size <= MAX_DRAWS else None

    def with_ideal_eve(self) -> "LinkSource":
        """The same link, covariance and seed with the paper's Eve, who therefore meets the same channels."""
        link = Link(self.scenario.replace({"eve.capability": "ideal"}), channel=self.link.channel)
        ideal = LinkSource(link, learned=self._learned)
        ideal.model = GaussianModel(self.model.cov, None, self.model.sample)
        if "informed_model" in vars(self):
            ideal.informed_model = GaussianModel(self.informed_model.cov, None, self.informed_model.sample)
        return ideal

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        return self.simulator.batches(frames, seed)


def _on_impairments(scenario: Scenario) -> Iterator[Finding]:
    if not scenario.impairments.active:
        return
    yield codes.IMPAIRMENTS(
        "The exact curve and the limit allow for the receiver's impairments, and are estimated on Gaussian frames. "
        "They assume that Bob's trusted estimate x has no impairments, so they can be low. D* and the paper's bound "
        "are those of the same link without impairments."
    )
    if scenario.impairments.at_eve:
        yield codes.METHOD("Eve is assumed to remove her own receiver's impairments exactly.")
