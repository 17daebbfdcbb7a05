"""One value of a design question, as a view of a trial."""

from functools import cached_property
from typing import NamedTuple

from phylink.findings.finding import Finding
from phylink.link.description import Link
from phylink.scenario.schema import Scenario
from phylink.sources.enrolling import Needs
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.studies.band import quick_guarantee
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.trial.guarantees import Guarantee, aligned_guarantee, guarantee_on, unless_refuted
from phylink.trial.limits import limit_on, limiting_attack, papers_curve
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.requirements import every_attack
from phylink.trial.selection import WORST, Selection, with_worst_spelled_out
from phylink.trial.trial import Plan, Trial

_SEARCHES = ("best-reply", "fixed-norm", "nonlinear", "gradient", "flood")
_FRAMES = 20_000
_ON_RECOMMENDED = ("best-reply", "fixed-norm")
"""On a steady receiver its guarantee leaves the others a few percent to gain, so these take more frames instead."""
_FRAMES_ON_RECOMMENDED = 50_000


class Strongest(NamedTuple):
    """The strongest attack found."""

    beta: float
    attack: str
    guarantee: Guarantee
    findings: list[Finding]


class Evaluation:
    """The selection's one detector on one link. Each answer is worked out when it is first asked for."""

    def __init__(self, scenario: Scenario, selection: Selection, alpha: float) -> None:
        self.link = Needs(selection.detectors).on_link(Link(scenario))
        self._selection = selection
        self._alpha = alpha

    def lower_limit(self) -> float:
        """A quick one: the exact curve of the paper's attack, with Eve's own channel and without impairments."""
        return papers_curve(self.link, self._alpha)

    @cached_property
    def limit(self) -> float:
        """No detector gets β below this."""
        return limit_on(self.link, self._alpha).beta

    @cached_property
    def guarantee(self) -> Guarantee:
        """The detector's. With impairments `recommended` has none, and that of `aligned` takes its place."""
        if reason := self.link.validity.why_no_guarantee:
            return Guarantee(1.0, reason)
        if self.link.enrolling and self._selection.only_recommended:
            return Guarantee(quick_guarantee(self.link, self._alpha, 0.0))
        if self.link.impairments and self._selection.only_recommended:
            return aligned_guarantee(self.link, self._alpha)
        return guarantee_on(self._on_the_model.source, self._on_the_model.detectors[0])

    def is_surely_guaranteed(self, beta: float) -> bool:
        """A quick test. The recommended detector is never clearly worse than the `chernoff` one."""
        return self._selection.only_recommended and quick_guarantee(self.link, self._alpha, beta) <= beta

    def strongest(self) -> Strongest:
        """Of the searches and the selection's attacks. It is never below the limit, and never above the guarantee."""
        trials = [self._on_the_model]
        if self._selection.attacks and not self.link.enrolling:
            trials.append(self._on_the_link())
        guarantee = self.guarantee
        found = []
        findings: list[Finding] = []
        for trial in trials:
            (point,) = trial.operating_points
            guarantee = unless_refuted(guarantee, point)
            found += [(_beta_of(trial, point, label), label) for label in point.betas]
            findings += trial.findings([point])
        beta, attack = max([*found, (self.limit, limiting_attack(self.link))], key=lambda pair: pair[0])
        most = 1.0 if guarantee.detector else guarantee.beta or 1.0
        return Strongest(min(beta, most), attack, guarantee, findings)

    def _on_the_link(self) -> Trial:
        """The selection's attacks may need what the model lacks, such as a line of sight or Eve's transmitter."""
        link = self.link
        if link.scenario.eve.capability == "limited":
            link = LinkSource(link.scenario.replace({"eve.capability": "over-the-air"}))
        attacks = with_worst_spelled_out(self._selection.attacks, every_attack(link, self._selection.detectors))
        return Trial(link, Plan(Selection(self._selection.fresh().detectors, attacks), [self._alpha], _FRAMES))

    @cached_property
    def _on_the_model(self) -> Trial:
        """An enrolment has no model to draw from, so there it is the link itself, with all attacks."""
        link = self.link
        if link.enrolling:
            every = with_worst_spelled_out(
                {**self._selection.attacks, WORST: WORST}, every_attack(link, self._selection.detectors)
            )
            selection = Selection(self._selection.fresh().detectors, every)
            return Trial(link.for_measuring(self._alpha), Plan(selection, [self._alpha], _FRAMES))
        source = GaussianSource(link.informed_model, link.seed, impairments=link.impairments)
        steady = self._selection.only_recommended and not link.impairments
        attacks = (
            _ON_RECOMMENDED
            if steady
            else [a for a in every_attack(source, self._selection.detectors) if a in _SEARCHES]
        )
        selection = Selection(self._selection.fresh().detectors, {name: name for name in attacks})
        return Trial(source, Plan(selection, [self._alpha], _FRAMES_ON_RECOMMENDED if steady else _FRAMES))


def _beta_of(trial: Trial, point: OperatingPoint, label: str) -> float:
    """By the formula where there is one. Otherwise the count; or its upper end, if it is 0 or of placements."""
    eve = point.senders[label]
    if point.detector.by_formula and isinstance(eve.attack, GaussianAttack) and point.detector.surrogate.exact:
        form, threshold, _ = point.detector.surrogate
        return form.beta(trial.source.model_for(eve.informed).cov, eve.attack, threshold)
    beta = point.betas[label]
    return beta.value if beta.value and not trial.source.enrolling else beta.interval[1]
