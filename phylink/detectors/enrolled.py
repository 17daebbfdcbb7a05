"""Detectors that are trained on Alice's packets."""

import copy
import inspect
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.model_store import ModelStore, bytes_of
from phylink.detectors.user_scores import call_users, interruptible, users_scores
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.episodes import Enrolments, Episodes, Protocol
from phylink.theory.linalg import Array

_FEWEST_COPIES = 10
"""On fewer models, a search would tune an attack to chance."""
_AMPLE_COPIES = 100
"""No search on a link takes fewer placements than this, if memory allows."""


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


def protocol_asked_by(name: str, detector: Any) -> Protocol:
    """The least that a user's detector needs; its window is 0 if it takes any. One that cannot run is refused."""
    if not is_enrolled(detector):
        return Protocol(window=0)
    if not callable(detector.enrol) or not callable(getattr(detector, "score", None)):
        raise PhylinkError(f"detector {name!r} must have the methods enrol(packets) and score(packets)")
    asked = Protocol(True, hasattr(detector, "update"), window_of(name, detector) or 0, takes_users(detector))
    if asked.tracked and (asked.several_users or asked.window > 1):
        raise PhylinkError(f"detector {name!r} has update, so it must follow one Alice, and have no window")
    return asked


def new_model(name: str, detector: Any) -> Any:
    """An object of a class, or a deep copy of an object."""
    return call_users(name, detector if inspect.isclass(detector) else lambda: copy.deepcopy(detector))


class Model(NamedTuple):
    """The user's object, once it is trained for one placement or one group of users."""

    trained: Any
    history: Array
    """Of a tracker, its scores of the tracked packets."""


class Trained(Authenticator):
    """A class or an object with `enrol`. One that judges single packets is averaged over a window."""

    def __init__(self, name: str, detector: Any, store: ModelStore) -> None:
        self.name = name
        self.detector = detector
        self._store = store
        self._several = takes_users(detector)
        self._window = window_of(name, detector)
        self._bytes = 0

    def _scores(self, batch: Episodes, windows: Array) -> Array:
        claims = np.resize(batch.claims, len(windows))
        order = np.argsort(claims, kind="stable")
        scores = np.empty(len(windows))
        with interruptible():
            for rows in np.split(order, 1 + np.flatnonzero(np.diff(claims[order]))):
                placement = claims[rows[0]]
                judged = windows[rows] if (self._window or 1) > 1 else np.concatenate(windows[rows])
                model = self.model(batch.enrolments, placement).trained
                each = self._scored(model, judged, placement % batch.enrolments.users)
                scores[rows] = each.reshape(len(rows), -1).mean(axis=1)
        return scores

    def _scored(self, model: Any, packets: Array, user: int = 0) -> Array:
        claimed = [np.full(len(packets), user)] if self._several else []
        return users_scores(self.name, model.score, packets, *claimed)

    def model(self, enrolments: Enrolments, placement: int) -> Model:
        """It is trained when it is first needed."""
        train = partial(self._trained, enrolments, placement)
        if enrolments.key is None:
            return train()
        model: Model = self._store.get((self, *self._key(enrolments, placement)), train, self._size)
        return model

    def _key(self, enrolments: Enrolments, placement: int) -> tuple[object, int]:
        return enrolments.key, placement // enrolments.users if self._several else placement

    def _trained(self, enrolments: Enrolments, placement: int) -> Model:
        model = new_model(self.name, self.detector)
        first = placement - placement % enrolments.users
        group = enrolments.packets[first : first + enrolments.users]
        if self._several:
            users = np.repeat(np.arange(len(group)), [len(packets) for packets in group])
            call_users(self.name, model.enrol, np.concatenate(group, dtype=complex), users)
        else:
            call_users(self.name, model.enrol, np.asarray(group[placement - first], complex))
        return Model(model, np.zeros(0))

    def _size(self, model: Model) -> int:
        """All models are taken to be like the first. What it shares with the untrained object is left out."""
        if not self._bytes:
            self._bytes = max(bytes_of([self.detector, model]) - bytes_of(self.detector), 1)
        if self._bytes * _FEWEST_COPIES > self._store.budget:
            raise PhylinkError(
                f"each model of detector {self.name!r} takes {self._bytes / 1e6:,.0f} MB, so fewer than the "
                f"{_FEWEST_COPIES} copies that Eve's search needs fit in {self._store.budget / 1e6:,.0f} MB; keep what "
                "all Alices share, such as a pretrained network, in a class attribute"
            )
        return self._bytes

    @property
    def copies(self) -> int:
        """How many of its models can be kept at once. That is known once one has been trained."""
        return self._store.budget // (self._bytes or 1)

    def affordable(self, batches: Sequence[Episodes]) -> Sequence[Episodes]:
        self.model(batches[0].enrolments, batches[0].claims[0])
        numbers: dict[object, int] = {}
        kept = []
        for batch in batches:
            keys = (self._key(batch.enrolments, claim) for claim in batch.claims.tolist())
            fits = np.array([numbers.setdefault(key, len(numbers)) for key in keys]) < self.copies
            if fits.any():
                kept.append(batch if fits.all() else batch.part(fits))
        return kept

    def remarks(self, protocol: Protocol) -> Iterator[Finding]:
        if protocol.window > 1 and self._window is None:
            yield codes.METHOD(
                f"Detector {self.name!r} judges single packets, so its scores are averaged over each window of "
                f"{protocol.window}."
            )
        if self.copies < _AMPLE_COPIES:
            yield codes.FEW_COPIES(
                f"Only {self.copies} models of {self.name!r} fit in memory, so Eve tuned her attacks on no more. With "
                "more she may do better."
            )
