"""A scenario's Sionna link as a source."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

from phylink.attacks.definition import EveAbilities
from phylink.link import analytic
from phylink.link.impairments import distortions_of
from phylink.progress import report_progress, tracked
from phylink.scenario.schema import Scenario
from phylink.sources.source import IMPAIRED, Role, Source, Validity, shortage
from phylink.theory.estimation import SampleCovariance
from phylink.theory.frames import Frames
from phylink.theory.model import GaussianModel
from phylink.theory.seeds import derive

if TYPE_CHECKING:
    from phylink.link.simulator import LinkSimulator


class LinkSource(Source):
    """Frames from Sionna, where every attack goes through Eve's transmitter.

    Args:
        scenario: The link.
        learned: Plan on the covariance of training frames even where there is an analytic one.
    """

    scenario: Scenario

    def __init__(self, scenario: Scenario, *, learned: bool = False) -> None:
        super().__init__(f"a {scenario.channel.model} link", scenario.seed)
        self.scenario, self._learned = scenario, learned or not scenario.gaussian_channel
        self.distortions = distortions_of(scenario)
        self.default_test_frames = scenario.simulation.test_frames
        self.eve = EveAbilities(
            partial(analytic.plain_gain, scenario),
            partial(analytic.replay_gain, scenario),
            hits_target=scenario.eve.capability != "limited",
            line_of_sight=scenario.channel.turning_line_of_sight,
        )

    @cached_property
    def simulator(self) -> "LinkSimulator":
        """Its first use loads TensorFlow."""
        report_progress("Loading Sionna")
        from phylink.link.simulator import link_for

        return link_for(self.scenario)

    def training_batches(self, frames: int) -> Iterator[Frames]:
        """The frames from which a covariance is learned."""
        return tracked("Training frames", self.simulator.training(frames, derive(self.seed, "training")), frames)

    @cached_property
    def model(self) -> GaussianModel:
        floor, frames = analytic.noise_floor(self.scenario), self.scenario.simulation.training_frames
        if not self._learned:
            return GaussianModel(analytic.analytic_covariance(self.scenario), floor)
        sample = SampleCovariance(
            self.training_batches(frames), frames, mean=analytic.line_of_sight(self.scenario, self.scenario.m)
        )
        return GaussianModel(sample.covariance, floor, sample)

    @cached_property
    def informed_model(self) -> GaussianModel:
        """Analytic wherever that exists, since a guarantee must not rest on the luck of the training frames."""
        scenario, floor = self.scenario, analytic.noise_floor(self.scenario)
        if scenario.gaussian_channel:
            return GaussianModel(analytic.analytic_covariance(scenario, eves_channel=True), floor)
        frames = scenario.simulation.training_frames
        batches = self.simulator.training_with_eves_channel(frames, derive(self.seed, "informed"))
        sample = SampleCovariance(tracked("Training frames with Eve's channel", batches, frames), frames)
        return GaussianModel(sample.covariance, floor, sample)

    @property
    def validity(self) -> Validity:
        notes = _reasons_for_a_prediction(self.scenario)
        doubt = IMPAIRED if self.distortions else ""
        if not self.scenario.gaussian_channel:
            doubt = f"{self.scenario.channel.model} is not jointly Gaussian"
        return Validity(
            "prediction" if notes else "limit",
            notes + _on_impairments(self.scenario),
            shortage(self.model.sample),
            why_no_guarantee=doubt,
            caveats=notes,
        )

    @property
    def search_size(self) -> int:
        return self.scenario.ls_size

    def with_ideal_eve(self) -> "LinkSource":
        """The same link, covariance and seed with the paper's Eve, who therefore meets the same channels."""
        ideal = LinkSource(self.scenario.replace({"eve.capability": "ideal"}), learned=self._learned)
        ideal.model = GaussianModel(self.model.cov, None, self.model.sample)
        return ideal

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        return self.simulator.batches(frames, seed)


def _reasons_for_a_prediction(scenario: Scenario) -> tuple[str, ...]:
    reasons = {
        f"{scenario.channel.model} is not jointly Gaussian, so the curves are a prediction, not a limit.": (
            not scenario.gaussian_channel
        ),
        "This Eve has a limited radio and misses what she aims at, so her β can fall below the curves. They are "
        "limits for the over-the-air Eve, whose radio is perfect. Thresholds and α do not depend on her.": (
            scenario.eve.capability == "limited"
        ),
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def _on_impairments(scenario: Scenario) -> tuple[str, ...]:
    if not scenario.impairments.active:
        return ()
    return (
        "The exact curve and the limit allow for the receiver's impairments, and are sampled on the model. They credit "
        "Bob with a clean x. D* and the paper's bound are those of the same link without impairments.",
        *["Eve is assumed to remove her own receiver's impairments exactly."] * scenario.impairments.at_eve,
    )
