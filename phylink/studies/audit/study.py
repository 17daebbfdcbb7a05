"""How far a detector is from the limit, and how badly an Eve who knows it can beat it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from phylink.attacks.observation import Attack
from phylink.detectors.calling import DetectorError
from phylink.errors import PhylinkError
from phylink.progress import watched
from phylink.scenario.schema import MAX_FRAMES
from phylink.sources.resolve import SourceLike, resolve
from phylink.sources.source import NO_SIZES, Sizes, Source, by_protocol
from phylink.studies.audit.fields import reference_label
from phylink.studies.audit.result import NO_ROC, Audit
from phylink.studies.audit.view import TrialView, audit_of
from phylink.studies.stored import announce, kept_elsewhere
from phylink.theory.rates import check_rate
from phylink.trial.requirements import MIN_ALPHA, in_groups, possible_attacks
from phylink.trial.selection import (
    REFERENCE,
    WORST,
    Selection,
    built_in,
    is_named,
    selection_of,
    with_worst_spelled_out,
)
from phylink.trial.trial import Plan, Trial

MAX_ALPHAS = 100
MAX_TRIES = 1000
_AT_THE_TARGET = 0.05
"""A β that lies at a design's target is measured to within this share."""
_DEFAULT_ALPHA = 0.01
_ALWAYS_MEASURABLE = 0.1
_TESTS_OF_THE_LIMIT = {"maximin", "other-place", "impostor"}
"""Where one of these attacks is run, the recommended detector is measured too. A tracker would cost too much."""


_LARGEST_SIZES = Sizes(MAX_FRAMES, placements=100_000, users=1000, enrolment_visits=1000, eve_antennas=64)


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
    effort: float = 1,
    threshold: float | None = None,
    eve_antennas: int | None = None,
) -> Audit:
    """Set a detector's threshold, attack it, and measure α and β on fresh frames.

    Args:
        score: A function `score(x, u)` of two complex arrays of shape (frames, n), which returns one real
            number per row, high for a forgery.
            Or an object or class with `fit(x, y)` and such a call or `score` method; or a class with
            `enrol(packets)` and `score(packets)`, which is trained anew for each Alice, and may track her with
            `update(packet)`; or the name of a built-in detector. A list or a dictionary of these compares them,
            each under the protocol that it would get alone.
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
        enrolment_visits: On recorded data, the number of successive visits that an enrolment holds. By default 1.
        reference: False leaves out the comparison with the recommended detector, which is slow with impairments.
        effort: A factor on the budget of Eve's search, from 0.1 to 1000. The time of that search grows with it.
        threshold: The first detector's own, in place of `alpha`. Its α is then measured, and the other detectors and
            the limit take that α. A score that returns booleans is such a decision, in which True rejects.
        eve_antennas: On a survey, the antennas from which Eve sends in the attack `precoded`. By default 1.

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
    sizes = Sizes(frames, placements, users, enrolment_visits, eve_antennas)
    result = compute_audit(
        score,
        source,
        alpha=alpha,
        seed=seed,
        attacks=attacks,
        sizes=sizes,
        tries=tries,
        compared=reference,
        effort=effort,
        threshold=threshold,
    )
    announce(result)
    return result


def compute_audit(
    score: Any,
    source: SourceLike,
    *,
    alpha: float | Sequence[float],
    seed: int | None = None,
    attacks: Any = None,
    sizes: Sizes = NO_SIZES,
    tries: int = 1,
    compared: bool = True,
    effort: float = 1,
    threshold: float | None = None,
    thorough: bool = True,
    target: float = 0.0,
) -> Audit:
    """`audit`, with warnings in the result only.

    `thorough` is that of a `TrialView`. With a `target`, it stops once it is settled whether β is below that.
    """
    alphas: Sequence[float] = _alphas(alpha)
    if threshold is not None:
        if alphas != (_DEFAULT_ALPHA,):
            raise PhylinkError("give alpha or threshold, not both: at a detector's own threshold, α is measured")
        alphas = [_ALWAYS_MEASURABLE]
    sizes = Sizes._make(
        None if size is None else _checked(name, size, most)
        for name, size, most in zip(Sizes._fields, sizes, _LARGEST_SIZES, strict=True)
    )
    tries = _checked("tries", tries, MAX_TRIES)
    selection = selection_of([] if score is None else score, attacks, effort, threshold)
    selection = replace(selection, attacks=selection.attacks or {WORST: WORST})
    groups = in_groups(resolve(source, seed), selection, sizes, min(alphas))

    def view_of(resolved: Source, group: Selection, first: bool, leads: bool = False) -> TrialView:
        nonlocal alphas
        resolved.theory.check_finite()
        detectors = dict(group.detectors)
        reference = None
        tried = built_in(with_worst_spelled_out(group.attacks, possible_attacks(resolved)))
        wanted = first and (compared or "recommended" in built_in(detectors))
        if wanted and _TESTS_OF_THE_LIMIT.intersection(tried) and not resolved.protocol.tracked:
            reference = _label_of_the_recommended(detectors, selection.detectors)
            detectors.setdefault(reference, REFERENCE)
        frames = resolved.test_frames(sizes)
        plan = Plan(replace(group, detectors=detectors), alphas, frames, keeps_scores=True, leads=leads)
        if target and not resolved.protocol.enrolled:
            plan = replace(plan, precision=_AT_THE_TARGET, target=target)
        trial = Trial(resolved, plan)
        _ = trial.calibration  # a detector that fails its first checks is refused before any other is measured
        alphas = trial.plan.alphas
        return TrialView(trial, list(group.detectors), reference, tries, thorough)

    waiting = [(view_of(*group, first=not index, leads=not index), group[1]) for index, group in enumerate(groups)]
    views = []
    failures: list[DetectorError] = []
    while waiting:
        view, group = waiting.pop(0)
        try:
            _ = view.results
            views.append(view)
        except DetectorError as error:
            failures.append(error)
            others = {label: item for label, item in group.detectors.items() if label != error.detector}
            if 0 < len(others) < len(group.detectors):
                group = replace(group, detectors=others)
                waiting.insert(0, (view_of(view.trial.source, group, first=not views), group))
    if not failures:
        return audit_of(views, list(selection.detectors))
    failure = failures[0]
    if views:
        failure.result = audit_of(views, [label for view in views for label in view.audited])
        failure.args = (f"{failure}. The other detectors finished{kept_elsewhere(failure.result)}",)
    raise failure


def check_roc(score: Any, source: SourceLike) -> None:
    """Refuse before the work if the audit will have no ROC."""
    if by_protocol(resolve(source), selection_of(score, None).detectors, NO_SIZES)[0][0].protocol.tracked:
        raise PhylinkError(NO_ROC)


def _checked(name: str, value: float, most: int | None) -> int:
    if not isinstance(value, Integral | float) or not 1 <= value <= (most or 0) or value != int(value):
        raise PhylinkError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    return int(value)


def _label_of_the_recommended(detectors: Mapping[str, Any], taken: Collection[str]) -> str:
    """Its own among these, or else one that is free."""
    own = [label for label, item in detectors.items() if is_named(item, "recommended")]
    return own[0] if own else reference_label(taken)


def _alphas(given: float | Sequence[float]) -> tuple[float, ...]:
    alphas = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    if not 1 <= len(alphas) <= MAX_ALPHAS:
        raise PhylinkError(f"give 1 to {MAX_ALPHAS} values of alpha, not {len(alphas)}")
    for alpha in alphas:
        check_rate(alpha, "alpha")
        if alpha < MIN_ALPHA:
            raise PhylinkError(f"alpha must be at least {MIN_ALPHA:g}, since the threshold is set by counting")
    return tuple(dict.fromkeys(map(float, alphas)))
