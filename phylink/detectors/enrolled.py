"""Detectors that are trained on Alice's packets, as scores of the claims in a batch."""

import copy
import inspect
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from phylink.detectors.definition import Score
from phylink.detectors.user_scores import CheckedScore, call_users, interruptible
from phylink.errors import PhylinkError
from phylink.theory.claims import Claim, Enrolment, rows_by_claim
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array


def is_enrolled(detector: Any) -> bool:
    """Whether a class or an object is made anew for each Alice."""
    return hasattr(detector, "enrol")


def takes_users(detector: Any) -> bool:
    """Whether its `enrol` needs the users' labels beside the packets."""
    parameters = list(inspect.signature(detector.enrol).parameters.values())[int(inspect.isclass(detector)) :]
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return len(positional) > 1 and (positional[1].name == "users" or positional[1].default is inspect.Parameter.empty)


def window_of(name: str, detector: Any) -> int | None:
    """The number of packets that it judges at once, if it says so. A class may say so in its `__init__`."""
    window = getattr(new_model(name, detector), "window", None)
    if window is not None and (not isinstance(window, int | np.integer) or window < 1):
        raise PhylinkError(f"the window of detector {name!r} must be a whole number of packets, not {window!r}")
    return None if window is None else int(window)


def check_enrolled(name: str, detector: Any) -> None:
    """Refuse one that cannot be audited."""
    if not callable(detector.enrol) or not callable(getattr(detector, "score", None)):
        raise PhylinkError(f"detector {name!r} must have the methods enrol(packets) and score(packets)")
    if hasattr(detector, "update") and (takes_users(detector) or (window_of(name, detector) or 1) > 1):
        raise PhylinkError(f"detector {name!r} has update, so it must follow one Alice, and have no window")


def new_model(name: str, detector: Any) -> Any:
    """An object of a class, or a deep copy of an object."""
    return call_users(name, detector if inspect.isclass(detector) else lambda: copy.deepcopy(detector))


class _PerClaim:
    """Each model is trained when it is first needed, and lives as long as its enrolment does."""

    def __init__(self, name: str, detector: Any) -> None:
        self._name = name
        self._detector = detector
        self._several = takes_users(detector)
        self._takes_windows = (window_of(name, detector) or 1) > 1
        self._models: WeakKeyDictionary[Claim | Enrolment, CheckedScore] = WeakKeyDictionary()

    def __call__(self, claims: Array, windows: Array) -> Array:
        scores = np.empty(len(claims))
        with interruptible():
            for rows in rows_by_claim(claims):
                claim = claims[rows[0]]
                judged = windows[rows] if self._takes_windows else windows[rows].reshape(-1, windows.shape[2])
                each = self._model(claim).unchecked(np.full(len(judged), claim.user), judged)
                scores[rows] = each.reshape(len(rows), -1).mean(axis=1)
        return scores

    def _model(self, claim: Claim) -> CheckedScore:
        key = claim.enrolment if self._several else claim
        if key not in self._models:
            model = new_model(self._name, self._detector)
            if self._several:
                by_user = claim.enrolment.packets
                users = np.repeat(list(by_user), [len(packets) for packets in by_user.values()])
                call_users(self._name, model.enrol, np.vstack(list(by_user.values())), users)
                self._models[key] = CheckedScore(self._name, lambda claimed, packets: model.score(packets, claimed))
            else:
                call_users(self._name, model.enrol, claim.packets)
                self._models[key] = CheckedScore(self._name, lambda claimed, packets: model.score(packets))
        return self._models[key]


class EnrolledScore(CheckedScore):
    """The score of a class or an object with `enrol`. One that judges single packets is averaged over a window."""

    def __init__(self, name: str, detector: Any) -> None:
        super().__init__(name, _PerClaim(name, detector))
        self.detector = detector


class OnMeans:
    """A score of one pair, whose x is the mean of the enrolment and whose u is the mean of the window.

    Where the radio adds a phase or a slope to each packet, the packets are first turned to agree.
    """

    def __init__(self, pair_score: Score, alignment: Alignment) -> None:
        self.pair_score = pair_score
        self._alignment = alignment.without_gain()
        self._means: WeakKeyDictionary[Claim, Array] = WeakKeyDictionary()

    def __call__(self, claims: Array, windows: Array) -> Array:
        return self._scored(self.pair_score, claims, windows)

    def unchecked(self, claims: Array, windows: Array) -> Array:
        """The scores, NaNs included."""
        return self._scored(getattr(self.pair_score, "unchecked", self.pair_score), claims, windows)

    def _scored(self, score: Callable[[Array, Array], Array], claims: Array, windows: Array) -> Array:
        alignment = self._alignment
        count, length, n = windows.shape
        x = np.empty((count, n), complex)
        for rows in rows_by_claim(claims):
            claim = claims[rows[0]]
            if claim not in self._means:
                self._means[claim] = alignment.mean(claim.packets, rounds=2)
            x[rows] = self._means[claim]
        if length > 1:
            first = np.repeat(windows[:, 0], length, axis=0)
            windows = alignment.rows(windows.reshape(-1, n), first).reshape(windows.shape)
        return score(x, windows.mean(axis=1))
