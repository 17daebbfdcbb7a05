"""Detectors that update their reference with each packet that they accept."""

import math
from typing import Any

import numpy as np

from phylink.detectors.calling import interruptible, without_tensor
from phylink.detectors.enrolled import Model, Trained
from phylink.errors import PhylinkError
from phylink.theory.episodes import Enrolments, Episodes
from phylink.theory.linalg import Array

_DRAGGED = np.linspace(1.1, 2, 12)
"""A copy is checked on a packet at these strengths, which move any reference."""


class Tracker(Trained):
    """Each Alice's model judges a window once it has followed her tracked packets at the `threshold`."""

    threshold = math.inf
    _jammed: "tuple[Tracker, int] | None" = None
    _copies_hold: bool | None = None

    @property
    def counts_time(self) -> bool:
        """Whether it is told of the times at which it accepted nothing."""
        return hasattr(self.detector, "skip")

    def at_threshold(self, threshold: float) -> "Tracker":
        return self._with(threshold=threshold)

    def _with(self, **changes: Any) -> "Tracker":
        twin = object.__new__(Tracker)
        vars(twin).update(vars(self), **changes)
        return twin

    def after_jamming(self, packets: int) -> "Tracker":
        """The same, after so many more of Alice's packets have been jammed."""
        return self._with(_jammed=(self, packets))

    def _trained(self, enrolments: Enrolments, placement: int) -> Model:
        if self._jammed:
            before, packets = self._jammed
            model = self._skipping(before._twin(enrolments, placement), packets)
            return Model(model, before.model(enrolments, placement).history)
        model = self._skipping(super()._trained(enrolments, placement).trained, enrolments.gap)
        tracked = np.asarray(enrolments.tracked[placement], complex)
        if self.threshold == math.inf:  # the first run; this names a wrong shape or type
            self._scored(model, tracked[:1])
        return Model(model, self._follow(model, tracked))

    def history(self, alice: Episodes) -> Array:
        scores = self.model(alice.enrolments, alice.claims[0]).history
        if np.isnan(scores).any():
            raise PhylinkError(
                f"detector {self.name!r} returned NaN for Alice's packet {np.isnan(scores).argmax() + 1}"
            )
        return scores

    def scores_of_more(self, enrolments: Enrolments, placement: int, packets: Array) -> Array:
        """Of further packets, one after the other. The placement's own model stays as it is."""
        return self._follow(self._twin(enrolments, placement), packets)

    def _twin(self, enrolments: Enrolments, placement: int) -> Any:
        """A model in the state of the placement's own: a deep copy, or else one that has followed her packets again."""
        if self._copies_hold is None:
            self._copies_hold = self._copy_is_true(enrolments, placement)
        if self._copies_hold:
            return self._call.new_object(self.model(enrolments, placement).trained)
        return self._trained(enrolments, placement).trained

    def _copy_is_true(self, enrolments: Enrolments, placement: int) -> bool:
        """A lambda in a copy still reads the original, and a NumPy view no longer follows its array."""
        original = self._trained(enrolments, placement).trained
        try:
            twin = self._call.new_object(original)
        except PhylinkError:
            return False
        packets = np.asarray(enrolments.packets[placement][-1:], complex) * _DRAGGED[:, None]
        accepting = self.at_threshold(math.inf)
        of_twin = accepting._follow(twin, packets)
        return np.allclose(of_twin, accepting._follow(original, packets), atol=0, equal_nan=True)

    def _follow(self, model: Any, packets: Array) -> Array:
        scores: list[float] = []
        skip = model.skip if self.counts_time else None

        def follow(judged: Array, kept: Array) -> None:
            for index in range(len(scores), len(judged)):
                score = np.asarray(without_tensor(model.score(judged[index : index + 1]))).item().real
                if score <= self.threshold:
                    model.update(kept[index])
                elif skip:
                    skip()
                scores.append(score)

        with interruptible(), np.errstate(all="ignore"):
            self._call(follow, packets, packets)
        return np.array(scores, float)

    def _skipping(self, model: Any, times: int) -> Any:
        for _ in range(times if self.counts_time else 0):
            self._call(model.skip)
        return model
