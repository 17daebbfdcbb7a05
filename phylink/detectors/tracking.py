"""Detectors that update their reference with each packet that they accept."""

import copy
import math
from typing import Any

import numpy as np

from phylink.detectors.enrolled import Model, Trained, new_model
from phylink.detectors.tensors import without_tensor
from phylink.detectors.user_scores import call_users, interruptible
from phylink.errors import PhylinkError
from phylink.theory.episodes import Enrolments, Episodes
from phylink.theory.linalg import Array


class Tracker(Trained):
    """Each Alice's model judges a window once it has followed her tracked packets at the `threshold`."""

    threshold = math.inf
    _jammed: "tuple[Tracker, int] | None" = None

    @property
    def counts_time(self) -> bool:
        """Whether it is told of the times at which it accepted nothing."""
        return hasattr(self.detector, "skip")

    def at_threshold(self, threshold: float) -> "Tracker":
        twin = copy.copy(self)
        twin.threshold = threshold
        return twin

    def after_jamming(self, packets: int) -> "Tracker":
        """The same, after so many more of Alice's packets have been jammed."""
        twin = copy.copy(self)
        twin._jammed = self, packets
        return twin

    def _trained(self, enrolments: Enrolments, placement: int) -> Model:
        if self._jammed:
            before, packets = self._jammed
            model, history = before.model(enrolments, placement)
            return Model(self._skipping(new_model(self.name, model), packets), history)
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
        return self._follow(new_model(self.name, self.model(enrolments, placement).trained), packets)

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
            call_users(self.name, follow, packets, packets)
        return np.array(scores, float)

    def _skipping(self, model: Any, times: int) -> Any:
        for _ in range(times if self.counts_time else 0):
            call_users(self.name, model.skip)
        return model
