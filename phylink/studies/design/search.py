"""The search behind a design question."""

from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from phylink.progress import one_step, report_progress
from phylink.studies.design.evaluation import Evaluation, Strongest
from phylink.studies.design.questions import Question
from phylink.trial.guarantees import Guarantee
from phylink.trial.selection import Selection

_REFINEMENTS = 5
"""So many times the last step of a real key is halved."""

_ACROSS = 6
"""So many values are attacked across a range, before the range is claimed."""
_Found = TypeVar("_Found")


class ValueSearch:
    """β at values of the key: a cheap lower limit where it can set a record, and the strongest attack where it decides.

    Among the values whose lower limit sets a new record, the strongest attack is taken to rank them as that does, and
    they are bisected. A range that no guarantee covers is then attacked from end to end.
    """

    def __init__(self, asked: Question, alpha: float, target: float, selection: Selection) -> None:
        self.asked = asked
        self.target = target
        self._by_guarantee = asked.by_guarantee
        self._may_choose = selection.only_recommended
        """Whether Bob may take the detector that is proved at another value."""
        self.at = lru_cache(maxsize=1)(lambda value: Evaluation(asked.scenario_at(value), selection, alpha))
        """The evaluation of a value. It holds frames, so only the latest is kept."""
        self.lower_limits: dict[Any, float] = {}
        self.limits: dict[Any, float] = {}
        self.guarantees: dict[Any, Guarantee] = {}
        self.strongest: dict[Any, Strongest] = {}

    def _known(self, known: dict[Any, _Found], value: Any, find: Callable[[Evaluation], _Found]) -> _Found:
        if value not in known:
            # A search looks closely at about as many values as two bisections take.
            likely = 2 * (len(self.asked.candidates) - 1).bit_length() + _REFINEMENTS
            report_progress("Searching the values", len(self.limits), max(likely, len(self.limits) + 1), even=False)
            with one_step():
                known[value] = find(self.at(value))
        return known[value]

    def lower_limit(self, value: Any) -> float:
        """The exact curve of the paper's attack, which is quick to work out; or the guarantee, if that decides."""
        curve = self._known(self.lower_limits, value, Evaluation.lower_limit)
        return (self.guarantee(value).beta or 1.0) if self._by_guarantee else curve

    def is_ruled_out(self, value: Any) -> bool:
        """Whether the limit misses the target, so that no detector meets it."""
        if self.lower_limit(value) > self.target:
            return True
        return not self._by_guarantee and self._known(self.limits, value, lambda at: at.limit) > self.target

    def guarantee(self, value: Any) -> Guarantee:
        """The detector's. A score that is not quadratic at one value is not tried at the others."""
        not_quadratic = next((found for found in self.guarantees.values() if found.beta is None), None)
        return self._known(self.guarantees, value, lambda at: not_quadratic or at.guarantee)

    def attacked(self, value: Any) -> Strongest:
        """The strongest attack found, which may refute the guarantee."""
        strongest = self._known(self.strongest, value, Evaluation.strongest)
        self.guarantees[value] = strongest.guarantee
        return strongest

    def guaranteed(self, value: Any) -> bool:
        """Whether the guarantee meets the target."""
        return not self.is_ruled_out(value) and (self.guarantee(value).beta or 1.0) <= self.target

    def meets(self, value: Any) -> bool:
        """Whether the guarantee or the strongest attack does."""
        return self.guaranteed(value) or (not self.is_ruled_out(value) and self.attacked(value).beta <= self.target)

    def answer(self, meets: Callable[[Any], bool]) -> Any:
        """The value that answers the question by this test, or None."""
        return self._first_that_meets(meets) if self.asked.chosen else self._last_before_failure(meets)

    def guaranteed_answer(self) -> Any:
        """The answer by the guarantee. Where it speaks for a range, every candidate in that range is proved."""
        answer = self.answer(self.guaranteed)
        if answer is None or self.asked.chosen:
            return answer
        safer = [value for value in self.asked.candidates if (value < answer if self.asked.rising else value > answer)]
        last = None
        proved = [answer]
        for done, value in enumerate(safer):
            report_progress("Values proved", done, len(safer), even=False)
            if not (self._may_choose and any(self.asked.eve_knows_less(value, than=other) for other in proved)):
                with one_step():
                    surely = self.at(value).is_surely_guaranteed(self.target)
                if not (surely or self.guaranteed(value)):
                    return last
                proved.append(value)
            last = value
        return answer

    def _first_that_meets(self, meets: Callable[[Any], bool]) -> Any:
        records: list[Any] = []
        for value in self.asked.candidates:
            if self.lower_limit(value) <= self.target and (
                not records or self.lower_limit(value) < self.lower_limit(records[-1])
            ):
                records.append(value)
                if len(records).bit_count() == 1 and meets(value):
                    break
        index = bisect_left(records, True, key=meets)
        return self._refined(records[index], -1, meets) if index < len(records) else None

    def _last_before_failure(self, meets: Callable[[Any], bool]) -> Any:
        values = list(self.asked.candidates)
        records = self._rising_records(values)
        # The recommended detector is near the limit, so it mostly meets the target up to the last record but one.
        skipped = max(len(records) - 2, 0)
        start = skipped if self._may_choose and self.guaranteed(values[records[skipped]]) else 0
        position = bisect_left(records, True, start, key=lambda index: not meets(values[index]))
        safe = values[: records[position]] if position < len(records) else values
        if meets == self.meets and not (self._may_choose and safe and self.guaranteed(safe[-1])):
            safe = self._before_a_failure(safe)
        return next((self._refined(value, 1, meets) for value in reversed(safe) if meets(value)), None)

    def _before_a_failure(self, values: list[Any]) -> list[Any]:
        """β need not follow the limit, so values across the range are attacked, and most closely near its start."""
        passed = 0
        for index in np.unique(len(values) * (np.arange(_ACROSS) / _ACROSS) ** 2 // 1).astype(int) if values else ():
            if not self.meets(values[index]):
                return values[: bisect_left(values, True, passed, index, key=lambda value: not self.meets(value))]
            passed = index + 1
        return values

    def _rising_records(self, values: list[Any]) -> list[int]:
        """Where the lower limit is the highest so far, up to the first value at which it misses the target."""
        records = [0]
        for index, value in enumerate(values[1:], 1):
            record = values[records[-1]]
            if self.lower_limit(record) > self.target:
                break
            if self.asked.eve_knows_less(value, than=record):
                continue
            if self.lower_limit(value) >= self.lower_limit(record):
                records.append(index)
        return records

    def _refined(self, good: Any, side: int, meets: Callable[[Any], bool]) -> Any:
        """For a real key, bisect toward the neighbouring value, which fails."""
        values = list(self.asked.candidates)
        index = values.index(good) + side
        if isinstance(good, int) or not 0 <= index < len(values):
            return good
        bad = values[index]
        for _ in range(_REFINEMENTS):
            middle = float(f"{(good + bad) / 2:.4g}")
            good, bad = (middle, bad) if meets(middle) else (good, middle)
        return good
