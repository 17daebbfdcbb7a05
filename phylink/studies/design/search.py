"""The search behind a design question."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.builtin.fixed_norm import at_fixed_norm
from phylink.attacks.observation import Attack
from phylink.detectors.builtin.recommended import Recommendation, recommend
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.stand_in import StandIns
from phylink.progress import one_step, report_progress
from phylink.scenario.schema import Scenario
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.studies.audit import Audit, compute_audit
from phylink.studies.band import quick_guarantee
from phylink.studies.design.questions import Question
from phylink.theory.linalg import Array
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.trial.attack_planner import AttackPlanner, KnownDetector
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.forger import Forger
from phylink.trial.limits import limit_on
from phylink.trial.lineup import Lineup, built_in
from phylink.trial.measuring import measure
from phylink.trial.senders import Eve

_FRAMES, _REFINEMENTS = 50_000, 5


class _Strongest(NamedTuple):
    beta: float
    attack: str


class ValueSearch:
    """β at values of the key: a cheap lower limit everywhere, and the strongest attack where it decides.

    Eve knows z and her own channel to Bob. Nothing is assumed of how β moves with the key. Among the values
    whose limit sets a new record, the strongest attack is taken to rank them as the limit does, and they
    are bisected.
    """

    def __init__(self, base: Scenario, asked: Question, alpha: float, target: float, lineup: Lineup) -> None:
        self._base, self._asked, self._alpha, self._target, self._lineup = base, asked, alpha, target, lineup
        self._is_recommended = built_in(lineup.detectors) == ["recommended"]
        self._needs_audits = base.impairments.active or bool(lineup.attacks) or not self._is_recommended
        self.audits: dict[Any, Audit] = {}
        self.limits: dict[Any, float] = {}
        self.strongest: dict[Any, _Strongest] = {}
        self.recommended: dict[Any, Recommendation] = {}

    def scenario(self, value: Any) -> Scenario:
        return self._base.replace({self._asked.key: value})

    def _report(self, attacked: int) -> None:
        """A search attacks about as many values as two bisections take."""
        likely = 2 * (len(self._asked.candidates) - 1).bit_length() + _REFINEMENTS
        report_progress("Values attacked", attacked, max(likely, attacked + 1))

    def limit(self, value: Any) -> float:
        if value not in self.limits:
            report_progress(f"Trying {self._asked.key} = {value:.4g}")
            with one_step():
                model = LinkSource(self.scenario(value)).informed_model
            self.limits[value] = float(error_region(model.cov, model.solution).exact(self._alpha))
        return self.limits[value]

    def attacked(self, value: Any, give_up: float = 1.0) -> _Strongest:
        """The strongest attack; or the best linear one, if that alone passes `give_up`."""
        if value not in self.strongest:
            if self._needs_audits:
                self.limit(value)
                self._report(len(self.strongest))
                with one_step():
                    self.strongest[value] = self._audited(value, give_up)
                return self.strongest[value]
            found = self.detector(value)
            self.strongest[value] = _Strongest(found.beta, "best-reply")
            if found.beta <= give_up:
                with one_step():
                    fixed = _Strongest(_fixed_norm_beta(self.scenario(value), found, self._alpha), "fixed-norm")
                self.strongest[value] = max(self.strongest[value], fixed)
        return self.strongest[value]

    def detector(self, value: Any) -> Recommendation:
        """The recommended detector, with its best linear reply and its guarantee."""
        if value not in self.recommended:
            self.limit(value)
            self._report(len(self.recommended))
            with one_step():
                link = LinkSource(self.scenario(value))
                found = recommend(link.informed_model, self._alpha, for_its_beta=True)
                self.recommended[value] = found._replace(guarantee=1.0) if link.validity.guarantee == "none" else found
        return self.recommended[value]

    def meets(self, value: Any) -> bool:
        if self.limit(value) > self._target:
            return False
        return self.guaranteed(value) or self.attacked(value, self._target).beta <= self._target

    def guaranteed(self, value: Any) -> bool:
        return self.limit(value) <= self._target and self.guarantee(value) <= self._target

    def guarantee(self, value: Any) -> float:
        if self._base.impairments.active or not self._base.gaussian_channel:
            return 1.0
        if self._is_recommended:
            return self.detector(value).guarantee
        if any(audit.guarantee is None for audit in self.audits.values()):  # the score is not quadratic
            return 1.0
        if value not in self.audits:
            with one_step():
                self.audits[value] = self._audit(value, {"mmse": "mmse"}, 2000)
        return self.audits[value].guarantee or 1.0

    def _audited(self, value: Any, give_up: float) -> _Strongest:
        """An audit on the model; or the limit with impairments, if that alone passes `give_up`."""
        link = LinkSource(self.scenario(value))
        limit = limit_on(link, self._alpha).beta
        if limit > give_up:
            return _Strongest(limit, "maximin")
        attacks = {name: name for name in ("best-reply", "fixed-norm", "nonlinear", "flood")}
        for label, item in self._lineup.attacks.items():
            if not isinstance(item, str):  # the model's z also holds Eve's channel, which these do not expect
                attacks[label] = partial(_on_first_columns, item, link.scenario.m)  # type: ignore[assignment]
        self.audits[value] = self._audit(value, attacks, 20_000)
        outcomes = self.audits[value].attacks.values()
        return max(_Strongest(max(o.beta or o.beta_interval[1], limit), o.attack) for o in outcomes)

    def _audit(self, value: Any, attacks: dict[str, Any], frames: int) -> Audit:
        link = LinkSource(self.scenario(value))
        source = GaussianSource(link.informed_model, link.seed, distortions=link.distortions)
        return compute_audit(self._lineup.fresh().detectors, source, self._alpha, None, attacks, frames, 1)

    def answer(self, meets: Callable[[Any], bool]) -> Any:
        """The value that answers the question by this test, or None."""
        return self._first_that_meets(meets) if self._asked.chosen else self._last_before_failure(meets)

    def guaranteed_answer(self) -> Any:
        """The answer by the guarantee. Where it speaks for a range, every candidate in that range is proved."""
        answer, last = self.answer(self.guaranteed), None
        if answer is None or self._asked.chosen:
            return answer
        safer = [
            value for value in self._asked.candidates if (value < answer if self._asked.rising else value > answer)
        ]
        for done, value in enumerate(safer):
            report_progress("Values proved", done, len(safer))
            with one_step():
                link = LinkSource(self._asked.candidates[value])
                quick = quick_guarantee(link.informed_model, self._alpha, self._target) if self._is_recommended else 1.0
            if quick > self._target and not self.guaranteed(value):
                return last
            last = value
        return answer

    def _first_that_meets(self, meets: Callable[[Any], bool]) -> Any:
        records: list[Any] = []
        for value in self._asked.candidates:
            if self.limit(value) <= self._target and (not records or self.limit(value) < self.limit(records[-1])):
                records.append(value)
                if len(records).bit_count() == 1 and meets(value):
                    break
        index = bisect_left(records, True, key=meets)
        return self._refined(records[index], -1, meets) if index < len(records) else None

    def _last_before_failure(self, meets: Callable[[Any], bool]) -> Any:
        values = list(self._asked.candidates)
        records: list[int] = []
        for index, value in enumerate(values):
            if self.limit(value) >= max((self.limit(values[i]) for i in records[-1:]), default=0.0):
                records.append(index)
            if self.limit(value) > self._target:
                break
        position = bisect_left(records, True, key=lambda index: not meets(values[index]))
        safe = values[: records[position]] if position < len(records) else values
        return next((self._refined(value, 1, meets) for value in reversed(safe) if meets(value)), None)

    def _refined(self, good: Any, side: int, meets: Callable[[Any], bool]) -> Any:
        """For a real key, bisect toward the neighbouring value, which fails."""
        values = list(self._asked.candidates)
        index = values.index(good) + side
        if isinstance(good, int) or not 0 <= index < len(values):
            return good
        bad = values[index]
        for _ in range(_REFINEMENTS):
            middle = float(f"{(good + bad) / 2:.4g}")
            good, bad = (middle, bad) if meets(middle) else (good, middle)
        return good


def _fixed_norm_beta(scenario: Scenario, found: Recommendation, alpha: float) -> float:
    """β of the best linear reply at a fixed norm, sampled on the model. Chance does not lift it past the guarantee."""
    model, score = LinkSource(scenario).informed_model, found.detector
    source, thresholds = GaussianSource(model, scenario.seed), np.full(3, score.threshold(model.cov, alpha))
    detector = CalibratedDetector("recommended", score, alpha, thresholds, StandIns(model.cov, score, scenario.seed))
    attack = at_fixed_norm(KnownDetector(AttackPlanner(source, _FRAMES), detector, ATTACKS["fixed-norm"]), found.reply)
    passed = AcceptanceCount(Eve(attack, derive(scenario.seed, "design")), score, thresholds)
    count(source.batches("test", _FRAMES), [passed])
    return min(measure(source, detector, attack, passed.accepted, passed.frames, "design").beta, found.guarantee)


def _on_first_columns(attack: Attack, columns: int, z: Array, rng: np.random.Generator) -> Array:
    return attack(z if isinstance(attack, Forger) and attack.informed else z[:, :columns], rng)
