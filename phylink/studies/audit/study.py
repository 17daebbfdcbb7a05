"""How far a detector is from the limit, and how badly an Eve who knows it can beat it."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.definition import Attack
from phylink.detectors.builtin import DETECTORS
from phylink.errors import PhylinkError, unknown
from phylink.scenario.schema import MAX_FRAMES
from phylink.sources.resolve import SourceLike, resolve
from phylink.studies.audit.auditor import Auditor
from phylink.studies.audit.result import Audit
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate
from phylink.trial.requirements import check_requirements, possible_attacks

MIN_ALPHA, MAX_TRIES = 1e-6, 1000


def audit(
    score: Any,
    source: SourceLike,
    *,
    alpha: float = 0.01,
    seed: int | None = None,
    attacks: Sequence[str | Attack] | Mapping[str, str | Attack] | None = None,
    frames: int | None = None,
    tries: int = 1,
) -> Audit:
    """Set a detector's threshold, attack it, and measure α and β on fresh frames.

    Args:
        score: A function `score(x, u)` that returns one real number per row, high for a forgery. Or an
            object or class with `fit(x, y)` and such a call or `score` method; or the name of a
            built-in detector. A list or a dictionary of these compares them.
        source: A `JointCovariance`, a scenario, `ChannelData`, a file of either, or your own simulator
            as a function `sampler(frames, rng) -> (x, y, z)`. On a scenario every attack goes through
            Eve's transmitter; on recorded frames the test rows are held out.
        alpha: The false alarm rate to set the threshold for, 1e-6 or more.
        seed: By default the scenario's, or 0.
        attacks: Names of built-in attacks, by default all that apply. Your own may be among them: a
            `GaussianAttack`, or any function `attack(z, rng)` that returns Eve's targets.
        frames: Test frames per attack. By default 100,000, or the scenario's `test_frames`. Of recorded
            frames, at most the quarter that is held out for it.
        tries: If above 1, also measure Eve's chance of one success in this many tries on one channel.
    """
    result = compute_audit(score, source, alpha, seed, attacks, frames, tries)
    announce(result)
    return result


def compute_audit(
    score: Any, source: SourceLike, alpha: float, seed: int | None, attacks: Any, frames: int | None, tries: int
) -> Audit:
    """`audit`, with warnings in the result only."""
    check_rate(alpha, "alpha")
    if alpha < MIN_ALPHA:
        raise PhylinkError(f"alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    for name, value, most in (("frames", 1 if frames is None else frames, MAX_FRAMES), ("tries", tries, MAX_TRIES)):
        if not isinstance(value, Integral | float) or not 1 <= value <= most or value != int(value):
            raise PhylinkError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    detectors = _named(score, "detector", DETECTORS)
    resolved = resolve(source, seed).for_measuring(alpha)
    strategies = _named(possible_attacks(resolved) if attacks is None else attacks, "attack", ATTACKS)
    check_requirements(
        resolved, *([i for i in items.values() if isinstance(i, str)] for items in (detectors, strategies))
    )
    frames = int(frames or resolved.default_test_frames)
    return Auditor(resolved, float(alpha), frames, int(tries), strategies).audit(detectors)


def _named(given: Any, kind: str, known: Collection[str]) -> dict[str, Any]:
    """One item, a list or a dictionary as a dictionary, with built-in names checked."""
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
