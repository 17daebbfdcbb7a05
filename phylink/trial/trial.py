"""The one trial behind every study: build the detectors, set their thresholds, plan the attacks, and count."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.observation import ObservingAttack
from phylink.attacks.on_streams import StackAttack
from phylink.detectors.authenticator import Authenticator
from phylink.detectors.calibrated import CalibratedDetector, guiding_alphas, with_guides
from phylink.detectors.model_store import ModelStore
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.surrogate import Surrogates
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import expect_fits, expect_frames, one_step, report_progress, tracked
from phylink.signatures import asks_for
from phylink.sources.source import Role, Source
from phylink.theory.episodes import Episodes
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.rates import BestBeta
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.calibration import Calibration, Candidate, alpha_at
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.operating_point import OperatingPoint, TestScores
from phylink.trial.rate_checks import on_the_rates, on_the_search
from phylink.trial.requirements import possible_attacks
from phylink.trial.selection import REFERENCE, Selection, with_worst_spelled_out
from phylink.trial.senders import Alice, Eve
from phylink.trial.statistics.rare_misses import RareMisses
from phylink.trial.statistics.stopping_rule import StoppingRule
from phylink.trial.statistics.tally import Rate, Tally, count
from phylink.trial.tracking.closed_loop import Streams, streams_of
from phylink.trial.tracking.rates import tracking_rates

_SAMPLED_FOR_REFERENCE = 40_000
"""Frames of importance sampling for a detector that only stands beside the user's. They give about ±2%."""
_MOST_SCORES_OF_ONE = 100_000
"""So many scores of one sender on one detector are kept for the ROC."""
_MOST_SCORES = 2**23
"""So many are kept of all senders together."""
_BETWEEN_DECISIONS = 0.5
_MEAN_AS_Z = codes.METHOD(
    "An attack's z is the mean of what Eve heard during the enrolment, or the last of the tracked packets. On a "
    "channel that changes she can do far better with every packet, which attack(z, rng, heard) gets."
)


@dataclass(frozen=True)
class Plan:
    """What a trial is to measure."""

    selection: Selection
    alphas: Sequence[float]
    frames: int
    """Test frames. Recorded data may have fewer."""
    reported: Collection[str] = ()
    """The attacks whose β is wanted for its own sake. Of the others, only the worst has to be precise."""
    precision: float | None = None
    """Stop once each such β is known to within this share of it."""
    ideal: Source | None = None
    """The source with the paper's Eve, who is then to make the reported attacks too."""
    keeps_scores: bool = False
    target: float = 0.0
    """With a `precision`, also stop once β is surely below this."""
    leads: bool = True
    """Whether its first detector is the study's first."""


class _Tallies(NamedTuple):
    """The counts of one operating point."""

    detector: CalibratedDetector
    genuine: Tally
    forged: dict[str, Tally]
    ideal: dict[str, Tally]


class Trial:
    """Each step is taken once, when its result is first asked for, and on frames of its own."""

    def __init__(self, source: Source, plan: Plan) -> None:
        self.source = source
        self.plan = plan
        self._frames = source.frames_for("test", plan.frames)
        self.models = ModelStore()
        self._builder = DetectorBuilder(source, self.models)
        self._alice = Alice()
        self._rule = StoppingRule(self._frames, plan.precision, plan.target)
        self._curves = cache(lambda attack: source.theory.exact_curve(attack, self.plan.alphas))
        # The reference is only there to be compared with.
        brief = [label for label in plan.selection.detectors if self._is_reference(label)]
        self.planner = AttackPlanner(source, plan.frames, plan.selection.effort, brief)
        self._ideal_planner = plan.ideal and AttackPlanner(plan.ideal, plan.frames, plan.selection.effort)

    @cached_property
    def calibration(self) -> Calibration:
        """Its first use builds and fits the detectors."""
        report_progress("Building the detectors")
        source = self.source
        model = source.exact_model or (self.planner.search_model if source.validity.in_doubt else source.model)
        expect_fits(source.enrolments)
        self._adopt_own_alpha()
        guides = guiding_alphas(self.plan.alphas)
        surrogates: dict[Authenticator, Surrogates] = {}
        candidates = []
        for label, item in self.plan.selection.detectors.items():
            for alpha in self.plan.alphas:
                if self._is_reference(label):
                    score = self._builder.authenticator(label, "recommended", guides[alpha])
                else:
                    score = self._builder.authenticator(label, item, alpha)
                surrogates.setdefault(score, Surrogates(model.cov, score.pair, source.seed))
                candidates.append(Candidate(label, score, alpha, surrogates[score], self._own(label, score)))
        return Calibration(source, candidates, self.plan.frames)

    def _own(self, label: str, score: Authenticator) -> float | None:
        return self.plan.selection.thresholds.get(label, _BETWEEN_DECISIONS if score.decides else None)

    def _adopt_own_alpha(self) -> None:
        """If the first detector brings its threshold, the others and the attacks take the α that it gives."""
        label, item = next(iter(self.plan.selection.detectors.items()))
        if self._is_reference(label) or not self.plan.leads:
            return
        score = self._builder.authenticator(label, item, self.plan.alphas[0])
        if (own := self._own(label, score)) is not None:
            self.plan = replace(self.plan, alphas=[alpha_at(own, score, self.source, self.plan.frames)])

    @cached_property
    def detectors(self) -> list[CalibratedDetector]:
        """Each of the selection at each α, with its threshold."""
        frames = self.calibration.frames
        expect_frames(frames + self._frames)
        batches = tracked("Calibration frames", self.batches("calibration", frames), frames) if frames else ()
        return with_guides(self.calibration.detectors(batches))

    @cached_property
    def operating_points(self) -> list[OperatingPoint]:
        """One for each of the `detectors`. All of them meet the same frames."""
        planned = [self._tallies(index, detector) for index, detector in enumerate(self.detectors)]
        groups = [[each.forged[label] for label in group] for each in planned for group in self._groups(each.forged)]
        tallies = [tally for each in planned for tally in (each.genuine, *each.forged.values(), *each.ideal.values())]
        batches = tracked("Test frames", self.batches("test", self._frames), self._frames)
        count(self._rule.until_met(batches, groups), tallies)
        return [self._measured(each) for each in planned]

    def batches(self, role: Role, frames: int) -> Iterator[Episodes]:
        """The source's. Where each placement is met once, its model is dropped with its batch."""
        if role == "test" and self.source.protocol.tracked:
            yield from self.tracked_batches
            return
        for batch in self.source.batches(role, frames):
            if self.source.placements:
                self.models.clear()
            yield batch

    @cached_property
    def tracked_batches(self) -> list[Episodes]:
        """The test frames, which a tracker meets several times."""
        self.models.clear()
        return list(self.source.batches("test", self._frames))

    def attacks_on(self, detector: CalibratedDetector) -> dict[str, Any]:
        """The plan's, with all that are worth trying on this detector in place of "worst"."""
        return with_worst_spelled_out(self.plan.selection.attacks, self.worth_trying(detector))

    def worth_trying(self, detector: CalibratedDetector) -> list[str]:
        """The built-in attacks on a detector. Scores of one pair share them, so that a table has the same rows."""
        alike = [each.score for each in self.detectors if each.score.pair] if detector.score.pair else [detector.score]
        return [name for name in possible_attacks(self.source) if any(map(ATTACKS[name].worth_trying, alike))]

    def findings(self, points: Sequence[OperatingPoint]) -> Iterator[Finding]:
        """What there is to say about the detectors, and about these of the operating points."""
        yield from self._builder.findings
        if self.source.eve.posterior and any(map(_takes_z_alone, self.plan.selection.attacks.values())):
            yield _MEAN_AS_Z
        for point in points:
            yield from self._on_the_threshold(point.detector)
            if not self._is_reference(point.detector.name):
                yield from on_the_rates(point)
                yield from on_the_search(point, self.planner.doubts.get(point.detector.name, {}), self.planner.effort)
        precise = (
            max(point.betas[label] for label in group) for point in points for group in self._groups(point.betas)
        )
        yield from self._rule.findings(precise, "placements" if self.source.placements else "test_frames")

    def exact_curve(self, point: OperatingPoint, label: str) -> BestBeta | None:
        """β of the best detector against one of the attacks, if that is Gaussian."""
        attack = point.senders[label].attack
        if point.tracking or point.detector.is_own:
            return next(iter(self.source.theory.exact_curve(attack, [point.alpha_at_the_attack])), None)
        curve = self._curves(attack) if isinstance(attack, GaussianAttack | StackAttack) else []
        return curve[self.plan.alphas.index(point.detector.alpha)] if curve else None

    @cached_property
    def _stride(self) -> int:
        """Of the frames whose scores are kept, so that memory does not grow with the frames."""
        senders = sum(1 + len(self.attacks_on(detector)) for detector in self.detectors)
        kept = min(_MOST_SCORES_OF_ONE, _MOST_SCORES // senders)
        return math.ceil(self._frames / kept) if self.plan.keeps_scores else 0

    @cached_property
    def _streams(self) -> Streams:
        return streams_of(self.tracked_batches, self.source.clusters("test", self._frames))

    def _is_reference(self, label: str) -> bool:
        return self.plan.selection.detectors[label] is REFERENCE

    def _groups(self, attacks: Collection[str]) -> list[list[str]]:
        """Sets of attacks. The highest β of each has to be precise."""
        groups = [[label] for label in self.plan.reported]
        return groups if len(groups) == len(attacks) else [*groups, list(attacks)]

    def _tallies(self, index: int, detector: CalibratedDetector) -> _Tallies:
        """Plan the attacks on one of the detectors."""
        clusters = self.source.clusters("test", self._frames)
        attacks = self.attacks_on(detector)
        thresholds = detector.thresholds_at(clusters.visits)
        tallies = _Tallies(detector, Tally(self._alice, detector.score, thresholds, clusters, self._stride), {}, {})
        by_attack: dict[tuple[int, str], Tally] = {}

        def tally(planner: AttackPlanner, label: str, item: Any) -> Tally:
            with one_step():
                eve = planner.sender(label, item, detector, ideal=planner is not self.planner)
            return Tally(eve, detector.score, thresholds, clusters, self._stride)

        for done, (label, item) in enumerate(attacks.items(), index * len(attacks)):
            report_progress("Attacks planned", done, len(self.detectors) * len(attacks), even=False)
            forged = tally(self.planner, label, item)
            assert isinstance(forged.sender, Eve)
            # An attack that fell back on an earlier one is counted once, so that it cannot win by chance.
            tallies.forged[label] = by_attack.setdefault((id(forged.sender.attack), forged.sender.mode), forged)
            if self._ideal_planner and label in self.plan.reported:
                tallies.ideal[label] = tally(self._ideal_planner, label, item)
        return tallies

    def _measured(self, tallies: _Tallies) -> OperatingPoint:
        detector, genuine, forged, ideal = tallies
        report_progress(f"Measuring rare misses of {detector.name}")
        risk = self._rule.risk
        frames = min(genuine.frames, _SAMPLED_FOR_REFERENCE) if self._is_reference(detector.name) else genuine.frames
        betas: dict[Tally, Rate] = {}
        for label, tally in forged.items():
            if tally not in betas:
                highest = max((beta.value for beta in betas.values()), default=0.0)
                rival = 0.0 if label in self.plan.reported else highest
                misses = RareMisses(self.source, detector, tally, label)
                betas[tally] = misses.carefully(tally.beta(risk), rival, frames)
        sampled = self.source.clusters("test", self._frames).part(slice(None, None, self._stride or 1))
        followed = tracking_rates(detector, self._streams, risk) if self.source.protocol.tracked else None
        return OperatingPoint(
            detector,
            genuine.frames,
            followed.alpha if followed else genuine.alpha(risk),
            genuine.tied,
            genuine.passes,
            betas={label: betas[tally] for label, tally in forged.items()},
            senders={label: tally.sender for label, tally in forged.items() if isinstance(tally.sender, Eve)},
            ideal={label: tally.beta(risk) for label, tally in ideal.items()},
            scores=TestScores(genuine.scores, {label: tally.scores for label, tally in forged.items()}, sampled),
            tracking=followed,
        )

    def _on_the_threshold(self, detector: CalibratedDetector) -> Iterator[Finding]:
        if detector.is_own and detector.score.decides:
            yield codes.METHOD(f"{detector.name!r} returns booleans, so it was taken as a decision, and α is measured.")
        elif detector.by_formula and self.source.exact_model is None:
            yield codes.PREDICTED_THRESHOLD(
                f"α = {detector.alpha:g} is too small to count, so its threshold comes from the Gaussian model. On "
                "this channel the true α may be far higher."
            )
        elif detector.by_formula and not isinstance(detector.score.pair, QuadraticDetector):
            yield codes.METHOD(
                f"{detector.name!r} is quadratic, so a formula gives its exact threshold. The calibration frames only "
                "check it."
            )


def _takes_z_alone(attack: Any) -> bool:
    return not (isinstance(attack, str | ObservingAttack) or asks_for(attack, "heard"))
