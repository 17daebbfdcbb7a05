"""How far a detector is from the limit, and how badly an Eve who knows it can beat it."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, get_args

from phylink.attacks.simple import Attack
from phylink.detectors.quadratic import check_rate
from phylink.errors import PhylinkError, unknown
from phylink.experiment.audit_result import Audit
from phylink.experiment.auditor import Auditor
from phylink.experiment.planner import LINK_ATTACKS, check_names
from phylink.experiment.scenario import MAX_FRAMES, AttackName, DetectorName, Scenario
from phylink.experiment.sources import Source, resolve, title_of
from phylink.experiment.stored import announce
from phylink.experiment.testbed import model_of, on_data, on_link
from phylink.theory.seeds import derive

MIN_ALPHA, MAX_TRIES = 1e-6, 1000
_FRAMES = 100_000


def audit(
    score: Any,
    source: Source,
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
        source: A `JointCovariance`, a scenario, `ChannelData`, or a file of either. On a scenario
            every attack goes through Eve's transmitter; on recorded frames the test rows are held out.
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
    score: Any, source: Source, alpha: float, seed: int | None, attacks: Any, frames: int | None, tries: int
) -> Audit:
    """`audit`, with warnings in the result only."""
    check_rate(alpha, "alpha")
    if alpha < MIN_ALPHA:
        raise PhylinkError(f"alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    for name, value, most in (("frames", 1 if frames is None else frames, MAX_FRAMES), ("tries", tries, MAX_TRIES)):
        if not isinstance(value, Integral | float) or not 1 <= value <= most or value != int(value):
            raise PhylinkError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    resolved = resolve(source)
    scenario = resolved if isinstance(resolved, Scenario) else None
    available = [name for name in get_args(AttackName) if scenario or name not in LINK_ATTACKS]
    detectors = _named(score, "detector", get_args(DetectorName))
    strategies = _named(available if attacks is None else attacks, "attack", get_args(AttackName))
    built_in = tuple(item for item in (*detectors.values(), *strategies.values()) if isinstance(item, str))
    seed = (scenario.seed if scenario else 0) if seed is None else seed
    derive(seed)
    check_names(built_in, resolved)
    if not scenario and (needing := [name for name in built_in if name in LINK_ATTACKS]):
        raise PhylinkError(f"the {needing[0]} attack needs Eve's transmitter, and so a scenario")
    if isinstance(resolved, Scenario):
        scenario = resolved.replace({"seed": seed})
        testbed = on_link(scenario, *model_of(scenario))
    else:
        testbed = on_data(resolved, seed)
    frames = int(frames or (scenario.simulation.test_frames if scenario else _FRAMES))
    return Auditor(testbed, float(alpha), frames, int(tries), strategies).audit(detectors, title_of(resolved))


def _named(given: Any, kind: str, known: Sequence[str]) -> dict[str, Any]:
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
