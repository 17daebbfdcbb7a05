"""How far a detector is from the limit, and how badly an Eve who knows it can beat it."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from phylink.attacks.observation import Attack
from phylink.errors import PhylinkError
from phylink.link.description import Link
from phylink.progress import watched
from phylink.scenario.schema import MAX_FRAMES, Scenario
from phylink.sources.enrolling import Needs
from phylink.sources.link import LinkSource
from phylink.sources.recording import RecordingSource
from phylink.sources.resolve import SourceLike, resolve
from phylink.sources.source import Source
from phylink.studies.audit.fields import reference_label
from phylink.studies.audit.result import Audit
from phylink.studies.audit.view import AuditView
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate
from phylink.trial.requirements import MIN_ALPHA, check_requirements, every_attack
from phylink.trial.selection import REFERENCE, WORST, Selection, built_in, selection_of, with_worst_spelled_out
from phylink.trial.trial import Plan, Trial

MAX_ALPHAS = 100
MAX_TRIES = 1000
_TESTS_OF_THE_LIMIT = {"maximin", "other-place", "impostor"}
"""Where one of these attacks is run, the recommended detector is measured too. A tracker would cost too much."""


class Sizes(NamedTuple):
    """The arguments of `audit` that count something."""

    frames: int | None = None
    tries: int = 1
    placements: int | None = None
    users: int | None = None
    enrolment_visits: int | None = None


_USUAL_SIZES = Sizes()
_LARGEST_SIZES = Sizes(MAX_FRAMES, MAX_TRIES, placements=100_000, users=1000, enrolment_visits=1000)


@watched()
def audit(
    score: Any,
    source: SourceLike,
    *,
    alpha: float | Sequence[float] = 0.01,
    seed: int | None = None,
    attacks: Sequence[str | Attack] | Mapping[str, str | Attack] | None = None,
    frames: int | None = None,
    tries: int = 1,
    placements: int | None = None,
    users: int | None = None,
    enrolment_visits: int | None = None,
    reference: bool = True,
) -> Audit:
    """Set a detector's threshold, attack it, and measure α and β on fresh frames.

    Args:
        score: A function `score(x, u)` of two complex arrays of shape (frames, n), which returns one real
            number per row, high for a forgery.
            Or an object or class with `fit(x, y)` and such a call or `score` method; or a class with
            `enrol(packets)` and `score(packets)`, which is trained anew for each Alice, and may track her with
            `update(packet)`; or the name of a built-in detector. A list or a dictionary of these compares them.
        source: A `JointCovariance`, a scenario, `ChannelData`, a file of either, or your own simulator
            as a function `sampler(frames, rng) -> (x, y, z)`. On a scenario every attack goes through
            Eve's transmitter; on recorded frames the test rows are held out.
        alpha: The false alarm rate to set the threshold for, 1e-6 or more. Several give a curve, and `.at(alpha)`
            is then the audit at one of them.
        seed: By default the scenario's, or 0.
        attacks: Names of built-in attacks, by default all that apply. Your own may be among them: a
            `GaussianAttack`, or any function `attack(z, rng)` that returns Eve's targets. `"worst"` stands
            for all the built-in ones.
        frames: Test frames per attack. By default 100,000, or the scenario's `test_frames`. Of recorded
            frames, at most the quarter that is held out for it.
        tries: If above 1, also measure Eve's chance of one success in this many tries on one channel.
        placements: On a link with an enrolment, the number of Alices, over whom the `frames` are spread. By default
            the scenario's. Recorded data brings its own.
        users: On a link, how many Alices a detector for several users enrols together. By default the scenario's, 10.
        enrolment_visits: In a survey, the number of successive visits that an enrolment holds. By default 1.
        reference: False leaves out the comparison with the recommended detector, which is slow with impairments.

    Returns:
        An `Audit`. `worst.beta` is how often the strongest attack passed, `limit` the least β of any detector, and
        `guarantee` the most that any attack can reach against this one.

    Examples:
        >>> def score(x, u):  # both of shape (frames, n)
        ...     return np.sum(np.abs(u - x) ** 2, axis=1)
        >>> cov = phylink.identity_model(4, rho=0.3)
        >>> result = phylink.audit(score, cov, alpha=0.1, attacks=["optimal", "best-reply"], frames=5000)
        >>> result.worst.attack, round(result.worst.beta, 1)
        ('best-reply', 0.6)
    """
    sizes = Sizes(frames, tries, placements, users, enrolment_visits)
    result = compute_audit(score, source, alpha=alpha, seed=seed, attacks=attacks, sizes=sizes, compared=reference)
    announce(result)
    return result


def compute_audit(
    score: Any,
    source: SourceLike,
    *,
    alpha: float | Sequence[float],
    seed: int | None = None,
    attacks: Any = None,
    sizes: Sizes = _USUAL_SIZES,
    compared: bool = True,
) -> Audit:
    """`audit`, with warnings in the result only."""
    alphas = _alphas(alpha)
    sizes = _checked(sizes)
    selection = selection_of([] if score is None else score, attacks)
    resolved = _source_for(Needs(selection.detectors), resolve(source, seed), min(alphas), sizes)
    strategies = with_worst_spelled_out(
        selection.attacks or {WORST: WORST}, every_attack(resolved, selection.detectors)
    )
    check_requirements(resolved, built_in(selection.detectors), built_in(strategies))
    if not resolved.enrolling:
        _ = resolved.model.optimal  # refuses an infinite D*
    detectors = dict(selection.detectors)
    reference = None
    compared = compared or "recommended" in built_in(detectors)
    if compared and _TESTS_OF_THE_LIMIT & set(built_in(strategies)) and not resolved.tracked:
        reference = _label_of_the_recommended(detectors)
        detectors.setdefault(reference, REFERENCE)
    # Where each frame has a channel of its own, it is a placement.
    frames = sizes.frames or (None if resolved.enrolling else sizes.placements)
    frames = frames or (resolved.origin.scenario or Scenario()).simulation.test_frames
    trial = Trial(resolved, Plan(Selection(detectors, strategies), alphas, frames, keeps_scores=True))
    return AuditView(trial, list(selection.detectors), reference, sizes.tries).audit()


def _checked(sizes: Sizes) -> Sizes:
    for name, value, most in zip(Sizes._fields, sizes, _LARGEST_SIZES, strict=True):
        if value is None and name != "tries":
            continue
        if not isinstance(value, Integral | float) or not 1 <= value <= (most or 0) or value != int(value):
            raise PhylinkError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    return Sizes._make(value and int(value) for value in sizes)


def _source_for(needs: Needs, source: Source, alpha: float, sizes: Sizes) -> Source:
    if sizes.enrolment_visits and not (isinstance(source, RecordingSource) and source.has_survey):
        raise PhylinkError("enrolment_visits is for a survey; on a link, set protocol.enrolment_packets")
    if not isinstance(source, LinkSource) or (source.scenario.protocol.one_pair and not needs.enrolled):
        return needs.on_other(source, alpha, sizes.enrolment_visits)
    given = {"simulation.placements": sizes.placements, "simulation.users": sizes.users}
    scenario = source.scenario.replace({key: value for key, value in given.items() if value})
    return needs.on_link(Link(scenario, channel=source.link.channel), frames=sizes.frames).for_measuring(alpha)


def _label_of_the_recommended(detectors: Mapping[str, Any]) -> str:
    """Its own among these, or else one that is free."""
    own = [label for label, item in detectors.items() if isinstance(item, str) and item == "recommended"]
    return own[0] if own else reference_label(detectors)


def _alphas(given: float | Sequence[float]) -> tuple[float, ...]:
    alphas = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    if not 1 <= len(alphas) <= MAX_ALPHAS:
        raise PhylinkError(f"give 1 to {MAX_ALPHAS} values of alpha, not {len(alphas)}")
    for alpha in alphas:
        check_rate(alpha, "alpha")
        if alpha < MIN_ALPHA:
            raise PhylinkError(f"alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    return tuple(dict.fromkeys(map(float, alphas)))
