"""The limit, the guarantee and the recommended detector of a link's enrolment."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phylink.attacks.observation import Attack
from phylink.attacks.on_streams import Posterior, StackAttack
from phylink.detectors.impaired import ImpairedForm
from phylink.detectors.stacked import StackedDetector, StackedForm
from phylink.link.radio.impairments import alignment_of
from phylink.link.stream_law import stream_law
from phylink.link.stream_views import Summaries
from phylink.progress import tracked
from phylink.scenario.link_keys import Impairments
from phylink.sources.link_findings import has_only_a_steady_limit
from phylink.sources.theories import Theory
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.gaussian.region import ErrorRegion
from phylink.theory.impaired.limit import SampledLimit, limit_between
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.rates import BestBeta
from phylink.theory.rows import flat
from phylink.theory.seeds import derive
from phylink.theory.separable.aligned_law import aligned_law
from phylink.theory.separable.reduced import MAX_ENTRIES, reduced
from phylink.theory.separable.sampled_law import sampled_law
from phylink.theory.separable.stack import MAX_MODE_SIZE, Stack

if TYPE_CHECKING:
    from phylink.sources.link import LinkSource

_BIAS = 0.25
"""Of a sampled D*, in nats. It is about the entries of y, times all entries, over the placements."""
_FEWEST_PLACEMENTS = 2000


class SeparableTheory(Theory):
    """The theory of the whole enrolment and window, which splits into the channel's modes.

    The limit allows for the impairments of the judged packet, and hands Bob an enrolment without any.
    """

    why_no_band = ""
    limiting_attack = "maximin"

    def __init__(self, source: "LinkSource") -> None:
        super().__init__(source)
        self._link = source
        self._spec = source.spec
        self._impaired: dict[tuple[int, tuple[float, ...]], SampledLimit] = {}

    @cached_property
    def summaries(self) -> Summaries:
        """Between the link's packets and the theory."""
        return Summaries(self._spec)

    @cached_property
    def posterior(self) -> Posterior:
        """Eve's linear attacks."""
        summaries = self.summaries
        return Posterior(
            Stack(summaries.law),
            summaries.as_targets,
            summaries.drawn_enrolments,
            summaries.drawn_forgeries,
            summaries.view,
            summaries.reachable,
        )

    @property
    def _informed(self) -> Stack:
        return self.posterior.stack

    @property
    def _uninformed(self) -> Stack:
        return self._informed.papers

    @property
    def divergence(self) -> tuple[float, float]:
        return (math.nan, 0.0) if self.why_no_limit else self._uninformed.divergence

    @property
    def papers_attack(self) -> StackAttack:
        return StackAttack(self._uninformed, self._uninformed.optimal, self.summaries.as_targets)

    def region(self, attack: Attack | None) -> ErrorRegion | None:
        if self.why_no_limit or not isinstance(attack, StackAttack):
            return None
        return attack.stack.region(attack.attacks) if attack.stack in (self._informed, self._uninformed) else None

    def exact_curve(self, attack: Attack | None, alphas: Sequence[float]) -> list[BestBeta]:
        region = self.region(attack) if alphas else None
        if region is None or not isinstance(attack, StackAttack):
            return []
        key = id(attack.attacks), tuple(alphas)
        receiver = self._source.impairments
        if receiver and key not in self._impaired and not has_only_a_steady_limit(self._spec):
            laws = reduced(attack.stack, attack.attacks)
            mean = laws.mean(self.summaries.line_of_sight)
            self._impaired[key] = limit_between(laws.alice, laws.eve, mean, receiver, alphas, self._source.seed)
        return self._best_betas(region, self._impaired.get(key), alphas)

    def limit_around(self, alpha: float, alphas: Sequence[float]) -> list[BestBeta]:
        stack = self._informed
        return self.exact_curve(StackAttack(stack, stack.maximin(alpha), self.summaries.as_targets), alphas)

    def _proved(self, alpha: float, enough: float) -> float:
        form = StackedForm(self.posterior.stack, alpha)
        if form.why_no_guarantee:
            return 1.0
        return min(form.guarantee(alpha, enough), self._source.within_her_reach(form.scored(alpha), form))

    def recommended(self, alpha: float) -> StackedDetector:
        summaries = self.summaries
        form: StackedForm | ImpairedForm
        if self._source.impairments and self._spec.ls_size * summaries.law.window <= MAX_ENTRIES:
            form = ImpairedForm(self._aligned, alpha, self._at_pilots, summaries.line_of_sight)
        else:
            form = StackedForm(self.posterior.stack, alpha)
        return StackedDetector(
            form, summaries.at_pilots, alignment_of(self._spec, at_pilots=True), summaries.line_of_sight
        )

    @property
    def _at_pilots(self) -> ImpairmentModel:
        assert self._source.impairments
        return replace(self._source.impairments, estimator=None)

    @cached_property
    def _aligned(self) -> Stack:
        """A phase on each antenna hides their correlation, so there the design leaves it out."""
        law = self.summaries.law
        if self._spec.impairments.phase_per_antenna:
            law = stream_law(self._link.changed({"bob.correlation": 0, "eve.correlation": 0}).spec)
        alignment = alignment_of(self._spec, at_pilots=True)
        return Stack(aligned_law(law, self._at_pilots, alignment, self.summaries.line_of_sight))


class SampledTheory(SeparableTheory):
    """Where the channel does not split, the limit is predicted from the covariance of simulated summaries.

    Bob keeps the enrolment's mean and his prediction of the window. Eve has her guesses of both, and the mean of what
    she heard. The attacks and the recommended detector are those of the nearest law that does split.
    """

    def __init__(self, source: "LinkSource") -> None:
        super().__init__(source)
        window = self._spec.ls_size * source.protocol.window
        size = 4 * self._spec.ls_size + window + self._spec.m
        self._placements = max(math.ceil(window * size / _BIAS), _FEWEST_PLACEMENTS)
        if size > MAX_MODE_SIZE:
            self.why_no_limit = f"its summaries have {size:,} entries, past the limit of {MAX_MODE_SIZE:,}"
        elif self._placements > source.scenario.simulation.training_frames:
            self.why_no_limit = f"its prediction takes {self._placements:,} as simulation.training_frames"

    @cached_property
    def _informed(self) -> Stack:
        summaries = self.summaries
        law = summaries.law
        steady = self._link.changed({f"impairments.{key}": value for key, value in Impairments()})
        batches = steady.simulator.episodes(self._placements, derive(self._source.seed, "summaries"))
        sums = np.zeros(())
        for batch in tracked("Training frames", batches, self._placements):
            seen = batch.seen
            assert seen.placements
            guessed = summaries.kept(seen.placements.expected[:, : law.enrolment])
            y = flat(summaries.at_pilots(batch.y))
            sums = sums + scatter(summaries.kept(batch.earlier), y, guessed, seen.z, np.ones((len(batch), 1)))
        K = (sums[:-1, :-1] - np.outer(sums[:-1, -1], sums[-1, :-1]) / self._placements) / self._placements
        return Stack(sampled_law(law, K, guessed.shape[1], y.shape[1]))

    @property
    def _uninformed(self) -> Stack:
        return self._informed
