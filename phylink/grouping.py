"""Sorting items into groups."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Key = TypeVar("_Key")


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """By key, in the order in which they first come. Unlike `itertools.groupby`, it needs no sorting."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def strongest_of(
    items: Iterable[_Item], key: Callable[[_Item], _Key], strength: Callable[[_Item], Any]
) -> dict[_Key, _Item]:
    """The strongest of each of those groups."""
    return {name: max(group, key=strength) for name, group in grouped(items, key).items()}
