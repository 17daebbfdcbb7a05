"""The search behind a design question."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from phylink.attacks.builtin.fixed_norm import at_fixed_norm
from phylink.detectors.builtin.recommended import recommend
from phylink.detectors.calibrated import CalibratedDetector
from phylink.progress import listening, report_progress
from phylink.scenario.schema import Scenario
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.studies.design.questions import Question
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.trial.attack_planner import AttackPlanner, KnownDetector
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.measuring import measure
from phylink.trial.senders import Eve

_FRAMES, _REFINEMENTS = 50_000, 5


class _Strongest(NamedTuple):
    beta: float
    attack: str


class ValueSearch:
    """β at values of the key: a cheap lower limit everywhere, and the strongest attack where it decides.

    Nothing is assumed of how β moves with the key. Among the values whose limit sets a new record,
    the strongest attack is taken to rank them as the limit does, and they are bisected.
    """

    def __init__(self, base: Scenario, asked: Question, alpha: float, target: float) -> None:
        self._base, self._asked, self._alpha, self._target = base, asked, alpha, target
        self.limits: dict[Any, float] = {}
        self.strongest: dict[Any, _Strongest] = {}

    def scenario(self, value: Any) -> Scenario:
        return self._base.replace({self._asked.key: value})

    def limit(self, value: Any) -> float:
        if value not in self.limits:
            report_progress(f"Trying {self._asked.key} = {value:.4g}")
            with listening(None):
                model = LinkSource(self.scenario(value)).model
            self.limits[value] = float(error_region(model.cov, model.solution).exact(self._alpha))
        return self.limits[value]

    def attacked(self, value: Any, give_up: float = 1.0) -> _Strongest:
        """The strongest attack; or the best linear one, if that alone passes `give_up`."""
        if value not in self.strongest:
            self.limit(value)
            report_progress(f"Attacking {self._asked.key} = {value:.4g}")
            with listening(None):
                self.strongest[value] = _strongest(self.scenario(value), self._alpha, give_up)
        return self.strongest[value]

    def meets(self, value: Any) -> bool:
        return self.limit(value) <= self._target and self.attacked(value, self._target).beta <= self._target

    def first_that_meets(self) -> Any:
        records: list[Any] = []
        for value in self._asked.candidates:
            if self.limit(value) <= self._target and (not records or self.limit(value) < self.limit(records[-1])):
                records.append(value)
                if len(records).bit_count() == 1 and self.meets(value):
                    break
        index = bisect_left(records, True, key=self.meets)
        return self._refined(records[index], -1) if index < len(records) else None

    def last_before_failure(self) -> Any:
        values = list(self._asked.candidates)
        records: list[int] = []
        for index, value in enumerate(values):
            if self.limit(value) >= max((self.limit(values[i]) for i in records[-1:]), default=0.0):
                records.append(index)
            if self.limit(value) > self._target:
                break
        position = bisect_left(records, True, key=lambda index: not self.meets(values[index]))
        safe = values[: records[position]] if position < len(records) else values
        return next((self._refined(value, 1) for value in reversed(safe) if self.meets(value)), None)

    def _refined(self, good: Any, side: int) -> Any:
        """For a real key, bisect toward the neighbouring value, which fails."""
        values = list(self._asked.candidates)
        index = values.index(good) + side
        if isinstance(good, int) or not 0 <= index < len(values):
            return good
        bad = values[index]
        for _ in range(_REFINEMENTS):
            middle = float(f"{(good + bad) / 2:.4g}")
            good, bad = (middle, bad) if self.meets(middle) else (good, middle)
        return good


def _strongest(scenario: Scenario, alpha: float, give_up: float) -> _Strongest:
    """The recommended detector against its best linear reply, exactly, and that reply at a fixed norm."""
    model = LinkSource(scenario).model
    linear, score, reply = recommend(model.cov, model.maximin(alpha), alpha)
    if linear > give_up:
        return _Strongest(linear, "best-reply")
    source, thresholds = GaussianSource(model, scenario.seed), np.full(3, score.threshold(model.cov, alpha))
    detector = CalibratedDetector("recommended", score, alpha, thresholds, model.cov, scenario.seed)
    attack = at_fixed_norm(KnownDetector(AttackPlanner(source), detector), reply)
    passed = AcceptanceCount(Eve(attack, derive(scenario.seed, "design")), score, thresholds)
    count(source.batches("test", _FRAMES), [passed])
    fixed = measure(source, detector, attack, passed.accepted, passed.frames, "design").beta
    return max(_Strongest(linear, "best-reply"), _Strongest(fixed, "fixed-norm"))
