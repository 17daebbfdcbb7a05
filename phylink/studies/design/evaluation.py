"""One value of a design question, as a view of a trial."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

from phylink.detectors.user_scores import has_gradient
from phylink.errors import PhylinkError
from phylink.findings.finding import Finding
from phylink.report.numbers import how_often, percent
from phylink.scenario.schema import Scenario
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.sources.source import NO_SIZES, by_protocol
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.trial.guarantees import Guarantee, guarantee_of_the_theory, guarantee_on, unless_refuted
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.selection import WORST, Selection
from phylink.trial.statistics.tally import Rate
from phylink.trial.trial import Plan, Trial

_SEARCHES = ("best-reply", "fixed-norm", "nonlinear", "flood")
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
    alpha: float
    """When Eve tries. A tracker's may be far above its mean."""
    counted: Rate | None = None
    """Given if `beta` is the upper end of this rate's interval."""

    @property
    def in_words(self) -> str:
        """To follow "Eve passes"."""
        if self.counted is None or not self.counted.value:
            return how_often(0, self.counted.interval) if self.counted else how_often(self.beta)
        return f"{how_often(self.counted.value)} (at most {percent(self.beta, up=True)})"


def link_for(scenario: Scenario, selection: Selection) -> LinkSource:
    """With the protocol of the selection's one detector."""
    ((source, _),) = by_protocol(LinkSource(scenario), selection.detectors, NO_SIZES)
    return cast(LinkSource, source)


class Evaluation:
    """The selection's one detector on one link. Each answer is worked out when it is first asked for."""

    def __init__(self, scenario: Scenario, selection: Selection, alpha: float) -> None:
        self.link = link_for(scenario, selection)
        self._selection = selection
        self._alpha = alpha

    def lower_limit(self) -> float:
        """A quick one: the exact curve of the paper's attack, with Eve's own channel and without impairments."""
        return self.link.theory.papers_curve(self._alpha)

    @cached_property
    def limit(self) -> float:
        """No detector gets β below this."""
        return self.link.theory.limit(self._alpha).beta

    @cached_property
    def guarantee(self) -> Guarantee:
        """The detector's. With impairments `recommended` has none, and that of `aligned` takes its place."""
        if reason := self.link.validity.why_no_guarantee:
            return Guarantee(1.0, reason)
        if self._selection.only_recommended and (
            self.link.placements or self.link.impairments or self.link.few_antennas
        ):
            return guarantee_of_the_theory(self.link, self._alpha)
        return guarantee_on(self._on_the_model.source, self._on_the_model.detectors[0])

    def is_surely_guaranteed(self, beta: float) -> bool:
        """A quick test. The recommended detector is never clearly worse than the `chernoff` one."""
        return self._selection.only_recommended and self.link.theory.guarantee(self._alpha, beta) <= beta

    def strongest(self) -> Strongest:
        """Of the searches and the selection's attacks. It is never below the limit, and never above the guarantee."""
        trials = [self._on_the_model]
        if self._selection.attacks and not self._needs_the_link:
            trials.append(self._on_the_link(self._selection.attacks))
        guarantee = self.guarantee
        found = []
        findings: list[Finding] = []
        for trial in trials:
            (point,) = trial.operating_points
            if point.detector.is_own:
                raise PhylinkError(
                    "a design sets the threshold for its alpha, so the detector must return scores, not booleans"
                )
            guarantee = unless_refuted(guarantee, point)
            found += [(_beta_of(trial, point, label), label, beta) for label, beta in point.betas.items()]
            findings += trial.findings([point])
        limit = 0.0 if self.link.few_antennas else self.limit, self.link.theory.limiting_attack, None
        beta, attack, rate = max([*found, limit], key=lambda each: each[0])
        beta = min(beta, 1.0 if guarantee.detector == "aligned" else guarantee.beta or 1.0)
        counted = rate if rate and beta == rate.interval[1] else None
        return Strongest(beta, attack, guarantee, findings, point.alpha_at_the_attack, counted)

    @property
    def _needs_the_link(self) -> bool:
        return bool(self.link.placements or self.link.few_antennas)

    def _on_the_link(self, attacks: Mapping[str, Any]) -> Trial:
        """The selection's attacks may need what the model lacks, such as a line of sight or Eve's transmitter."""
        link = self.link
        if link.scenario.eve.limited:
            link = link.changed({"eve.capability": "over-the-air"})
        selection = replace(self._selection.fresh(), attacks=attacks)
        return Trial(link.for_measuring(self._alpha), Plan(selection, [self._alpha], _FRAMES))

    @cached_property
    def _on_the_model(self) -> Trial:
        """Where no model will do, it is the link itself, with all attacks."""
        link = self.link
        if self._needs_the_link:
            return self._on_the_link({**self._selection.attacks, WORST: WORST})
        source = GaussianSource(link.informed_model, link.seed, impairments=link.impairments)
        steady = self._selection.only_recommended and not link.impairments
        (detector,) = self._selection.detectors.values()
        attacks = _ON_RECOMMENDED if steady else [*_SEARCHES, *(["gradient"] if has_gradient(detector) else [])]
        selection = replace(self._selection.fresh(), attacks={name: name for name in attacks})
        return Trial(source, Plan(selection, [self._alpha], _FRAMES_ON_RECOMMENDED if steady else _FRAMES))


def _beta_of(trial: Trial, point: OperatingPoint, label: str) -> float:
    """By the formula where there is one. Otherwise the count; or its upper end, if it is 0 or of placements."""
    eve = point.senders[label]
    is_exact = point.detector.by_formula and point.detector.is_quadratic and trial.source.eve.hits_target
    if is_exact and isinstance(eve.attack, GaussianAttack):
        form, threshold, _ = point.detector.surrogate
        return form.beta(trial.source.model_for(eve.informed).cov, eve.attack, threshold)
    beta = point.betas[label]
    return beta.value if beta.value and not trial.source.placements else beta.interval[1]
