"""Refusing early what would fail late."""

from collections.abc import Iterable
from dataclasses import replace

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.errors import PhylinkError
from phylink.sources.source import Sizes, Source, by_protocol
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.trial.selection import Selection, built_in, is_named, with_worst_spelled_out

MIN_ALPHA = 1e-6
"""The smallest for which a threshold is set on frames. It takes twenty million."""


def possible_attacks(source: Source) -> list[str]:
    """The built-in attacks that Eve can make on a source."""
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
    for attack in (ATTACKS[name] for name in with_worst_spelled_out({name: name for name in attacks}, possible)):
        if attack.name not in possible:
            raise PhylinkError(f"the {attack.name} attack needs {attack.needs}")
        if attack.searches:
            searching.append(attack.name)
    if searching and source.search_size > MAX_SEARCH_SIZE:
        raise PhylinkError(
            f"{searching[0]!r} needs a search, which is limited to n = {MAX_SEARCH_SIZE}, but n is "
            f"{source.search_size}; use fewer subcarriers or antennas, or other attacks"
        )


def in_groups(source: Source, selection: Selection, sizes: Sizes, alpha: float) -> list[tuple[Source, Selection]]:
    """The selection by protocol, each part with a source that is ready to measure down to this α.

    An attack that only some of the protocols allow, such as another user's, is made on those.
    """
    groups = [(each.for_measuring(alpha), members) for each, members in by_protocol(source, selection.detectors, sizes)]
    somewhere = {name for each, _ in groups for name in possible_attacks(each)}
    parts = []
    for each, detectors in groups:
        elsewhere = somewhere.difference(possible_attacks(each))
        here = {label: item for label, item in selection.attacks.items() if not is_named(item, *elsewhere)}
        attacks = here or selection.attacks
        check_requirements(each, built_in(detectors), built_in(attacks))
        parts.append((each, replace(selection, detectors=detectors, attacks=attacks)))
    return parts
