"""The detectors and the attacks that a study is asked for."""

import copy
import inspect
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.detectors.user_scores import has_fit
from phylink.errors import PhylinkError, unknown
from phylink.signatures import can_take

_LEAST_EFFORT = 0.1
_MOST_EFFORT = 1000
WORST = "worst"
"""In a list of attacks: try every built-in one that applies, and report the strongest."""
REFERENCE = object()
"""Among the detectors: the recommended one, for comparison. It is built once for nearby α, and is not checked."""


@dataclass(frozen=True)
class Selection:
    """Each by its label: the name of a built-in one, or the user's own object. Empty stands for the default."""

    detectors: Mapping[str, Any] = field(default_factory=dict)
    attacks: Mapping[str, Any] = field(default_factory=dict)
    effort: float = 1.0
    """A factor on the budget of Eve's search."""
    thresholds: Mapping[str, float] = field(default_factory=dict)
    """By label, of a detector that brings its own."""

    @property
    def only_recommended(self) -> bool:
        """Whether the one built-in detector among them is the recommended one."""
        return built_in(self.detectors) == ["recommended"]

    def fresh(self) -> "Selection":
        """With copies of the detectors that learn, so that what they learn on one link does not reach the next."""
        try:
            copies = {label: copy.deepcopy(item) for label, item in self.detectors.items() if has_fit(item)}
        except Exception as error:
            raise PhylinkError(
                f"a detector with fit is copied for each link, but that failed ({error}); pass its class instead"
            ) from error
        return replace(self, detectors={**self.detectors, **copies})


def selection_of(detectors: Any, attacks: Any, effort: float = 1.0, threshold: float | None = None) -> Selection:
    """From what a user passes: for each None, one item, a list, or a dictionary by label."""
    if not (isinstance(effort, Real) and _LEAST_EFFORT <= float(effort) <= _MOST_EFFORT):
        raise PhylinkError(f"effort must be a number from {_LEAST_EFFORT:g} to {_MOST_EFFORT:g}, not {effort!r}")
    selection = Selection(
        _labelled(detectors, "detector", DETECTORS), _labelled(attacks, "attack", [*ATTACKS, WORST]), float(effort)
    )
    for label, item in selection.detectors.items():
        if hasattr(item, "enroll") and not hasattr(item, "enrol") and _scores_packets_alone(item):
            raise PhylinkError(f"detector {label!r} has a method enroll; spell it enrol")
        if type(item).__module__.startswith("sklearn.") and hasattr(item, "score_samples"):
            raise PhylinkError(f"detector {label!r} is a scikit-learn estimator; pass phylink.enrolled(estimator)")
        if not (isinstance(item, str) or callable(item) or callable(getattr(item, "score", None))):
            raise PhylinkError(
                f"detector {label!r} must be a function of (x, u), or an object with fit(x, y) and score(x, u), "
                "or a class with enrol(packets) and score(packets)"
            )
        if _makes_a_detector(item):
            raise PhylinkError(
                f"detector {label!r} needs arguments, or only makes a detector; pass the object, as in Mine(size=3). "
                "A score takes (x, u), and a class no arguments"
            )
    for label, item in selection.attacks.items():
        if not (isinstance(item, str) or callable(item)):
            raise PhylinkError(f"attack {label!r} must be a function of (z, rng), or the name of a built-in attack")
    return selection if threshold is None else _with_threshold(selection, threshold)


def _with_threshold(selection: Selection, threshold: float) -> Selection:
    if not (isinstance(threshold, Real) and math.isfinite(threshold)):
        raise PhylinkError(f"threshold must be a number, not {threshold!r}")
    if not selection.detectors:
        raise PhylinkError("a threshold belongs to a detector; name one")
    label, item = next(iter(selection.detectors.items()))
    if isinstance(item, str) and DETECTORS[item].depends_on_alpha:
        raise PhylinkError(f"the {item} detector is built for an alpha, so it takes no threshold")
    return replace(selection, thresholds={label: float(threshold)})


def _makes_a_detector(item: Any) -> bool:
    """Whether it is a class that needs arguments, a `partial` of a class, or a function that cannot take (x, u)."""
    if isinstance(item, partial) and inspect.isclass(item.func):
        return True
    if inspect.isclass(item):
        return not can_take(item, 0)
    return inspect.isfunction(item) and not can_take(item, 2)


def _scores_packets_alone(detector: Any) -> bool:
    """Whether its `score` takes one array, and so cannot be a score of (x, u)."""
    if not callable(getattr(detector, "score", None)):
        return False
    return len(inspect.signature(detector.score).parameters) - inspect.isclass(detector) == 1


def is_named(item: Any, *names: str) -> bool:
    """Whether it is one of these built-in ones. A user's object is never compared, since it may define `==`."""
    return isinstance(item, str) and item in names


def built_in(items: Mapping[str, Any]) -> list[str]:
    """The names among them."""
    return [item for item in items.values() if isinstance(item, str)]


def with_worst_spelled_out(attacks: Mapping[str, Any], possible: Collection[str]) -> dict[str, Any]:
    """The attacks, with all the possible ones in place of `WORST`."""
    named = {label: item for label, item in attacks.items() if not is_named(item, WORST)}
    more = [name for name in possible if name not in built_in(named)] if len(named) < len(attacks) else []
    return named | {f"{name} (built in)" if name in named else name: name for name in more}


def _labelled(given: Any, kind: str, known: Collection[str]) -> dict[str, Any]:
    if given is None:
        return {}
    listed = given if isinstance(given, list | tuple) else [given]
    pairs = given.items() if isinstance(given, Mapping) else [(None, item) for item in listed]
    named: dict[str, Any] = {}
    for label, entry in pairs:
        item = entry.lower() if isinstance(entry, str) else entry
        if isinstance(item, str) and item not in known:
            raise PhylinkError(unknown(kind, item, known))
        own = item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__).strip("<>")
        name = str(own if label is None else label)
        named[f"{name} {len(named) + 1}" if name in named else name] = item
    if not named:
        raise PhylinkError(f"give at least one {kind}")
    return named
