"""Refusing early what would fail late."""

from collections.abc import Iterable, Mapping
from typing import Any

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.detectors.user_scores import has_gradient
from phylink.errors import PhylinkError
from phylink.sources.source import Source

MAX_SEARCH_SIZE = 256
MIN_ALPHA = 1e-6
"""The smallest for which a threshold is set on frames. It takes twenty million."""


def every_attack(source: Source, detectors: Mapping[str, Any]) -> list[str]:
    """The built-in attacks that are worth trying on these detectors."""
    with_gradient = any(map(has_gradient, detectors.values()))
    return [name for name in possible_attacks(source) if with_gradient or not ATTACKS[name].uses_gradient]


def possible_attacks(source: Source) -> list[str]:
    """The built-in attacks that Eve can make on a source."""
    if source.eve.plans:
        return [name for name in ATTACKS if name in source.eve.plans]
    return [name for name, attack in ATTACKS.items() if attack.possible(source.eve)]


def check_requirements(source: Source, detectors: Iterable[str] = (), attacks: Iterable[str] = ()) -> None:
    """Refuse a built-in whose extra is missing, that Eve cannot make here, or whose search is too large."""
    searching = []
    for detector in (DETECTORS[name] for name in detectors):
        if detector.check_installed:
            detector.check_installed()
        if detector.searches:
            searching.append(detector.name)
    possible = possible_attacks(source)
    for attack in (ATTACKS[name] for name in attacks):
        if attack.name not in possible and source.eve.plans:
            raise PhylinkError(f"Eve has no {attack.name} attack on this enrolment; choose from {', '.join(possible)}")
        if attack.name not in possible:
            raise PhylinkError(f"the {attack.name} attack needs {attack.needs}")
        if attack.searches:
            searching.append(attack.name)
    if searching and source.search_size > MAX_SEARCH_SIZE:
        raise PhylinkError(
            f"{searching[0]!r} needs a search, which is limited to n = {MAX_SEARCH_SIZE}, but n is "
            f"{source.search_size}; use fewer subcarriers or antennas, or other attacks"
        )
