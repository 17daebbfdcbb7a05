"""Detectors that are trained on Alice's packets."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.calling import Caller, DetectorError, callers_for, first_that_works, interruptible, on_a_module
from phylink.detectors.model_store import ModelStore, bytes_of
from phylink.detectors.workers import Workers
from phylink.errors import PhylinkError
from phylink.files import written_somewhere
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import FitPace, report_progress
from phylink.theory.episodes import Enrolments, Episodes, Protocol
from phylink.theory.linalg import Array

_FEWEST_COPIES = 10
"""On fewer models, a search would tune an attack to chance."""
_MOST_AT_ONCE = 256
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
    window = getattr(Caller(name).new_object(detector), "window", None)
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


class Model(NamedTuple):
    """The user's object, once it is trained for one placement or one group of users."""

    trained: Any
    history: Array
    """Of a tracker, its scores of the tracked packets."""


class Trained(Authenticator):
    """A class or an object with `enrol`. One that judges single packets is averaged over a window.

    `others` gives the enrolments of other Alices, for a detector with `pretrain`.
    """

    def __init__(self, name: str, detector: Any, store: ModelStore, others: Callable[[], Array] | None = None) -> None:
        self._others = others
        self._pretrained: dict[Caller, Any] = {}
        self.name = name
        self.detector = detector
        self._store = store
        self.several_users = takes_users(detector)
        self._window = window_of(name, detector)
        self._bytes = 0
        self._workers = Workers()
        self._pace = FitPace(name)
        self._callers = callers_for(name, detector)
        self._call = self._callers[0]

    @property
    def decides(self) -> bool:
        return self._call.returned == {"b"}

    @property
    def _untrained(self) -> Any:
        """What is copied for each Alice. The user's own object stays as it is."""
        if not (self._others and hasattr(self.detector, "pretrain")):
            return self.detector
        if self._call not in self._pretrained:
            report_progress(f"Pretraining {self.name}")
            model = self._call.new_object(self.detector)
            self._call(model.pretrain, self._others())
            self._pretrained[self._call] = model
        return self._pretrained[self._call]

    def _scores(self, batch: Episodes, windows: Array) -> Array:
        claims = np.resize(batch.claims, len(windows))
        order = np.argsort(claims, kind="stable")
        scores = np.empty(len(windows))
        with interruptible():
            groups = np.split(order, 1 + np.flatnonzero(np.diff(claims[order])))
            placements = [int(claims[rows[0]]) for rows in groups]
            for rows, placement, model in zip(
                groups, placements, self._models(batch.enrolments, placements), strict=True
            ):
                judged = windows[rows] if (self._window or 1) > 1 else windows[rows].reshape(-1, windows.shape[2])
                with self._naming(batch.enrolments, placement, judged=judged):
                    each = self._scored(model.trained, judged, placement % batch.enrolments.users)
                scores[rows] = each if len(each) == len(rows) else each.reshape(len(rows), -1).mean(axis=1)
        return scores

    def _models(self, enrolments: Enrolments, placements: Sequence[int]) -> Iterator[Model]:
        """Those that are missing are trained on joblib's workers, if the user has asked for some."""
        yield self.model(enrolments, placements[0])  # this settles the caller, and the size of a model
        size = min(max(self.copies // 2, 1), _MOST_AT_ONCE)
        for start in range(1, len(placements), size):
            some = placements[start : start + size]
            keys = {self._key(enrolments, placement): placement for placement in some}
            missing = {key: placement for key, placement in keys.items() if (self, *key) not in self._store}
            trained = self._workers(partial(self._trained, enrolments), list(missing.values()))
            ready = dict(zip(missing, trained, strict=False))
            yield from (self.model(enrolments, each, ready.get(self._key(enrolments, each))) for each in some)

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs neither the source nor the other models."""
        return vars(self) | {"_others": None, "_store": ModelStore(), "detector": self._untrained}

    def _scored(self, model: Any, packets: Array, user: int = 0) -> Array:
        claimed = [np.full(len(packets), user)] if self.several_users else []
        return self._call.scores(model.score, packets, *claimed)

    def model(self, enrolments: Enrolments, placement: int, ready: Model | None = None) -> Model:
        """It is trained when it is first needed, unless it is `ready`."""
        if len(self._callers) > 1:
            self._callers[:] = [first_that_works(self._callers, partial(self._rehearsed, enrolments, placement))]
        self._call = self._callers[0]

        def train() -> Model:
            with self._naming(enrolments, placement), self._pace.timing():
                return ready or self._trained(enrolments, placement)

        if enrolments.key is None:
            return train()
        model: Model = self._store.get((self, *self._key(enrolments, placement)), train, self._size)
        return model

    def _rehearsed(self, enrolments: Enrolments, placement: int, call: Caller) -> Caller:
        """The caller, if a model can be trained and score with it."""
        self._call = call
        packets = np.asarray(enrolments.packets[placement], complex)
        judged = np.resize(packets, (2, self._window or 1, packets.shape[1]))
        self._scored(self._trained(enrolments, placement).trained, judged if judged.shape[1] > 1 else judged[:, 0])
        return call

    @contextmanager
    def _naming(self, enrolments: Enrolments, placement: int, **more: Array) -> Iterator[None]:
        """Adds the placement to an error of the user's code, and saves the packets that caused it."""
        try:
            yield
        except DetectorError as error:
            arrays: dict[str, Any] = {"enrolment": enrolments.packets[placement], **more}
            if len(enrolments.tracked) and len(enrolments.tracked[placement]):
                arrays["tracked"] = enrolments.tracked[placement]
            if self.several_users:
                arrays["packets"], arrays["users"] = self._group(enrolments, placement)
            path = written_somewhere(".npz", lambda path: np.savez(path, **arrays))
            kept = f", whose packets are kept in {path}" if path else ""
            error.args = (f"{error}, on placement {placement} of a batch{kept}",)
            raise

    @staticmethod
    def _group(enrolments: Enrolments, placement: int) -> tuple[Array, Array]:
        """The packets of all who are enrolled with this placement, and the user of each."""
        first = placement - placement % enrolments.users
        group = enrolments.packets[first : first + enrolments.users]
        return np.concatenate(group, dtype=complex), np.repeat(np.arange(len(group)), list(map(len, group)))

    def _key(self, enrolments: Enrolments, placement: int) -> tuple[object, int]:
        return enrolments.key, placement // enrolments.users if self.several_users else placement

    def _trained(self, enrolments: Enrolments, placement: int) -> Model:
        model = self._call.new_object(self._untrained)
        if self.several_users:
            self._call(model.enrol, *self._group(enrolments, placement))
        else:
            self._call(model.enrol, np.asarray(enrolments.packets[placement], complex))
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
        yield from on_a_module(self._call, self.detector)
        if protocol.window > 1 and self._window is None:
            yield codes.ADAPTED_SCORE(
                f"Detector {self.name!r} judges single packets, so its scores are averaged over each window of "
                f"{protocol.window}."
            )
        if self.copies < _AMPLE_COPIES:
            yield codes.FEW_COPIES(
                f"Only {self.copies} models of {self.name!r} fit in memory, so Eve tuned her attacks on no more. With "
                "more she may do better."
            )
